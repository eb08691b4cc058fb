package op

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// searching evaluates search, fuzzy, websearch, bm25 or nearest.
type searching struct {
	run   *run
	expr  ir.Expr
	field *ir.Prop
	query ir.Expr
	known vec.Vec // the scores that a Ranked step has worked out

	// These are made when first needed, which for a ranking is often never.
	nodes    values
	splitter *splitter

	queries values   // nil if the query is the same for every row
	asked   *vec.Vec // its values for the rows being evaluated
}

func (c compiler) search(e ir.Expr) (_ values, err error) {
	operands := ir.Operands(e)
	s := &searching{run: c.run, expr: e, field: operands[0].(*ir.Prop), query: operands[1]}
	s.known.Init(e.Type())
	if !c.Args.Known(s.query) {
		s.queries, err = c.values(s.query)
	}
	return s, err
}

func (s *searching) eval(b *batch, rows []int32) (*vec.Vec, error) {
	if scored := s.run.scored.Load(); scored != nil && scored.expr == s.expr && scored.fill(&s.known, b.cols[s.field.Var.Index], rows) {
		return &s.known, nil
	}
	if s.splitter == nil {
		var missing any
		switch s.expr.(type) {
		case *ir.Search:
			missing = false
		case *ir.BM25:
			missing = 0.0
		}
		s.nodes, s.splitter = s.run.variable(s.field.Var), s.run.splitter(s.expr.Type(), missing, s.prepare)
	}
	nodes, err := s.nodes.eval(b, rows)
	if err == nil && s.queries != nil {
		s.asked, err = s.queries.eval(b, rows)
	}
	if err != nil {
		return nil, err
	}
	return s.splitter.split(nodes)
}

// prepare returns the search of one type. It takes each run of rows with one query together.
func (s *searching) prepare(e *catalog.Entity) (ofType, error) {
	if e.Property(s.field.Name) == nil {
		return nil, nil
	}
	col, err := s.run.Table(e).Column(s.field.Name)
	one := &columnSearch{searching: s, col: col, out: vec.New(s.expr.Type())}
	return func(rows []uint64, at []int32) (_ *vec.Vec, err error) {
		one.out.Reset()
		if s.queries == nil {
			return one.out, one.append(s.run.Args.Value(s.query), rows)
		}
		for len(rows) > 0 && err == nil {
			n := 1
			for n < len(rows) && vec.Compare(s.asked, int(at[0]), s.asked, int(at[n])) == 0 {
				n++
			}
			err = one.append(s.asked.Value(int(at[0])), rows[:n])
			rows, at = rows[n:], at[n:]
		}
		return one.out, err
	}, err
}

type columnSearch struct {
	*searching
	col *table.Column
	out *vec.Vec

	// A search that is a test asks the index about its first few rows, and for all
	// that match once there are more.
	tested  int
	matches *roaring64.Bitmap
	words   string // that matches is of

	web      *fts.Websearch
	webWords string
}

// append adds the values of some rows for one query.
func (s *columnSearch) append(query any, rows []uint64) error {
	r := s.run
	if _, ok := s.expr.(*ir.Nearest); ok {
		searcher, target, err := r.vectors(s.field, s.col, query)
		distances := slices.Repeat([]float64{math.NaN()}, len(rows))
		if searcher != nil && err == nil {
			distances, err = searcher.Distances(r.ctx, target, rows)
		}
		for _, d := range distances {
			if math.IsNaN(d) {
				s.out.AppendNull()
			} else {
				s.out.AppendFloat(d)
			}
		}
		return err
	}
	words, _ := query.(string)
	search, isTest := s.expr.(*ir.Search)
	if s.tested += len(rows); isTest && (search.Edits != nil || s.queries == nil && s.tested >= r.batchRows) {
		return s.appendMatches(search, words, rows)
	}
	searcher, err := s.col.Text(r.ctx)
	if err != nil {
		return err
	}
	if score, _ := s.expr.(*ir.BM25); isTest && search.Web || score != nil && score.Web {
		return s.appendWeb(searcher, words, rows, isTest)
	}
	scores, err := searcher.Scores(r.ctx, words, rows)
	for _, score := range scores {
		if isTest {
			s.out.AppendBool(score > 0)
		} else {
			s.out.AppendFloat(score)
		}
	}
	return err
}

// appendWeb adds whether each row matches a websearch, or else its score.
func (s *columnSearch) appendWeb(searcher *fts.Searcher, words string, rows []uint64, isTest bool) (err error) {
	ctx := s.run.ctx
	if s.web == nil || s.webWords != words {
		if s.web, err = searcher.Websearch(ctx, words); err != nil {
			return err
		}
		s.webWords = words
	}
	if !isTest {
		scores, err := s.web.Scores(ctx, rows)
		for _, score := range scores {
			s.out.AppendFloat(score)
		}
		return err
	}
	matches, err := s.web.Match(ctx, roaring64.BitmapOf(rows...))
	for _, row := range rows {
		s.out.AppendBool(matches.Contains(row))
	}
	return err
}

