package datafile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/datafile/jsonscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

func (p *pipeline) splitJSON(in *input, target *catalog.Entity) error {
	isArray := opensArray(in.text.buf)
	return p.eachChunk(in, jsonscan.Cut, func(s *sink, c chunk) {
		j := jsonParser{
			sink: s, cat: p.cat, set: in.set, style: in.set.typedStyle(), target: target,
			nodes: map[string]*jsonTable{}, edges: map[string]*jsonTable{},
		}
		eachRecord(c, isArray, func(r *jsonscan.Record, line int64, err error) bool {
			if s.raw = nil; r != nil {
				s.raw = r.Text
			}
			if err != nil {
				s.fault(Fault{Line: line, Message: err.Error(), Row: s.rawRow(), Confined: r != nil && !isArray})
			} else {
				j.record(r, line)
			}
			return !s.stopped
		})
	})
}

func opensArray(text []byte) bool {
	var s jsonscan.Scanner
	s.Reset(text, 1)
	return s.Accept('[')
}

// eachRecord visits a chunk's records and syntax errors while visit returns
// true. isArray says that the file's records are within brackets.
func eachRecord(c chunk, isArray bool, visit func(r *jsonscan.Record, line int64, err error) bool) {
	var s jsonscan.Scanner
	var r jsonscan.Record
	var err error
	s.Reset(c.text, c.line)
	if isArray && c.first {
		s.Accept('[')
	}
	for s.More() {
		line := s.Line()
		if isArray && s.Accept(']') {
			if s.More() || !c.last {
				visit(nil, s.Line(), errors.New(`invalid JSON: more follows the array's closing "]"`))
			}
			return
		}
		if err = s.Record(&r); !visit(&r, line, err) {
			return
		}
	}
	// Skipping a broken last record skips the bracket too.
	if isArray && c.last && err == nil {
		visit(nil, s.Line(), errors.New(`invalid JSON: the file is cut short: the array has no closing "]"`))
	}
}

// An envelope is a record in the form that names its own type:
//
//	{"type": "Part", "data": {...}}
//	{"edge": "Fits", "from": "a", "to": "b", "data": {...}}
type envelope struct {
	node, edge, data *jsonscan.Value
	ids              [3]*jsonscan.Value // id, from, to
	stray            *jsonscan.Member   // the first key that is none of these, or is repeated
}

func envelopeOf(r *jsonscan.Record) (e envelope) {
	for i := range r.Members {
		m := &r.Members[i]
		var slot **jsonscan.Value
		switch string(m.Key) {
		case "type":
			slot = &e.node
		case "edge":
			slot = &e.edge
		case "data":
			slot = &e.data
		case "id":
			slot = &e.ids[catalog.IDColumn]
		case "from":
			slot = &e.ids[catalog.SrcColumn]
		case "to":
			slot = &e.ids[catalog.DstColumn]
		}
		if slot != nil && *slot == nil {
			*slot = &m.Value
		} else if e.stray == nil {
			e.stray = m
		}
	}
	return e
}

// certain reports whether the record cannot be a flat row that happens to have
// a property called "type" or "edge".
func (e *envelope) certain() bool {
	if e.data != nil && e.data.Kind == jsonscan.Object {
		return e.node != nil || e.edge != nil
	}
	return e.edge != nil && e.stray == nil && e.ids[catalog.SrcColumn] != nil && e.ids[catalog.DstColumn] != nil
}

// isReject reports whether the record is one that --rejects writes.
func (e *envelope) isReject(r *jsonscan.Record) bool {
	has := func(key string) bool {
		return slices.ContainsFunc(r.Members, func(m jsonscan.Member) bool { return string(m.Key) == key })
	}
	return e.stray != nil && e.data == nil && has("message") && (has("line") || has("row"))
}

// A jsonParser puts one chunk's records into a sink.
type jsonParser struct {
	sink   *sink
	cat    *catalog.Catalog
	set    *settings
	style  spelling.Style
	target *catalog.Entity // of flat records; may be nil

	// enveloped says that the pending record is in our own format, where a count has always meant
	// milliseconds, and exported that it also has its ID, as in an export.
	enveloped, exported bool

	flat         *jsonTable
	nodes, edges map[string]*jsonTable // by the names that records use
}

type jsonTable struct {
	*table
	byKey map[string]int
}

func (j *jsonParser) newTable(e *catalog.Entity) *jsonTable {
	return &jsonTable{j.sink.table(e), map[string]int{}}
}

func (j *jsonParser) record(r *jsonscan.Record, line int64) {
	e := envelopeOf(r)
	if j.target != nil && !e.certain() {
		if j.flat == nil {
			j.flat = j.newTable(j.target)
		}
		j.enveloped, j.exported = false, false
		j.row(j.flat, r.Members, line)
		return
	}
	t, fault := (*jsonTable)(nil), Fault{Message: `the record is a line of a --rejects file, which describes a row and is not one; mend what its "row" holds, and load that`}
	if !e.isReject(r) {
		t, fault = j.tableOf(&e)
	}
	if t == nil {
		fault.Line, fault.Row, fault.Confined = line, j.sink.rawRow(), true
		j.sink.fault(fault)
		return
	}
	if err := e.check(t.entity); err != nil {
		j.sink.reject(t.table, line, "", err)
		return
	}
	for col, id := range e.ids {
		if id == nil {
			continue
		}
		if err := j.add(t, col, *id); err != nil {
			j.sink.reject(t.table, line, t.label(col), err)
			return
		}
	}
	j.enveloped = true
	j.exported = e.ids[catalog.IDColumn] != nil || slices.ContainsFunc(r.Data, func(m jsonscan.Member) bool { return string(m.Key) == "id" })
	j.row(t, r.Data, line)
}

