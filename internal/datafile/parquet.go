package datafile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/datafile/parquetscan"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// withParquet opens a Parquet input and calls use. A stream is copied to a
// temporary file first, as the format's index is at its end.
func withParquet(in *input, use func(*parquetscan.File) error) error {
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
		if errors.Is(stream.err, fault.Limit) {
			return stream.err
		} else if stream.err != nil {
			return damaged(0, stream.err)
		} else if err != nil {
			return fmt.Errorf("spool %s: %w", in.Name, err)
		}
		section = io.NewSectionReader(spool, 0, size)
	}
	f, err := parquetscan.Open(section)
	if err != nil {
		return unreadableParquet(0, err)
	}
	return use(f)
}

func unreadableParquet(row int64, err error) Fault {
	return Fault{Line: row, Message: "the file is damaged, cut short, or not Parquet that can be read: " + err.Error()}
}

func parquetNames(f *parquetscan.File) []string {
	return names(f.Columns, func(c parquetscan.Column) string { return c.Name })
}

// splitParquet starts a job for each row group.
func (p *pipeline) splitParquet(in *input, e *catalog.Entity) error {
	return withParquet(in, func(f *parquetscan.File) error {
		cols, faults := p.set.bindColumns(e, parquetNames(f), 0)
		if i := slices.Index(cols, unnamed); i >= 0 {
			faults = append(faults, Fault{Type: e.Name, Message: errUnnamed(i).Error()})
		}
		if faults != nil {
			return p.report(in.Name, faults)
		}
		var last job
		var err error
		row := int64(1)
		for group, rows := range f.GroupRows() {
			first := row
			if last, err = p.start(in.Name, func(s *sink) { p.parseRowGroup(s, f, group, first, s.table(e, cols...), cols, in.Budget) }); err != nil {
				return err
			}
			row += rows
		}
		if row == 1 {
			if last, err = p.start(in.Name, func(s *sink) { s.include(s.table(e)) }); err != nil {
				return err
			}
		}
		// The file must stay open, and the budget is looked at next.
		return p.await(last)
	})
}

func (p *pipeline) parseRowGroup(s *sink, f *parquetscan.File, group int, row int64, t *table, cols []int, budget *Budget) {
	var read []int
	var fields []parquetField
	for i, col := range cols {
		if col != dropped {
			read, fields = append(read, i), append(fields, parquetField{from: f.Columns[i], to: t.columns[col], style: p.set.typedStyle()})
		}
	}
	err := f.Scan(group, read, func(cursors []*parquetscan.Cursor) bool {
		var label string
		var failed error
		size := 1 // a row of nulls costs something too
		for i, c := range cursors {
			field, col := &fields[i], cols[read[i]]
			present, err := field.next(c)
			s.bytes, size = s.bytes+field.bytes, size+field.bytes
			switch {
			case failed != nil:
			case err != nil:
				label, failed = t.label(col), err
			case present && t.holdsID(col):
				t.respell(col, field.style)
			}
		}
		if failed != nil {
			s.reject(t, row, label, failed)
		} else {
			s.keep(t, row)
		}
		row++
		return !s.stopped && budget.spend(size) == nil
	})
	if err != nil {
		t.abandon()
		s.fault(unreadableParquet(row, err))
	}
}
