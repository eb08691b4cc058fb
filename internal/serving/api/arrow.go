package api

import (
	"encoding/json"
	"errors"
	"io"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// A read as Arrow is an ordinary IPC stream, since [Level] 1:
//
//	schema       metadata omnigraph.query_name
//	batch ...    the rows
//	empty batch  metadata omnigraph.summary, the JSON of an Summary
//	end marker
//
// If the read fails, the empty batch has omnigraph.error, the JSON of an
// Error, and no end marker follows.
const (
	nameKey    = "omnigraph.query_name"
	summaryKey = "omnigraph.summary"
	errorKey   = "omnigraph.error"
)

// WriteArrow runs a read and writes it as an IPC stream.
func WriteArrow(w io.Writer, r *Result) error {
	schema := arrow.NewSchema(r.Schema.Fields(), new(arrow.NewMetadata([]string{nameKey}, []string{r.Name})))
	out := ipc.NewWriter(w, ipc.WithSchema(schema), ipc.WithAllocator(memory.DefaultAllocator))
	last := func(key string, v any) error {
		columns := make([]arrow.Array, schema.NumFields())
		for i := range columns {
			columns[i] = array.NewBuilder(memory.DefaultAllocator, schema.Field(i).Type).NewArray()
		}
		return out.Write(array.NewRecordBatchWithMetadata(schema, columns, 0, arrow.NewMetadata([]string{key}, []string{string(Marshal(v, false))})))
	}
	for batch, err := range r.Batches {
		if err != nil {
			_ = last(errorKey, ErrorOf(err)) // the read's error matters more than the writer's
			return err
		}
		if err := out.Write(batch); err != nil {
			return err
		}
	}
	if err := last(summaryKey, r.Summary()); err != nil {
		return err
	}
	return out.Close()
}

// ReadArrow is the inverse of [WriteArrow], but for the target. It closes body
// when it fails, or else when the batches end.
func ReadArrow(body io.ReadCloser) (*Result, error) {
	in, err := ipc.NewReader(body, ipc.WithAllocator(memory.DefaultAllocator), ipc.WithBodySizeLimit(0))
	if err != nil {
		return nil, errors.Join(err, body.Close())
	}
	name, _ := in.Schema().Metadata().GetValue(nameKey)
	var summary Summary
	read := func(yield func(arrow.RecordBatch, error) bool) error {
		for in.Next() {
			batch := in.RecordBatch()
			var meta arrow.Metadata
			if with, ok := batch.(arrow.RecordBatchWithMetadata); ok {
				meta = with.Metadata()
			}
			if text, failed := meta.GetValue(errorKey); failed {
				if e := ParseError([]byte(text)); e != nil {
					return e
				}
				return errors.New(text)
			}
			if text, ended := meta.GetValue(summaryKey); ended {
				_, _ = io.Copy(io.Discard, body) // the end marker, so that the connection can be used again
				return json.Unmarshal([]byte(text), &summary)
			}
			batch.Retain() // or else the reader's next step empties it
			if !yield(batch, nil) {
				return nil
			}
		}
		if in.Err() != nil {
			return in.Err()
		}
		return Errorf(Internal, "the server's answer ends before its last row")
	}
	return &Result{
		Name:    name,
		Schema:  arrow.NewSchema(in.Schema().Fields(), nil),
		Summary: func() Summary { return summary },
		Batches: func(yield func(arrow.RecordBatch, error) bool) {
			err := read(yield)
			_ = body.Close() // only read from
			if err != nil {
				yield(nil, err)
			}
		},
	}, nil
}