// tableOf returns the table of the type that e names, or else a fault.
func (j *jsonParser) tableOf(e *envelope) (*jsonTable, Fault) {
	name, known, kind := e.node, j.nodes, "node"
	if e.edge != nil {
		name, known, kind = e.edge, j.edges, "edge"
	}
	switch {
	case name == nil:
		return nil, Fault{Message: `the record has neither "type" nor "edge"; write {"type":"T","data":{…}} or {"edge":"E","from":…,"to":…}, or name the type of flat records with --type`}
	case e.node != nil && e.edge != nil:
		return nil, Fault{Message: `the record has both "type" and "edge"; a node has the first and an edge the second`}
	case name.Kind != jsonscan.String:
		return nil, Fault{Message: fmt.Sprintf("expected the name of the %s's type, got %s", kind, describeJSON(*name))}
	}
	if t := known[string(name.Text)]; t != nil {
		return t, Fault{}
	}
	text := string(name.Text)
	entity, choices := j.cat.Node(text), j.cat.Nodes
	if e.edge != nil {
		entity, choices = j.cat.Edge(text), j.cat.Edges
	}
	if entity == nil {
		advice := hint(text, names(choices, entityName))
		if j.cat.Edge(text) != nil {
			advice = fmt.Sprintf(`it is an edge type, so write {"edge":%q,"from":…,"to":…}`, text)
		} else if j.cat.Node(text) != nil {
			advice = fmt.Sprintf(`it is a node type, so write {"type":%q,"data":{…}}`, text)
		}
		return nil, Fault{Type: shorten(text), Message: fmt.Sprintf("unknown %s type %s; %s", kind, quote(name.Text), advice)}
	}
	known[text] = j.newTable(entity)
	return known[text], Fault{}
}

func (e *envelope) check(entity *catalog.Entity) error {
	switch {
	case e.stray != nil:
		return fmt.Errorf(`the key %s is unexpected or repeated; properties go inside "data"`, quote(e.stray.Key))
	case e.data != nil && e.data.Kind != jsonscan.Object && e.data.Kind != jsonscan.Null:
		return fmt.Errorf(`"data" must be an object, not %s`, describeJSON(*e.data))
	case !entity.IsEdge() && (e.ids[catalog.SrcColumn] != nil || e.ids[catalog.DstColumn] != nil):
		return errors.New(`a node has no "from" or "to"; properties go inside "data"`)
	}
	return nil
}

// row adds members to the pending row and completes it.
func (j *jsonParser) row(t *jsonTable, members []jsonscan.Member, line int64) {
	for i := range members {
		m := &members[i]
		col, ok := t.byKey[string(m.Key)]
		if !ok {
			key := string(m.Key)
			var err error
			if col, err = j.set.columnFor(t.entity, key); err != nil {
				j.sink.reject(t.table, line, shorten(key), err)
				return
			}
			t.byKey[key] = col
		}
		if col == dropped {
			continue
		}
		if err := j.add(t, col, m.Value); err != nil {
			j.sink.reject(t.table, line, t.label(col), err)
			return
		}
	}
	j.sink.keep(t.table, line)
}

func (j *jsonParser) add(t *jsonTable, col int, v jsonscan.Value) error {
	switch b := t.columns[col]; {
	case t.has(col):
		return errTwice
	case v.Kind == jsonscan.Null, v.Kind == jsonscan.NonFinite && j.set.isNull(v.Text):
		t.nulled = append(t.nulled, col)
		return nil
	case t.holdsID(col) && (v.Kind == jsonscan.String || v.Kind == jsonscan.Number):
		b.addString(v.Text)
		t.respell(col, j.style, j.set.file.FloatIDs)
		return nil
	case j.set.file.JSONText && b.layout == stringLayout:
		b.addString(v.Text)
		return nil
	default:
		if err := b.addJSON(v, j.style); err != nil || j.exported {
			return err
		}
		return b.checkCounts(v, j.enveloped)
	}
}

// The days of the years 1 to 9999, and the milliseconds in January and February 1970 that
// a count of seconds, or a date such as 20260131, would be taken for.
const (
	firstDay, lastDay           = -719162, 2932896
	firstMistaken, lastMistaken = 10_000_000, 1 << 32
)

// checkCounts refuses a number that was just added as a count of days or milliseconds,
// and gives a time that nobody means. With early, the first weeks of 1970 are believed.
func (b *builder) checkCounts(v jsonscan.Value, early bool) error {
	kind := b.typ.Kind
	switch {
	case kind != catalog.Date && kind != catalog.DateTime:
		return nil
	case v.Kind == jsonscan.Array:
		return b.scanner.Items(v.Text, func(item jsonscan.Value) error { return b.items.checkCounts(item, early) })
	case v.Kind != jsonscan.Number:
		return nil
	}
	count, _ := strconv.ParseFloat(string(v.Text), 64) // the scanner has checked it
	days, unit := count, "days"
	if kind == catalog.DateTime {
		days, unit = count/spelling.DayMillis, "milliseconds"
	}
	if days >= firstDay && days < lastDay+1 && (kind == catalog.Date || early || count < firstMistaken || count > lastMistaken) {
		return nil
	}
	when := time.Unix(int64(days*spelling.DayMillis/1000), 0).UTC().Format("2 January 2006")
	return fmt.Errorf(`%s counts %s since 1970, which gives %s; write the time as text, such as "2026-01-31"`, v.Text, unit, when)
}
