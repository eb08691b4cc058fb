package op

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/vec"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// text returns the searcher of a field and the words to look for, which are
// none if the query is null.
func (r *run) text(field *ir.Prop, query ir.Expr) (*fts.Searcher, string, error) {
	col, err := r.Column(field)
	if err != nil {
		return nil, "", err
	}
	words, _ := r.Args.Value(query).(string)
	searcher, err := col.Text(r.ctx)
	return searcher, words, err
}

func (r *run) textMatches(e *ir.Search) (*roaring64.Bitmap, error) {
	return shared(r, e, func() (*roaring64.Bitmap, error) {
		searcher, words, err := r.text(e.Field, e.Query)
		switch {
		case err != nil:
			return nil, err
		case e.Edits != nil:
			return searcher.Fuzzy(r.ctx, words, r.Args.Edits(e))
		}
		return searcher.Match(r.ctx, words)
	})
}

func (r *run) textScores(field *ir.Prop, query ir.Expr, rows []uint64) ([]float64, error) {
	searcher, words, err := r.text(field, query)
	if err != nil {
		return nil, err
	}
	return searcher.Scores(r.ctx, words, rows)
}

// textTest is a search used as a filter. It asks the index about its first few
// rows, and for all that match once there are more.
type textTest struct {
	run     *run
	search  *ir.Search
	want    bool
	asked   int
	ids     []uint64
	matches *roaring64.Bitmap
}

func (t *textTest) keep(b *batch, rows []int32) (_ []int32, err error) {
	t.ids = appendAt(t.ids[:0], b.cols[t.search.Field.Var.Index], rows)
	if t.matches == nil {
		if t.asked += len(rows); t.asked < t.run.batchRows && t.search.Edits == nil {
			scores, err := t.run.textScores(t.search.Field, t.search.Query, t.ids)
			if err != nil {
				return nil, err
			}
			return keepIf(rows, func(i int) bool { return (scores[i] > 0) == t.want }), nil
		}
		if t.matches, err = t.run.textMatches(t.search); err != nil {
			return nil, err
		}
	}
	return keepIf(rows, func(i int) bool { return t.matches.Contains(t.ids[i]) == t.want }), nil
}

type embedKey struct {
	property *catalog.Property
	text     string
}

// vectors returns the searcher of a field and the vector to look for, or nils
// if the query is null.
func (r *run) vectors(e *ir.Nearest) (searcher *vector.Searcher, query []float32, err error) {
	switch given := r.Args.Value(e.Query).(type) {
	case []float32:
		query = given
	case string:
		query, err = shared(r, embedKey{e.Field.Property, given}, func() ([]float32, error) { return r.embed(e.Field, given) })
	}
	if query == nil || err != nil {
		return nil, nil, err
	}
	col, err := r.Column(e.Field)
	if err != nil {
		return nil, nil, err
	}
	searcher, err = col.Vectors(r.ctx)
	return searcher, query, err
}

func (r *run) embed(field *ir.Prop, text string) ([]float32, error) {
	where := fmt.Sprintf("nearest on %s.%s", field.Var.Entity.Name, field.Property.Name)
	if r.Embed == nil {
		return nil, fault.New(fault.Invalid, "%s was given text, but no embedding provider is configured; configure one, or pass a vector", where)
	}
	query, err := r.Embed(r.ctx, field.Property, text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", where, err)
	}
	if dim := field.Type().Dim; len(query) != dim {
		return nil, fault.New(fault.Invalid, "%s: the embedding has %d dimensions, and the property %d; use the model that made the stored vectors", where, len(query), dim)
	}
	return query, nil
}

// score is the value of bm25, nearest or rrf.
type score struct {
	run  *run
	expr ir.Expr
	v    int
	ids  []uint64
	out  *vec.Vec
}

func (s *score) eval(b *batch, rows []int32) (*vec.Vec, error) {
	s.ids = appendAt(s.ids[:0], b.cols[s.v], rows)
	scores, err := s.scores()
	s.out.Reset()
	for _, x := range scores {
		if math.IsNaN(x) {
			s.out.AppendNull()
		} else {
			s.out.Words = append(s.out.Words, vec.FloatWord(x))
		}
	}
	return s.out, err
}

// scores returns NaN for null.
func (s *score) scores() ([]float64, error) {
	switch e := s.expr.(type) {
	case *ir.BM25:
		return s.run.textScores(e.Field, e.Query, s.ids)
	case *ir.Nearest:
		searcher, query, err := s.run.vectors(e)
		if searcher == nil || err != nil {
			return slices.Repeat([]float64{math.NaN()}, len(s.ids)), err
		}
		return searcher.Distances(s.run.ctx, query, s.ids)
	}
	fused, err := s.run.fusion(s.run.Fusions[s.expr.(*ir.RRF)])
	scores := make([]float64, len(s.ids))
	for i, row := range s.ids {
		scores[i] = fused[row]
	}
	return scores, err
}

// hit is a node that a search found. Lists of hits have the best first.
type hit struct {
	row   uint64
	score float64
}

// cutHits keeps the first k, and those that tie with the last of them.
func cutHits(hits []hit, k int) []hit {
	for k < len(hits) && hits[k].score == hits[k-1].score {
		k++
	}
	return hits[:min(k, len(hits))]
}

