package datafile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/datafile/parquetscan"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// A columnFile is a Parquet or Arrow file. Both give their values in Parquet's terms, so
// that one set of rules says which property a value can fill.
type columnFile interface {
	columns() []fileColumn
	// groups yields the runs of rows that can be scanned side by side.
	groups(read []fileColumn) iter.Seq2[rowGroup, error]
	// unreadable describes an error of groups or of a scan.
	unreadable(row int64, err error) Fault
}

type fileColumn = parquetscan.Column

func columnName(c fileColumn) string { return c.Name }

type rowGroup struct {
	rows int64
	// scan is as [parquetscan.File.Scan].
	scan func(row func([]cursor) bool) error
}

// A cursor is a place in a column, as [parquetscan.Cursor] is.
type cursor interface {
	Next(visit func(*parquetscan.Value) error) (present bool, err error)
}

// withColumns opens a Parquet or Arrow input and calls use.
func withColumns(in *input, use func(columnFile) error) error {
	if in.Format == Arrow {
		f, err := openArrow(in.stream)
		if err != nil {
			return f.unreadable(0, err)
		}
		return use(f)
	}
	return withSection(in, func(section *io.SectionReader) error {
		f, err := parquetscan.Open(section)
		if err != nil {
			return parquetFile{}.unreadable(0, err)
		}
		return use(parquetFile{f})
	})
}

// withSection copies a stream to a temporary file, as Parquet's index is at its end.
func withSection(in *input, use func(*io.SectionReader) error) error {
	if in.file != nil {
		return use(in.file)
	}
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
	return use(io.NewSectionReader(spool, 0, size))
}

type parquetFile struct{ *parquetscan.File }

func (f parquetFile) columns() []fileColumn { return f.Columns }

func (f parquetFile) groups(read []fileColumn) iter.Seq2[rowGroup, error] {
	return func(yield func(rowGroup, error) bool) {
		for group, rows := range f.GroupRows() {
			cursors := make([]cursor, len(read))
			scan := func(row func([]cursor) bool) error {
				return f.Scan(group, read, func(own []*parquetscan.Cursor) bool {
					for i := 0; i < len(own) && cursors[i] == nil; i++ {
						cursors[i] = own[i]
					}
					return row(cursors)
				})
			}
			if !yield(rowGroup{rows, scan}, nil) {
				return
			}
		}
	}
}

// unreadable blames the file only where that is sure, since it may use what the library lacks.
func (parquetFile) unreadable(row int64, err error) Fault {
	if errors.Is(err, parquetscan.ErrNoFooter) || errors.Is(err, parquetscan.ErrEncrypted) {
		return Fault{Line: row, Message: err.Error()}
	}
	return Fault{Line: row, Message: "the Parquet cannot be read: " + err.Error() + "; if another program reads it, write it again with that one"}
}

// expand puts the fields of a struct in its place, if --map names one of them. It stays as
// well if isWanted says that something takes all of it.
func (s *settings) expand(typeName string, columns []fileColumn, isWanted func(name string) bool) (all []fileColumn) {
	for _, c := range columns {
		reachesIn := false
		for key := range s.Rename {
			reachesIn = reachesIn || c.Fields != nil && strings.HasPrefix(fold(strings.TrimPrefix(key, typeName+".")), fold(c.Name)+".")
		}
		if !reachesIn || isWanted(c.Name) {
			all = append(all, c)
		}
		if !reachesIn {
			continue
		}
		fields := s.expand(typeName, c.Fields, isWanted)
		if isWanted(c.Name) { // nothing is lost without the others
			fields = slices.DeleteFunc(fields, func(f fileColumn) bool { return !isWanted(f.Name) })
		}
		all = append(all, fields...)
	}
	return all
}

// splitColumns starts a job for each group of rows.
func (p *pipeline) splitColumns(in *input, e *catalog.Entity) error {
	return withColumns(in, func(f columnFile) error {
		all := in.set.expand(e.Name, f.columns(), func(name string) bool { _, err := in.set.columnFor(e, name); return err == nil })
		cols, faults := in.set.bindColumns(e, names(all, columnName), 0, false)
		if i := slices.Index(cols, unnamed); i >= 0 {
			faults = append(faults, Fault{Type: e.Name, Message: errUnnamed(i).Error()})
		}
		if faults != nil {
			return p.report(in.Name, faults)
		}
		r := &groupReader{in: in, file: f, entity: e}
		for i, col := range cols {
			if col != dropped {
				r.read, r.cols = append(r.read, all[i]), append(r.cols, col)
			}
		}
		var last job
		var err error
		row := int64(1)
		for group, failed := range f.groups(r.read) {
			first := row
			last, err = p.start(in.Name, func(s *sink) {
				if failed != nil {
					s.fault(f.unreadable(first, failed))
				} else {
					r.parse(s, group, first)
				}
			})
			if err != nil {
				return err
			}
			row += group.rows
		}
		if row == 1 {
			if last, err = p.start(in.Name, func(s *sink) { s.includeWithLinks(s.table(e, r.cols...)) }); err != nil {
				return err
			}
		}
		// The file must stay open, and the budget is looked at next.
		return p.await(last)
	})
}

// A groupReader copies some columns of a file into those of an entity.
type groupReader struct {
	in     *input
	file   columnFile
	entity *catalog.Entity
	read   []fileColumn
	cols   []int
}

func (r *groupReader) parse(s *sink, group rowGroup, row int64) {
	t := s.table(r.entity, r.cols...)
	if row == 1 && slices.ContainsFunc(r.cols, t.isLink) {
		s.includeWithLinks(t)
	}
	fields := make([]parquetField, len(r.cols))
	for i, col := range r.cols {
		fields[i] = parquetField{namesNode: r.cols[i] != catalog.IDColumn && t.holdsID(r.cols[i]), from: r.read[i], to: t.columns[col], set: r.in.set, style: r.in.set.typedStyle()}
	}
	err := group.scan(func(cursors []cursor) bool {
		var label string
		var failed error
		size := 1 // a row of nulls costs something too
		for i, c := range cursors {
			field, col := &fields[i], r.cols[i]
			present, err := field.next(c)
			s.bytes, size = s.bytes+field.bytes, size+field.bytes
			switch {
			case failed != nil:
			case err != nil:
				label, failed = t.label(col), err
			case present && t.holdsID(col):
				t.respell(col, field.style, r.in.set.file.FloatIDs)
			}
		}
		if failed != nil {
			s.reject(t, row, label, failed)
		} else {
			s.keep(t, row)
		}
		row++
		return !s.stopped && r.in.Budget.spend(size) == nil
	})
	if err != nil {
		t.abandon()
		s.fault(r.file.unreadable(row, err))
	}
}
