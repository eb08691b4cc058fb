package leaf

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// Step is one layer of nesting: a list, a struct, a fixed-size list of structs
// or, last in a path, the leaf.
//
// A column has one entry for each value, and one for each place where a null
// or an empty list leaves no room for any. An entry's definition level is 0
// for a value, and otherwise names the outermost layer that is null or empty.
// Its repetition level counts the lists that it starts. A page numbers only
// the definition levels that it uses; in memory every layer has its own, so
// that pages can be joined.
type Step struct {
	List  bool
	Dim   int // length of a fixed-size list of structs, else 0
	Child int // which child of the layer above this is

	Null  byte // the level of a null here; an empty list has the next
	Reach byte // the highest level that still takes a slot in this layer
	Lists byte // lists at or below this layer
	// Stride is the number of entries for a slot, in a path without lists.
	Stride int
}

// Path is the layers from a top-level field down to a leaf.
type Path []Step

// Flat is the path of a top-level leaf.
var Flat = Path{{Null: 1, Reach: 1, Stride: 1}}

// HasLists reports whether entries have repetition levels.
func (p Path) HasLists() bool { return p[0].Lists > 0 }

// MaxRep is the repetition level that starts a row.
func (p Path) MaxRep() byte { return p[0].Lists }

// MaxVisible is the highest definition level of an entry that has a value,
// if only a placeholder.
func (p Path) MaxVisible() byte { return p[len(p)-1].Reach }

// SameNesting reports whether the paths have the same lists and structs.
func (p Path) SameNesting(q Path) bool {
	return slices.EqualFunc(p, q, func(a, b Step) bool { return a.List == b.List && a.Dim == b.Dim })
}

// number assigns the levels.
func (p Path) number() error {
	var level, lists byte
	stride := 1
	for k := len(p) - 1; k >= 0; k-- {
		s := &p[k]
		level++
		s.Null = level
		if s.List {
			level, lists = level+1, lists+1
		}
		if s.Dim > math.MaxInt32/stride {
			return errors.New("its fixed-size lists are too long")
		}
		stride *= max(s.Dim, 1)
		s.Lists, s.Stride = lists, stride
	}
	reach := level
	for k := range p {
		p[k].Reach = reach
		if p[k].List {
			reach = p[k].Null - 1
		}
	}
	if lists > 0 && slices.ContainsFunc(p, func(s Step) bool { return s.Dim > 0 }) {
		return fmt.Errorf("%w: Lance cannot nest a list and a fixed-size list of structs", errors.ErrUnsupported)
	}
	return nil
}

// IsLeaf reports whether f's values fill one physical column.
func IsLeaf(f arrow.Field) bool {
	f = lanceschema.Storage(f)
	switch t := f.Type.(type) {
	case *arrow.StructType:
		return t.NumFields() == 0 || lanceschema.IsPacked(f) || lanceschema.IsBlob(f)
	case *arrow.FixedSizeListType:
		return t.Elem().ID() != arrow.STRUCT
	case *arrow.ListType, *arrow.LargeListType, *arrow.MapType:
		return false
	}
	return true
}

// Place is where a leaf lies below a top-level field.
type Place struct {
	Path Path
	// Fields has one for each step, with storage types for extension types.
	Fields []arrow.Field
}

// Field returns the leaf's own field.
func (p Place) Field() arrow.Field { return p.Fields[len(p.Fields)-1] }

// Name returns the leaf's dotted name.
func (p Place) Name() string {
	name := p.Fields[0].Name
	for _, f := range p.Fields[1:] {
		name += "." + f.Name
	}
	return name
}

// AppendPlaces appends the leaves of a top-level field, depth first.
// top is that field alone, and is kept.
func AppendPlaces(places []Place, top []arrow.Field) ([]Place, error) {
	if top[0].Type.ID() != arrow.EXTENSION && IsLeaf(top[0]) {
		return append(places, Place{Flat, top}), nil
	}
	return appendPlaces(places, Place{}, top[0], 0)
}

func appendPlaces(places []Place, above Place, f arrow.Field, child int) ([]Place, error) {
	f = lanceschema.Storage(f)
	p := Place{append(slices.Clip(above.Path), Step{Child: child}), append(slices.Clip(above.Fields), f)}
	if len(p.Path) > lanceschema.MaxDepth+1 {
		return nil, fmt.Errorf("field %q is nested more than %d deep", p.Fields[0].Name, lanceschema.MaxDepth)
	}
	if IsLeaf(f) {
		if err := p.Path.number(); err != nil {
			return nil, fmt.Errorf("field %q: %w", p.Name(), err)
		}
		return append(places, p), nil
	}
	step := &p.Path[len(p.Path)-1]
	if t, ok := f.Type.(*arrow.FixedSizeListType); ok {
		step.Dim = int(t.Len())
	} else {
		step.List = f.Type.ID() != arrow.STRUCT
	}
	for i, c := range lanceschema.Children(f.Type) {
		var err error
		if places, err = appendPlaces(places, p, c, i); err != nil {
			return nil, err
		}
	}
	return places, nil
}
