package dataset

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// maxHeldBytes is how much of a data file stays in memory before it starts to stream to the store.
var maxHeldBytes int64 = 4 << 20

// spool makes one data file of the rows added to it. Staging and folding both end in one.
type spool struct {
	home          *home
	columns       *columns
	file          *dataFile
	rows          int
	bytes         int64
	referenceMark string // see [sidecarWriter]
	origins       []byte // see [originsMark]

	held   [][]arrow.Array // by batch, until writer is set
	out    objstore.Writer
	writer *fileWriter
}

func newSpool(h *home, c *columns, minor int) *spool {
	return &spool{home: h, columns: c, file: newDataFile(h, c, minor)}
}

// add takes one array, of its heldType, for each column.
func (s *spool) add(ctx context.Context, arrays []arrow.Array) error {
	s.rows += arrays[0].Len()
	for _, a := range arrays {
		s.bytes += splice.Size(a)
	}
	if s.held = append(s.held, arrays); s.bytes <= maxHeldBytes {
		return nil
	}
	return s.stream(ctx)
}

func (s *spool) stream(ctx context.Context) (err error) {
	if s.writer == nil {
		if s.out, err = s.home.store.NewWriter(ctx, s.file.key); err != nil {
			return err
		}
		if s.writer, err = newFileWriter(s.home, s.file, s.columns, s.out); err != nil {
			return err
		}
		s.writer.blobs.referenceMark = s.referenceMark
	}
	for _, arrays := range s.held {
		if err := s.writer.write(ctx, arrays); err != nil {
			return err
		}
	}
	s.held = nil
	return nil
}

// finish returns the file, which is stored unless it is small.
func (s *spool) finish(ctx context.Context) (*dataFile, error) {
	if s.writer == nil {
		if s.file.unwritten = s.join(); s.file.unwritten != nil {
			// Format 2.0 has no null struct, but a column that a file lacks is null.
			if s.file.minor() == 0 && slices.ContainsFunc(s.file.unwritten.arrays, isNullStruct) {
				return s.file.withoutNulls(s.home), nil
			}
			return s.file, nil
		}
		if err := s.stream(ctx); err != nil {
			return nil, err
		}
	}
	if err := s.writer.close(s.origins); err != nil {
		return nil, err
	}
	if err := s.out.Commit(); err != nil {
		return nil, err
	}
	return s.file.stored(s.writer.encoder.Size()), nil
}

func isNullStruct(a arrow.Array) bool {
	return a.DataType().ID() == arrow.STRUCT && a.NullN() == a.Len()
}

// join returns nil if the batches cannot be one: their dictionaries may have too many values
// between them. Nor are blobs of Lance's first kind held, as they are read by their place in a file.
func (s *spool) join() *heldRows {
	if slices.ContainsFunc(s.columns.list, (*column).hasOldBlobs) {
		return nil
	}
	rows := &heldRows{columns: s.columns, size: s.bytes, origins: s.origins}
	parts := make([]arrow.Array, len(s.held))
	for i, c := range s.columns.list {
		for k, arrays := range s.held {
			parts[k] = arrays[i]
		}
		joined, err := splice.Concat(c.heldType(), parts)
		if err != nil {
			return nil
		}
		rows.arrays = append(rows.arrays, splice.Settle(joined))
	}
	return rows
}

// keys returns what the spool may have stored.
func (s *spool) keys() []string {
	if s.writer == nil {
		return nil
	}
	return append([]string{s.file.key}, s.writer.blobs.keys...)
}

// abort ends the writes that are under way. After finish it does nothing.
func (s *spool) abort() {
	if s.writer != nil {
		s.writer.blobs.abort()
	}
	if s.out != nil {
		s.out.Abort()
	}
}
