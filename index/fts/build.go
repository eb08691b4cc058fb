package fts

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"runtime"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Feed gives rows to a build, in any order and each once. It passes on the
// error of add, which does not keep text.
type Feed = func(add func(row uint64, text string) error) error

// limits bound the memory of a build, apart from some 24 bytes a row and the
// postings of one term.
type limits struct {
	workers  int
	batch    int // bytes of text handed to a worker at a time
	inverter int // bytes that a worker holds of postings, and again of words
	spool    int // bytes of runs held before they move to a temporary file
}

func defaultLimits() limits {
	return limits{workers: min(runtime.GOMAXPROCS(0), 8), batch: 256 << 10, inverter: 64 << 20, spool: 64 << 20}
}

// Build writes a segment of the rows from feed.
func Build(ctx context.Context, w io.Writer, a *Analyzer, feed Feed) error {
	return build(ctx, w, a, feed, defaultLimits())
}

// InMemory builds a segment of the rows from feed and opens it.
func InMemory(ctx context.Context, a *Analyzer, feed Feed) (*Segment, error) {
	var file bytes.Buffer
	if err := Build(ctx, &file, a, feed); err != nil {
		return nil, err
	}
	s, err := Open(ctx, blockfile.FromBytes(file.Bytes()))
	if err != nil {
		return nil, err
	}
	s.resident += int64(file.Cap())
	return s, nil
}

// batch is consecutive rows of a feed. Until all have come, a row is known by
// its place in the feed.
type batch struct {
	first   uint32
	text    strings.Builder
	ends    []int
	lengths []uint32 // filled by the worker
}

// builder has workers invert batches into sorted runs, and merges those.
type builder struct {
	analyzer *Analyzer
	limits   limits

	mu    sync.Mutex
	spool *segment.Spool
	runs  []segment.Section
}

func build(ctx context.Context, w io.Writer, a *Analyzer, feed Feed, limits limits) error {
	b := &builder{analyzer: a, limits: limits, spool: segment.NewSpool(limits.spool)}
	defer b.spool.Close()
	ids, lengths, err := b.invert(ctx, feed)
	if err != nil {
		return err
	}
	return writeSegment(ctx, w, a, ids, lengths, func(docs []uint32) []source {
		var sources []source
		for _, run := range b.runs {
			sources = append(sources, newRunSource(b.spool, run, docs))
		}
		return sources
	})
}

// invert writes the runs, and returns the ID and length of each row.
func (b *builder) invert(ctx context.Context, feed Feed) (ids []uint64, lengths []uint32, err error) {
	workers, ctx := errgroup.WithContext(ctx)
	queue := make(chan *batch)
	var sent []*batch
	open := &batch{}
	send := func() error {
		if len(sent) < b.limits.workers {
			workers.Go(func() error { return b.work(ctx, queue) })
		}
		select {
		case queue <- open:
			sent, open = append(sent, open), &batch{first: uint32(len(ids))}
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	err = feed(func(row uint64, text string) error {
		if len(text) > math.MaxInt32/2 {
			return fmt.Errorf("row %d holds %d bytes of text; one value can be indexed up to 1 GiB", row, len(text))
		}
		ids = append(withRoom(ids, 1), row)
		open.text.Grow(len(text)) // doubles, which a write alone does not
		open.text.WriteString(text)
		if open.ends = append(withRoom(open.ends, 1), open.text.Len()); open.text.Len()+len(open.ends) >= b.limits.batch {
			return send()
		}
		return nil
	})
	if err == nil {
		err = send()
	}
	close(queue)
	if waitErr := workers.Wait(); err == nil {
		err = waitErr
	}
	lengths = make([]uint32, 0, len(ids))
	for _, batch := range sent {
		lengths = append(lengths, batch.lengths...)
	}
	return ids, lengths, err
}

func (b *builder) work(ctx context.Context, queue <-chan *batch) error {
	v := newInverter(b.analyzer)
	for batch := range queue {
		text, start := batch.text.String(), 0
		batch.lengths = make([]uint32, len(batch.ends))
		for i, end := range batch.ends {
			batch.lengths[i], start = v.add(batch.first+uint32(i), text[start:end]), end
		}
		batch.text, batch.ends = strings.Builder{}, nil
		if max(v.size(), v.words.size) >= b.limits.inverter {
			if err := b.writeRun(v); err != nil {
				return err
			}
			if v.words.size >= b.limits.inverter {
				v = newInverter(b.analyzer)
			}
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return b.writeRun(v)
}

func (b *builder) writeRun(v *inverter) error {
	run := v.takeRun()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.runs = append(b.runs, segment.Section{Off: b.spool.Size(), Len: int64(len(run))})
	return b.spool.Append(run)
}
