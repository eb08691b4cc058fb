package column

import (
	"io"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// WriteStream writes batches as an Arrow IPC stream.
func WriteStream(w io.Writer, schema *arrow.Schema, batches []arrow.RecordBatch) error {
	out := ipc.NewWriter(w, ipc.WithSchema(schema), ipc.WithAllocator(memory.DefaultAllocator))
	for _, batch := range batches {
		if err := out.Write(batch); err != nil {
			return err
		}
	}
	return out.Close()
}

// ReadStream is the inverse of [WriteStream].
func ReadStream(r io.Reader) (*arrow.Schema, []arrow.RecordBatch, error) {
	in, err := ipc.NewReader(r, ipc.WithAllocator(memory.DefaultAllocator), ipc.WithBodySizeLimit(0))
	if err != nil {
		return nil, nil, err
	}
	var batches []arrow.RecordBatch
	for in.Next() {
		in.RecordBatch().Retain() // or else the reader's next step empties it
		batches = append(batches, in.RecordBatch())
	}
	return in.Schema(), batches, in.Err()
}
