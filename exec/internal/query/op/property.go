package op

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// property returns the evaluator of a *ir.Prop.
func (c compiler) property(e *ir.Prop) (values, error) {
	if e.Property == nil {
		of, err := c.values(e.Of)
		return &mapped{of, c.partOf(e.Of.Type(), e.Name, e.T)}, err
	}
	s := &draw(c.stock.stored[:], &c.stock.drawn.stored, 1)[0]
	s.v = e.Var
	return s, s.init(c.run, e.Var.Entity, e.Property)
}

// stored is a column of a variable that has one type.
type stored struct {
	cells
	v      *ir.Var
	ids    []uint64
	spread *vec.Vec
}

func (s *stored) eval(b *batch, rows []int32) (*vec.Vec, error) {
	ids := b.cols[s.v.Index]
	if len(rows) > 0 && &rows[0] == &everyRow[0] {
		ids = ids[:len(rows)]
	} else {
		s.ids = appendAt(s.ids[:0], ids, rows)
		ids = s.ids
	}
	if !s.v.T.Nullable || !slices.Contains(ids, ir.NoRef) {
		return s.fetch(ids)
	}
	s.ids = slices.DeleteFunc(append(s.ids[:0], ids...), func(row uint64) bool { return row == ir.NoRef })
	found, err := s.fetch(s.ids)
	if err != nil {
		return nil, err
	}
	if s.spread == nil {
		s.spread = found.Blank()
	}
	s.spread.Reset()
	next := 0
	for _, i := range rows {
		if b.cols[s.v.Index][i] == ir.NoRef {
			s.spread.AppendNull()
		} else {
			s.spread.AppendFrom(found, next)
			next++
		}
	}
	return s.spread, nil
}

// A mapper makes a value of each of a column's. Its result lasts until its next call, or
// until that column changes.
type mapper func(*vec.Vec) (*vec.Vec, error)

type mapped struct {
	of     values
	mapper mapper
}

func (m *mapped) eval(b *batch, rows []int32) (*vec.Vec, error) {
	of, err := m.of.eval(b, rows)
	if err != nil {
		return nil, err
	}
	return m.mapper(of)
}

// partOf maps values of type of to their property or field of a name, which is of type t.
func (r *run) partOf(of catalog.Type, name string, t catalog.Type) mapper {
	switch {
	case of.List:
		return eachItem(t, r.partOf(of.Item(), name, t.Item()))
	case of.Kind == catalog.Object:
		field := of.FieldIndex(name)
		return func(objects *vec.Vec) (*vec.Vec, error) { return objects.Fields[field], nil }
	}
	s := r.splitter(t, nil, func(e *catalog.Entity) (ofType, error) {
		if name == ir.TypeName {
			names := &constant{value: e.Name, out: vec.New(t)}
			return func(_ []uint64, at []int32) (*vec.Vec, error) { return names.eval(nil, at) }, nil
		}
		return r.columnOf(e, name, t)
	})
	return s.split
}

// columnOf reads a column of one type as values of t, which may be wider.
func (r *run) columnOf(e *catalog.Entity, name string, t catalog.Type) (ofType, error) {
	p := e.Column(name)
	if p == nil {
		return nil, nil
	}
	cells, err := r.cells(e, p)
	widen, wide := function.Widen(p.Type, t), vec.New(t)
	return func(rows []uint64, _ []int32) (*vec.Vec, error) {
		found, err := cells.fetch(rows)
		if err != nil || widen == nil {
			return found, err
		}
		if err := widen.Apply(wide, []*vec.Vec{found}, len(rows)); err != nil {
			return nil, &valueError{e.Name + "." + name, err}
		}
		return wide, nil
	}, err
}

// eachItem maps lists item by item, to lists of type t.
func eachItem(t catalog.Type, item mapper) mapper {
	out := &vec.Vec{Kind: t.Kind}
	return func(lists *vec.Vec) (_ *vec.Vec, err error) {
		if lists.IsView() {
			lists = lists.Copy(0, lists.Len())
		}
		out.Shape(lists)
		out.Items, err = item(lists.Items)
		return out, err
	}
}

