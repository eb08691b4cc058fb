package datafile

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// A job hands over what it has at either of these. Rows can be far larger than
// their text, as a null vector takes the room of a whole one.
const (
	batchBytes  = 8 << 20
	batchFaults = 64
)

// A sink collects the rows and faults of one job.
type sink struct {
	ctx    context.Context
	set    *settings
	source string
	out    chan<- []Batch
	ids    ulids

	tables   map[*catalog.Entity]*table // kept from job to job, for their sizes
	linked   map[*catalog.Entity]*table // the same for edges that come from links
	open     []*table                   // those that the next flush hands over
	faults   []Fault
	warnings []string
	bytes    int
	raw      []byte // the text of the pending row, if it has one
	stopped  bool   // nobody wants more
}

// table returns the table that takes e's rows, which all name the given columns.
func (s *sink) table(e *catalog.Entity, named ...int) *table {
	t := s.tables[e]
	if t == nil {
		t = newTable(e, s.set)
		s.tables[e] = t
	}
	t.header = named
	return t
}

// include makes the next flush hand t over, even if it is empty.
func (s *sink) include(t *table) {
	if !t.open {
		t.open, s.open = true, append(s.open, t)
	}
}

// includeWithLinks also includes the edge types of the links that t's header names, which an overwrite then empties.
func (s *sink) includeWithLinks(t *table) {
	s.include(t)
	for _, col := range t.header {
		if t.isLink(col) {
			s.linkTable(t.links[col-len(t.entity.Columns)])
		}
	}
}

// keep completes t's pending row.
func (s *sink) keep(t *table, line int64) {
	nulled := t.nulled
	if col, err := t.complete(line, &s.ids); err != nil {
		s.reject(t, line, t.label(col), err)
		return
	}
	if s.include(t); t.links != nil {
		s.keepLinks(t, line, nulled)
	}
	if s.bytes += t.rowBytes; s.bytes >= batchBytes {
		s.flush()
	}
}

// reject drops t's pending row.
func (s *sink) reject(t *table, line int64, property string, err error) {
	t.abandon()
	s.fault(Fault{Line: line, Type: t.entity.Name, Property: property, Message: err.Error(), Row: s.rawRow(), Confined: true})
}

func (s *sink) rawRow() string { return string(bytes.TrimRight(s.raw, "\r\n")) }

func (s *sink) fault(f Fault) {
	f.Source = s.source
	if s.faults = append(s.faults, f); len(s.faults) >= batchFaults {
		s.flush()
	}
}

func (s *sink) flush() {
	var batches []Batch
	for _, t := range s.open {
		b := t.finish()
		b.Source, t.open = s.source, false
		batches = append(batches, b)
	}
	if s.faults != nil || s.warnings != nil {
		batches = append(batches, Batch{Source: s.source, Faults: s.faults, Warnings: s.warnings})
	}
	s.open, s.faults, s.warnings, s.bytes = s.open[:0], nil, nil, 0
	select {
	case s.out <- batches:
	case <-s.ctx.Done():
		s.stopped = true
	}
}

// faultf returns a Fault for an error that ends a file. Its Source is filled
// in on the way out.
func faultf(line int64, format string, args ...any) error {
	return Fault{Line: line, Message: fmt.Sprintf(format, args...)}
}

var (
	errRequired = errors.New("a value is required")
	errTwice    = errors.New("is given twice")
)
