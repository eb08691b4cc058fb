package op

import (
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// highlighting evaluates highlight. It goes type by type, since each may give the
// property an analyzer of its own.
type highlighting struct {
	run      *run
	expr     *ir.Highlight
	operands []values // the entities, their texts and the queries
	results  []*vec.Vec
	splitter *splitter
}

func (c compiler) highlight(e *ir.Highlight) (values, error) {
	h := &highlighting{run: c.run, expr: e}
	operands, err := c.all([]ir.Expr{e.Field, e.Query})
	h.operands = append([]values{c.variable(e.Field.Var)}, operands...)
	h.splitter = c.splitter(e.Type(), nil, h.prepare)
	return h, err
}

func (h *highlighting) eval(b *batch, rows []int32) (_ *vec.Vec, err error) {
	if h.results, err = evalAll(h.results, h.operands, b, rows); err != nil {
		return nil, err
	}
	return h.splitter.split(h.results[0])
}

func (h *highlighting) prepare(e *catalog.Entity) (ofType, error) {
	p := e.Property(h.expr.Field.Name)
	if p == nil {
		return nil, nil
	}
	analyzer, err := fts.AnalyzerNamed(p.Analyzer)
	out := vec.New(h.expr.Type())
	before, after := h.expr.Before.Value.(string), h.expr.After.Value.(string)
	var highlighter *fts.Highlighter
	var query string // that highlighter is of
	return func(_ []uint64, at []int32) (*vec.Vec, error) {
		out.Reset()
		texts, queries := h.results[1], h.results[2]
		for _, i := range at {
			if err := h.run.ctx.Err(); err != nil {
				return nil, err
			}
			if texts.IsNull(int(i)) || queries.IsNull(int(i)) {
				out.AppendNull()
				continue
			}
			if highlighter == nil || query != queries.Strings[i] {
				query = queries.Strings[i]
				highlighter = analyzer.Highlighter(query)
			}
			out.Append(highlighter.Snippet(texts.Strings[i], before, after))
		}
		return out, nil
	}, err
}