// identifier maps values of type of to those of type t, with an ID for each reference.
func (r *run) identifier(of, t catalog.Type) mapper {
	switch {
	case !of.HoldsRefs():
		return func(same *vec.Vec) (*vec.Vec, error) { return same, nil }
	case of.List:
		return eachItem(t, r.identifier(of.Item(), t.Item()))
	case of.Ref():
		return r.partOf(of, "id", t)
	}
	out := vec.New(t)
	fields := make([]mapper, len(t.Fields()))
	for i, f := range t.Fields() {
		fields[i] = r.identifier(of.Fields()[i].Type, f.Type)
	}
	return func(objects *vec.Vec) (_ *vec.Vec, err error) {
		out.Shape(objects)
		for i := 0; i < len(fields) && err == nil; i++ {
			out.Fields[i], err = fields[i](objects.Fields[i])
		}
		return out, err
	}
}

// ofType gives a value for each of some rows of one table, which stood at some positions
// of the column that was split.
type ofType func(rows []uint64, at []int32) (*vec.Vec, error)

// splitter maps references by splitting them by type, so that the work on each type
// is done a batch at a time.
type splitter struct {
	run     *run
	prepare func(*catalog.Entity) (ofType, error) // nil for a type that has no value
	missing any                                   // the value of that, and of null
	parts   []*splitPart                          // by tag
	out     *vec.Vec
}

type splitPart struct {
	compute ofType
	rows    []uint64
	at      []int32
	values  *vec.Vec
	next    int
}

func (r *run) splitter(t catalog.Type, missing any, prepare func(*catalog.Entity) (ofType, error)) *splitter {
	return &splitter{run: r, prepare: prepare, missing: missing, parts: make([]*splitPart, len(r.Inputs)), out: vec.New(t)}
}

func (s *splitter) split(refs *vec.Vec) (_ *vec.Vec, err error) {
	for _, p := range s.parts {
		if p != nil {
			p.rows, p.at, p.values, p.next = p.rows[:0], p.at[:0], nil, 0
		}
	}
	for i, ref := range refs.Words {
		if refs.IsNull(i) {
			continue
		}
		tag, row := ir.Unref(ref)
		if s.parts[tag] == nil {
			s.parts[tag] = &splitPart{}
			if s.parts[tag].compute, err = s.prepare(s.run.Inputs[tag].Entity); err != nil {
				return nil, err
			}
		}
		p := s.parts[tag]
		p.rows, p.at = append(p.rows, row), append(p.at, int32(i))
	}
	for _, p := range s.parts {
		if p == nil || p.compute == nil || len(p.rows) == 0 {
			continue
		}
		if p.values, err = p.compute(p.rows, p.at); err != nil || len(p.rows) == refs.Len() {
			return p.values, err
		}
	}
	s.out.Reset()
	for i, ref := range refs.Words {
		if tag, _ := ir.Unref(ref); refs.IsNull(i) || s.parts[tag].values == nil {
			s.out.Append(s.missing)
		} else {
			p := s.parts[tag]
			s.out.AppendFrom(p.values, p.next)
			p.next++
		}
	}
	return s.out, nil
}

// idOrder orders references by ID, and then by the name of their type.
type idOrder struct {
	run  *run
	ids  mapper
	refs vec.Vec
}

func (r *run) idOrder(t catalog.Type) *idOrder {
	return &idOrder{run: r, ids: r.partOf(t, "id", catalog.Type{Kind: catalog.String}), refs: vec.Vec{Kind: t.Kind}}
}

// of returns the comparison of positions in refs. It lasts until the next call.
func (o *idOrder) of(refs []uint64) (func(i, j int32) int, error) {
	o.refs.Words = refs
	ids, err := o.ids(&o.refs)
	return func(i, j int32) int {
		if order := strings.Compare(ids.Strings[i], ids.Strings[j]); order != 0 {
			return order
		}
		return strings.Compare(o.run.typeOf(refs[i]).Name, o.run.typeOf(refs[j]).Name)
	}, err
}

func (r *run) typeOf(ref uint64) *catalog.Entity {
	tag, _ := ir.Unref(ref)
	return r.Inputs[tag].Entity
}
