package datafile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/omnigraph-go/omnigraph/internal/compiler/catalog"
)

// A parquetFile may be read by several goroutines.
type parquetFile struct {
	reader *file.Reader
	schema *arrow.Schema
}

// withParquet opens a Parquet input and calls use. A stream is copied to a
// temporary file first, as the format's index is at its end.
func withParquet(in *input, use func(*parquetFile) error) error {
	section := in.file
	if section == nil {
		spool, err := os.CreateTemp("", "omnigraph-*.parquet")
		if err != nil {
			return fmt.Errorf("spool %s: %w", in.Name, err)
		}
		// Where an open file can be removed, not even a kill leaves it behind.
		if os.Remove(spool.Name()) != nil {
			defer os.Remove(spool.Name())
		}
		defer spool.Close()
		stream := &watched{ctx: context.Background(), r: in.stream}
		size, err := io.Copy(spool, stream)
		if stream.err != nil {
			return damaged(0, stream.err)
		} else if err != nil {
			return fmt.Errorf("spool %s: %w", in.Name, err)
		}
		section = io.NewSectionReader(spool, 0, size)
	}
	f, err := openParquet(section)
	if err != nil {
		return unreadableParquet(0, err)
	}
	return use(f)
}

func unreadableParquet(row int64, err error) Fault {
	return Fault{Line: row, Message: "the file is damaged, cut short, or not Parquet that can be read: " + err.Error()}
}

// catchPanic turns the library's panics over damaged files into errors.
func catchPanic(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("%v", r)
	}
}

func openParquet(section *io.SectionReader) (_ *parquetFile, err error) {
	defer catchPanic(&err)
	props := parquet.NewReaderProperties(memory.DefaultAllocator)
	props.BufferedStreamEnabled, props.BufferSize = true, 64<<10
	props.MaxCompressedPageSize, props.MaxUncompressedPageSize = 2*MaxRecord, 2*MaxRecord
	reader, err := file.NewParquetReader(section, file.WithReadProps(props))
	if err != nil {
		return nil, err
	}
	columns, err := pqarrow.NewFileReader(reader, pqarrow.ArrowReadProperties{}, memory.DefaultAllocator)
	if err != nil {
		return nil, err
	}
	schema, err := columns.Schema()
	return &parquetFile{reader, schema}, err
}

func (f *parquetFile) names() []string {
	return names(f.schema.Fields(), func(field arrow.Field) string { return field.Name })
}

// scan visits the batches of a row group while visit returns true.
func (f *parquetFile) scan(ctx context.Context, group int, visit func(arrow.RecordBatch) bool) (err error) {
	defer catchPanic(&err)
	meta := f.reader.MetaData().RowGroup(group)
	rowBytes := 1 + max(0, meta.TotalByteSize())/max(1, meta.NumRows())
	props := pqarrow.ArrowReadProperties{BatchSize: max(1, min(8192, batchBytes/rowBytes))}
	columns, err := pqarrow.NewFileReader(f.reader, props, memory.DefaultAllocator)
	if err != nil {
		return err
	}
	batches, err := columns.GetRecordReader(ctx, nil, []int{group})
	if err != nil {
		return err
	}
	var rows int64
	for batches.Next() {
		if rows += batches.RecordBatch().NumRows(); !visit(batches.RecordBatch()) {
			return nil
		}
	}
	if err := batches.Err(); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if rows != meta.NumRows() {
		return fmt.Errorf("a group of %d rows holds %d", meta.NumRows(), rows)
	}
	return nil
}

// splitParquet starts a job for each row group.
func (p *pipeline) splitParquet(in *input, e *catalog.Entity) error {
	return withParquet(in, func(f *parquetFile) error {
		cols, faults := p.set.bindColumns(e, f.names(), 0)
		for i, col := range cols {
			if faults == nil && col == unnamed {
				faults = append(faults, Fault{Type: e.Name, Message: errUnnamed(i).Error()})
			}
		}
		if faults != nil {
			return p.report(in.Name, faults)
		}
		last, err := p.start(in.Name, func(s *sink) {
			if f.reader.NumRows() == 0 {
				s.include(s.table(e))
			}
		})
		row := int64(1)
		for group := 0; err == nil && group < f.reader.NumRowGroups(); group++ {
			first := row
			last, err = p.start(in.Name, func(s *sink) { p.parseRowGroup(s, f, group, first, s.table(e), cols) })
			row += f.reader.MetaData().RowGroups[group].GetNumRows()
		}
		if err != nil {
			return err
		}
		return p.await(last) // the file must stay open
	})
}

func (p *pipeline) parseRowGroup(s *sink, f *parquetFile, group int, row int64, t *table, cols []int) {
	style := p.set.typedStyle()
	err := f.scan(p.ctx, group, func(batch arrow.RecordBatch) bool {
		type field struct {
			col   int
			cells arrowCells
		}
		var fields []field
		for i, col := range cols {
			if col != dropped {
				fields = append(fields, field{col, cellsOf(batch.Column(i), t.columns[col], style, &s.bytes)})
			}
		}
	rows:
		for i := 0; i < int(batch.NumRows()) && !s.stopped; i, row = i+1, row+1 {
			for _, f := range fields {
				if f.cells.isNull(i) {
					continue
				}
				if err := f.cells.add(i); err != nil {
					s.reject(t, row, t.label(f.col), err)
					continue rows
				}
				if t.holdsID(f.col) {
					t.respell(f.col, style)
				}
			}
			s.keep(t, row)
		}
		return !s.stopped
	})
	if err != nil {
		t.abandon()
		s.fault(unreadableParquet(row, err))
	}
}