func (s *columnSearch) appendMatches(search *ir.Search, words string, rows []uint64) (err error) {
	switch {
	case s.matches != nil && s.words == words:
	case s.queries == nil:
		s.matches, err = s.run.steadyMatches(search, s.col)
	default:
		s.matches, err = s.run.textMatches(search, s.col, words)
	}
	if s.words = words; err != nil {
		return err
	}
	for _, row := range rows {
		s.out.AppendBool(s.matches.Contains(row))
	}
	return nil
}

func (r *run) textMatches(e *ir.Search, col *table.Column, words string) (*roaring64.Bitmap, error) {
	searcher, err := col.Text(r.ctx)
	switch {
	case err != nil:
		return nil, err
	case e.Edits != nil:
		return searcher.Fuzzy(r.ctx, words, r.Args.Edits(e))
	case !e.Web:
		return searcher.Match(r.ctx, words)
	}
	web, err := searcher.Websearch(r.ctx, words)
	if err != nil {
		return nil, err
	}
	return web.Match(r.ctx, nil)
}

// steadyMatches is textMatches for a search whose query is the same for every row.
func (r *run) steadyMatches(e *ir.Search, col *table.Column) (*roaring64.Bitmap, error) {
	type matchesKey struct {
		search *ir.Search
		col    *table.Column
	}
	return shared(r, matchesKey{e, col}, func() (*roaring64.Bitmap, error) {
		query, err := r.once(e.Query)
		if err != nil {
			return nil, err
		}
		words, _ := query.(string)
		return r.textMatches(e, col, words)
	})
}

type embedKey struct {
	property *catalog.Property
	text     string
}

// vectors returns the searcher of a column and the vector to look for, or nils if the query is null.
func (r *run) vectors(field *ir.Prop, col *table.Column, query any) (searcher *vector.Searcher, target []float32, err error) {
	switch given := query.(type) {
	case []float32:
		target = given
	case string:
		p := col.Property()
		target, err = shared(r, embedKey{p, given}, func() ([]float32, error) {
			if given == "" {
				return nil, fault.New(fault.Invalid, "nearest cannot search %s for an empty text", p.Name)
			}
			vectors, err := r.embed("nearest on "+strings.TrimSuffix(field.Var.T.String(), "?")+"."+p.Name, p, []string{given}, false)
			if err != nil {
				return nil, err
			}
			return vectors[0], r.reserve("hold the vectors that it looks for", p.Type.Dim+len(given), 4)
		})
	}
	if target == nil || err != nil {
		return nil, nil, err
	}
	if searcher, err = col.Vectors(r.ctx); err == nil && searcher.Empty() {
		r.Warnings.noVectors(col)
	}
	return searcher, target, err
}

func (r *run) embed(where string, p *catalog.Property, texts []string, stored bool) ([][]float32, error) {
	if r.Embed == nil {
		return nil, fault.New(fault.Invalid, "%s was given text, but no embedding provider is configured; configure one, or pass a vector", where)
	}
	vectors, err := r.Embed(r.ctx, p, texts, stored)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", where, err)
	}
	for _, v := range vectors {
		if len(v) != p.Type.Dim {
			return nil, fault.New(fault.Invalid, "%s: the embedding has %d dimensions, and the property %d; use the model that made the stored vectors", where, len(v), p.Type.Dim)
		}
	}
	return vectors, nil
}

// embedder maps texts to their vectors, asking for each distinct text of a batch once.
func (r *run) embedder(e *ir.Embed) mapper {
	out := vec.New(e.Type())
	known := map[string][]float32{} // of the batch before, so that a constant is embedded once
	return func(texts *vec.Vec) (*vec.Vec, error) {
		vectors := map[string][]float32{}
		var missing []string
		for _, text := range texts.Strings {
			if _, listed := vectors[text]; text != "" && !listed {
				if vectors[text] = known[text]; known[text] == nil {
					missing = append(missing, text)
				}
			}
		}
		if missing != nil {
			made, err := r.embed("embed", e.For, missing, e.Stored)
			if err != nil {
				return nil, err
			}
			for i, text := range missing {
				vectors[text] = made[i]
			}
		}
		known = vectors
		out.Reset()
		for _, text := range texts.Strings {
			if text == "" {
				out.AppendNull()
			} else {
				out.Append(vectors[text])
			}
		}
		return out, nil
	}
}
