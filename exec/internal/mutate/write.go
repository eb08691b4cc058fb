package mutate

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// write is one statement that changes the graph, with what the query engine computed for it.
type write struct {
	*run
	s        *ir.Statement
	computed *query.Rows
}

// value returns what an assignment gives a property in one row, in the property's type.
func (w *write) value(e *catalog.Entity, a ir.Assignment, row int) (any, error) {
	p, v := e.Column(a.Name), w.Args.Value(a.Value)
	if a.Column >= 0 {
		v = w.computed.Columns[a.Column].Value(row)
	}
	v, err := value.Coerce(v, p.Type)
	if err != nil {
		return nil, fault.New(fault.Invalid, "%s: %s.%s: %w%s", ir.VerbNames[w.s.Verb], e.Name, p.Name, err, w.which(e, row))
	}
	return v, nil
}

// which tells, for the end of an error, which of a statement's several rows it is about: by
// the computed values that identify the entity, if it has any.
func (w *write) which(e *catalog.Entity, row int) string {
	var known []string
	for _, a := range w.s.Set {
		if p := e.Column(a.Name); a.Column >= 0 && (slices.Contains(e.KeyProps, p) || e.Property(a.Name) != p || slices.Contains(w.s.Finder, a.Name)) {
			known = append(known, a.Name+" "+value.Describe(w.computed.Columns[a.Column].Value(row)))
		}
	}
	if known == nil {
		return ""
	}
	return " (in the row with " + strings.Join(known, " and ") + ")"
}

// values returns the value of an assignment for each of some rows.
func (w *write) values(e *catalog.Entity, a ir.Assignment, rows []int32) (all []any, err error) {
	all = make([]any, len(rows))
	for i := 0; i < len(rows) && err == nil; i++ {
		if a.Column < 0 && i > 0 {
			all[i] = all[0]
		} else {
			all[i], err = w.value(e, a, int(rows[i]))
		}
	}
	return all, err
}

// agree fails unless two rows that write one entity give it the same values. name
// returns that entity's ID, or what else finds it.
func (w *write) agree(e *catalog.Entity, a, b int, name func() string) error {
	for _, set := range w.s.Set {
		if set.Column < 0 {
			continue
		}
		if values := w.computed.Columns[set.Column]; vec.Compare(values, a, values, b) != 0 {
			return fault.New(fault.Invalid, "%s gives %s %s two values of %s, %s and %s; make the match find it once, or aggregate the values",
				ir.VerbNames[w.s.Verb], e.Name, name(), set.Name, value.Describe(values.Value(a)), value.Describe(values.Value(b)))
		}
	}
	return nil
}

// targets is the distinct entities of one type that a statement applies to, in ascending order.
type targets struct {
	entity *catalog.Entity
	ids    []uint64 // row IDs
	rows   []int32  // for each, a row of the statement that names it
}

// targets returns those of an update, a rekey or a delete, by type.
func (w *write) targets() (all []targets, _ error) {
	refs := w.computed.Columns[len(w.computed.Columns)-1]
	rows := make([]int32, 0, w.computed.N)
	for i := range w.computed.N {
		if !refs.IsNull(i) {
			rows = append(rows, int32(i))
		}
	}
	slices.SortFunc(rows, func(a, b int32) int { return cmp.Or(cmp.Compare(refs.Words[a], refs.Words[b]), cmp.Compare(a, b)) })
	for i, row := range rows {
		tag, id := ir.Unref(refs.Words[row])
		e := w.Query.Types[tag]
		if len(all) == 0 || all[len(all)-1].entity != e {
			all = append(all, targets{entity: e})
		}
		t := &all[len(all)-1]
		if i == 0 || refs.Words[rows[i-1]] != refs.Words[row] {
			t.ids, t.rows = append(t.ids, id), append(t.rows, row)
		} else if err := w.agree(e, int(rows[i-1]), int(row), func() string { return w.quotedID(e, id) }); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// quotedID names a row in an error.
func (w *write) quotedID(e *catalog.Entity, row uint64) string {
	batch, err := w.take(e, []uint64{row}, &dataset.ReadOptions{Columns: []string{"id"}})
	if err != nil {
		return "(whose ID cannot be read)"
	}
	return strconv.Quote(batch.Column(0).ValueStr(0))
}

func (r *run) take(e *catalog.Entity, rows []uint64, opts *dataset.ReadOptions) (arrow.RecordBatch, error) {
	t, err := r.area.View().Table(r.ctx, e)
	if err != nil {
		return nil, err
	}
	return t.Dataset().Take(r.ctx, rows, opts)
}

// name adds to the mutation's rows a column that refers to a row of e for each.
func (w *write) name(e *catalog.Entity, ids []uint64) {
	refs, tag := vec.New(catalog.RefTo(e)), slices.Index(w.Query.Types, e)
	for _, id := range ids {
		refs.Words = append(refs.Words, ir.Ref(tag, id))
	}
	if w.rows == nil {
		w.rows = &query.Rows{N: 1}
	}
	w.rows.Columns, w.held = append(w.rows.Columns, refs), w.held+refs.Size(0, len(ids))
}
