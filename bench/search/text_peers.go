package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/blevesearch/bleve/v2"
)

// python starts text_peers.py, which describes the lines that pass between us.
func (b *textBench) python(ctx context.Context, peer string) (e textEngine, err error) {
	python := os.Getenv("OMNIGRAPH_PYTHON")
	if python == "" {
		return e, errors.New("OMNIGRAPH_PYTHON is not set: run `make bench`, which installs the peers")
	}
	cmd := exec.CommandContext(ctx, python, "search/text_peers.py", peer, b.dir)
	cmd.Stderr = os.Stderr
	requests, err := cmd.StdinPipe()
	if err != nil {
		return e, err
	}
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return e, err
	}
	answers := json.NewDecoder(out)
	e.close = func() error { return errors.Join(requests.Close(), cmd.Wait()) }
	e.answer = func(c, first, n int) (result run, err error) {
		if _, err = fmt.Fprintln(requests, c, first, n); err == nil {
			err = answers.Decode(&result)
		}
		return result, err
	}
	if err := answers.Decode(&e.buildSeconds); err != nil {
		return e, errors.Join(err, e.close())
	}
	return e, nil
}

// bleve runs only the plain cases. Its English analyzer has our stop words.
func (b *textBench) bleve(context.Context, string) (e textEngine, err error) {
	began := time.Now()
	mapping := bleve.NewIndexMapping()
	mapping.DefaultAnalyzer, mapping.ScoringModel = "en", "bm25"
	field := bleve.NewTextFieldMapping()
	field.IncludeInAll, field.DocValues = false, false
	mapping.DefaultMapping.AddFieldMappingsAt("body", field)
	index, err := bleve.New(filepath.Join(b.dir, "bleve"), mapping)
	if err != nil {
		return e, err
	}
	batch := index.NewBatch()
	for row, text := range b.Texts {
		if err = batch.Index(strconv.Itoa(row), map[string]any{"body": text}); err == nil && (batch.Size() == 10_000 || row == len(b.Texts)-1) {
			err = index.Batch(batch)
			batch.Reset()
		}
		if err != nil {
			return e, errors.Join(err, index.Close())
		}
	}
	answer := func(c, first, n int) (run, error) {
		if b.Cases[c].All || b.Cases[c].Filtered {
			return run{}, nil
		}
		return timeQueries(first, n, func(i int) (rows []uint64, err error) {
			query := bleve.NewMatchQuery(b.Cases[c].Queries[i])
			query.SetField("body")
			found, err := index.Search(bleve.NewSearchRequestOptions(query, topK, 0, false))
			for j := 0; err == nil && j < len(found.Hits); j++ {
				var row uint64
				row, err = strconv.ParseUint(found.Hits[j].ID, 10, 64)
				rows = append(rows, row)
			}
			return rows, err
		})
	}
	return textEngine{time.Since(began).Seconds(), answer, index.Close}, nil
}
