package op

import (
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// merger puts together the values of the branches of a choice.
type merger struct {
	out     *vec.Vec
	sources []source // by place in the rows asked about
}

// source is where the value of a row is. With no values it is null.
type source struct {
	values *vec.Vec
	at     int
}

func (m *merger) merged() *vec.Vec {
	m.out.Reset()
	for _, s := range m.sources {
		if s.values == nil {
			m.out.AppendNull()
		} else {
			m.out.AppendFrom(s.values, s.at)
		}
	}
	return m.out
}

// branches evaluates an if. Each branch sees only the rows that take it.
type branches struct {
	merger
	cond      test
	then      values
	otherwise values
	taken     []int32
	rest      []int32
}

func (c compiler) branches(e *ir.If) (values, error) {
	both, err := c.all([]ir.Expr{e.Then, e.Else})
	if err != nil {
		return nil, err
	}
	cond, err := c.test(e.Cond, true)
	return &branches{merger: merger{out: vec.New(e.T)}, cond: cond, then: both[0], otherwise: both[1]}, err
}

func (x *branches) eval(b *batch, rows []int32) (*vec.Vec, error) {
	x.taken = append(x.taken[:0], rows...)
	taken, err := x.cond.keep(b, x.taken)
	switch {
	case err != nil:
		return nil, err
	case len(taken) == len(rows):
		return x.then.eval(b, rows)
	case len(taken) == 0:
		return x.otherwise.eval(b, rows)
	}
	x.rest = without(append(x.rest[:0], rows...), taken)
	var yes, no source
	if yes.values, err = x.then.eval(b, taken); err != nil {
		return nil, err
	}
	if no.values, err = x.otherwise.eval(b, x.rest); err != nil {
		return nil, err
	}
	x.sources = x.sources[:0]
	for _, row := range rows {
		next := &no
		if yes.at < len(taken) && taken[yes.at] == row {
			next = &yes
		}
		x.sources = append(x.sources, *next)
		next.at++
	}
	return x.merged(), nil
}

// coalesce gives each argument only the rows for which those before it were null.
type coalesce struct {
	merger
	args         []values
	rest, places []int32
}

func (x *coalesce) eval(b *batch, rows []int32) (*vec.Vec, error) {
	x.rest, x.places = append(x.rest[:0], rows...), counting(x.places, len(rows))
	x.sources = sized(x.sources, len(rows))
	clear(x.sources)
	for k := 0; k < len(x.args) && len(x.rest) > 0; k++ {
		found, err := x.args[k].eval(b, x.rest)
		if err != nil || len(x.rest) == len(rows) && !found.HasNulls() {
			return found, err
		}
		n := 0
		for at, place := range x.places[:len(x.rest)] {
			if found.IsNull(at) {
				x.rest[n], x.places[n] = x.rest[at], place
				n++
			} else {
				x.sources[place] = source{found, at}
			}
		}
		x.rest = x.rest[:n]
	}
	return x.merged(), nil
}

// truth is a condition as a value.
type truth struct {
	yes, no     test // no is nil if the condition is never null
	tried, rest []int32
	out         vec.Vec
}

func (c compiler) truth(e ir.Expr) (_ values, err error) {
	t := &truth{out: vec.Vec{Kind: catalog.Bool}}
	if t.yes, err = c.test(e, true); err == nil && e.Type().Nullable {
		t.no, err = c.test(e, false)
	}
	return t, err
}

func (t *truth) eval(b *batch, rows []int32) (*vec.Vec, error) {
	t.tried = append(t.tried[:0], rows...)
	yes, err := t.yes.keep(b, t.tried)
	t.rest = without(append(t.rest[:0], rows...), yes)
	no := t.rest
	if err == nil && t.no != nil && len(no) > 0 {
		no, err = t.no.keep(b, no)
	}
	t.out.Reset()
	for _, i := range rows {
		switch {
		case len(yes) > 0 && yes[0] == i:
			t.out.AppendBool(true)
			yes = yes[1:]
		case len(no) > 0 && no[0] == i:
			t.out.AppendBool(false)
			no = no[1:]
		default:
			t.out.AppendNull()
		}
	}
	return &t.out, err
}