// topK asks the index of a bm25 or a nearest for k nodes and their ties.
func (r *run) topK(e ir.Expr, k int, among *roaring64.Bitmap) (hits []hit, err error) {
	if e, ok := e.(*ir.BM25); ok {
		searcher, words, err := r.text(e.Field, e.Query)
		if err != nil {
			return nil, err
		}
		found, err := searcher.TopK(r.ctx, words, k, among)
		for _, h := range found {
			hits = append(hits, hit{h.Row, h.Score})
		}
		return hits, err
	}
	searcher, query, err := r.vectors(e.(*ir.Nearest))
	if searcher == nil || err != nil {
		return nil, err
	}
	found, err := searcher.Search(r.ctx, query, k, vector.Options{Filter: among})
	for _, h := range found {
		hits = append(hits, hit{h.Row, h.Distance})
	}
	return hits, err
}

type amongKey struct{ ranking *plan.Ranking }

// best returns the first Depth matching nodes under e, and their ties.
func (r *run) best(ranking *plan.Ranking, e ir.Expr) ([]hit, error) {
	depth := int(min(int64(ranking.Depth), r.Tables[ranking.Var.Index].Len()))
	if depth == 0 {
		return nil, nil
	}
	if ranking.Among == nil {
		return r.topK(e, depth, nil)
	}
	if ranking.Verify != nil {
		k := int(min(1.5*float64(depth)/ranking.Share+2, float64(r.Tables[ranking.Var.Index].Len())))
		hits, err := r.topK(e, max(k, depth), nil)
		if err != nil {
			return nil, err
		}
		exhausted := len(hits) < k
		if hits, err = r.verify(ranking, hits); err != nil || exhausted || len(hits) >= depth {
			return cutHits(hits, depth), err
		}
	}
	among, err := shared(r, amongKey{ranking}, func() (*roaring64.Bitmap, error) {
		rows, err := r.rows(ranking.Among)
		return roaring64.BitmapOf(rows...), err
	})
	if err != nil || among.IsEmpty() {
		return nil, err
	}
	return r.topK(e, depth, among)
}

// verify keeps the hits that match.
func (r *run) verify(ranking *plan.Ranking, hits []hit) (kept []hit, err error) {
	w := &worker{job: &job{run: r}}
	counter, err := w.counter(ranking.Verify)
	if err != nil {
		return nil, err
	}
	nodes := r.newBatch()
	nodes.n, nodes.cols[ranking.Var.Index] = len(hits), rowsOf(hits)
	err = r.eachBatch(&nodes, func(b *batch, begin int) error {
		counts, err := counter.count(b, counting(nil, b.n))
		for i, n := range counts {
			if n > 0 {
				kept = append(kept, hits[begin+i])
			}
		}
		return err
	})
	return kept, err
}

func rowsOf(hits []hit) []uint64 {
	rows := make([]uint64, len(hits))
	for i, h := range hits {
		rows[i] = h.row
	}
	return rows
}

// ranked returns the rows of a Ranked step.
func (r *run) ranked(ranking *plan.Ranking) ([]uint64, error) {
	if _, ok := ranking.Expr.(*ir.RRF); !ok {
		hits, err := r.best(ranking, ranking.Expr)
		return rowsOf(hits), err
	}
	fused, err := r.fusion(ranking)
	hits := make([]hit, 0, len(fused))
	for row, score := range fused {
		hits = append(hits, hit{row, score})
	}
	slices.SortFunc(hits, func(a, b hit) int { return cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(a.row, b.row)) })
	if ranking.Keep > 0 {
		hits = cutHits(hits, ranking.Keep)
	}
	return rowsOf(hits), err
}

// fusion returns the score of each node that a ranking of an rrf keeps.
func (r *run) fusion(ranking *plan.Ranking) (map[uint64]float64, error) {
	return shared(r, ranking, func() (map[uint64]float64, error) {
		rrf := ranking.Expr.(*ir.RRF)
		fused := map[uint64]float64{}
		for _, e := range rrf.Rankings {
			hits, err := r.best(ranking, e)
			if err == nil {
				err = r.breakTies(ranking.Var, hits)
			}
			if err != nil {
				return nil, err
			}
			for i, h := range hits[:min(len(hits), ranking.Depth)] {
				fused[h.row] += 1 / (float64(r.Args.K(rrf)) + float64(i+1))
			}
		}
		return fused, r.reserve("fuse two rankings", len(fused), 32)
	})
}

// breakTies orders the hits of each score by ID.
func (r *run) breakTies(v *ir.Var, hits []hit) error {
	ids, err := r.property(plan.IDOf(v))
	for len(hits) > 0 && err == nil {
		tied := cutHits(hits, 1)
		if hits = hits[len(tied):]; len(tied) == 1 {
			continue
		}
		rows := rowsOf(tied)
		var names *vec.Vec
		if names, err = ids.fetch(rows); err == nil {
			order := counting(nil, len(rows))
			slices.SortFunc(order, func(i, j int32) int { return strings.Compare(names.Strings[i], names.Strings[j]) })
			for i, at := range order {
				tied[i].row = rows[at]
			}
		}
	}
	return err
}
