package social

import (
	"bufio"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/omnigraph-go/omnigraph"
)

// Write puts a CSV file for each type in a folder, under the type's name. We, Kuzu and
// Ladybug read them alike.
func (n *Network) Write(dir string) error {
	err := os.MkdirAll(dir, 0o755)
	for _, t := range n.NodeTypes() {
		err = errors.Join(err, writeFile(dir, t.Name, "num,"+t.header, int(t.Count), t.appendRow))
	}
	for _, t := range n.EdgeTypes() {
		header := "from,to"
		if t.property != "" {
			header += "," + t.property
		}
		err = errors.Join(err, writeFile(dir, t.Name, header, len(t.From), t.appendRow))
	}
	return err
}

// Load makes a graph at uri from the files that [Network.Write] has put in dir.
func Load(ctx context.Context, dir, uri string) error {
	names, err := filepath.Glob(filepath.Join(dir, "*.csv"))
	if err != nil {
		return err
	}
	var sources []omnigraph.Source
	for _, name := range names {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		sources = append(sources, omnigraph.Source{Reader: file, Name: name})
	}
	db, err := omnigraph.Init(ctx, uri, Schema, nil)
	if err != nil {
		return err
	}
	_, err = db.Load(ctx, sources, nil)
	return err
}

func (t *Nodes) appendRow(line []byte, i int) []byte {
	line = strconv.AppendInt(line, int64(t.First)+int64(i), 10)
	return t.row(append(line, ','), int32(i))
}

func (e *Edges) appendRow(line []byte, i int) []byte {
	line = strconv.AppendInt(line, int64(e.From[i]), 10)
	line = strconv.AppendInt(append(line, ','), int64(e.To[i]), 10)
	switch e.property {
	case "":
		return line
	case "year":
		return strconv.AppendInt(append(line, ','), e.values[i], 10)
	default:
		return appendTime(append(line, ','), e.values[i])
	}
}

func appendTime(line []byte, millis int64) []byte {
	return time.UnixMilli(millis).UTC().AppendFormat(line, time.RFC3339Nano)
}

func writeFile(dir, table, header string, rows int, appendRow func([]byte, int) []byte) error {
	file, err := os.Create(filepath.Join(dir, table+".csv"))
	if err != nil {
		return err
	}
	// The writer keeps its first error for Flush.
	w := bufio.NewWriterSize(file, 1<<20)
	_, _ = w.WriteString(header + "\n")
	for i := range rows {
		_, _ = w.Write(append(appendRow(w.AvailableBuffer(), i), '\n'))
	}
	return errors.Join(w.Flush(), file.Close())
}
