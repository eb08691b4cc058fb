package op

import (
	"cmp"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// hit is a node or edge that a search found. Lists of hits have the best first.
type hit struct {
	row   uint64  // as the ranked variable holds it
	score float64 // the higher the better
}

// cutHits keeps the first k, and those that tie with the last of them.
func cutHits(hits []hit, k int) []hit {
	for k < len(hits) && hits[k].score == hits[k-1].score {
		k++
	}
	return hits[:min(k, len(hits))]
}

// topK returns the best k nodes under a ranking that is no rrf, and their ties. among, if
// it is not nil, holds the only nodes that count.
func (r *run) topK(e ir.Expr, k int, among *roaring64.Bitmap) (hits []hit, err error) {
	_, isNearest := e.(*ir.Nearest)
	if _, isText := e.(*ir.BM25); !isText && !isNearest {
		return r.topWeighted(e, k, among)
	}
	operands := ir.Operands(e)
	field := operands[0].(*ir.Prop)
	query, err := r.once(operands[1])
	if err != nil {
		return nil, err
	}
	err = r.Columns(field, func(col *table.Column, base uint64) error {
		rows := among
		if among != nil && field.Var.Entity == nil {
			rows = rowsAt(among, base)
		}
		if isNearest {
			searcher, target, err := r.vectors(field, col, query)
			if searcher == nil || err != nil {
				return err
			}
			found, err := searcher.Search(r.ctx, target, k, vector.Options{Filter: rows})
			for _, h := range found {
				hits = append(hits, hit{base | h.Row, -h.Distance})
			}
			return err
		}
		words, _ := query.(string)
		found, err := r.topText(e.(*ir.BM25), col, words, k, rows)
		hits = slices.Grow(hits, len(found))
		for _, h := range found {
			hits = append(hits, hit{base | h.Row, h.Score})
		}
		return err
	})
	if field.Var.Entity == nil {
		hits = cutHits(bestFirst(hits), k)
	}
	return hits, err
}

func (r *run) topText(e *ir.BM25, col *table.Column, words string, k int, among *roaring64.Bitmap) ([]fts.Hit, error) {
	searcher, err := col.Text(r.ctx)
	if err != nil {
		return nil, err
	}
	if !e.Web {
		return searcher.TopK(r.ctx, words, k, among)
	}
	web, err := searcher.Websearch(r.ctx, words)
	if err != nil {
		return nil, err
	}
	return web.TopK(r.ctx, k, among)
}

// rowsAt returns the row IDs of those references that are of the type with a base.
func rowsAt(refs *roaring64.Bitmap, base uint64) *roaring64.Bitmap {
	rows, it := roaring64.New(), refs.Iterator()
	for it.AdvanceIfNeeded(base); it.HasNext() && it.PeekNext() < base+ir.Ref(1, 0); {
		rows.Add(it.Next() - base)
	}
	return rows
}

func bestFirst(hits []hit) []hit {
	slices.SortFunc(hits, func(a, b hit) int { return cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(a.row, b.row)) })
	return hits
}

// topWeighted is topK for a weighted sum of bm25 scores. It scores every node that holds a term.
func (r *run) topWeighted(e ir.Expr, k int, among *roaring64.Bitmap) (hits []hit, err error) {
	v, nodes := ir.Ranked(e), r.newBatch()
	rows, err := r.selected(&plan.Step{Kind: plan.Text, Conds: []ir.Expr{ir.Found(e)}})
	if err != nil {
		return nil, err
	}
	rows = slices.DeleteFunc(rows, func(row uint64) bool { return among != nil && !among.Contains(row) })
	nodes.n, nodes.cols[v.Index] = len(rows), rows
	score, err := r.loner().compiler(nil).values(e)
	if err = cmp.Or(err, r.reserve("rank the nodes that it found", len(rows), 16)); err != nil {
		return nil, err
	}
	err = r.eachBatch(&nodes, func(b *batch, _ int) error {
		scores, err := score.eval(b, everyRow[:b.n])
		for i := 0; i < b.n && err == nil; i++ {
			if !scores.IsNull(i) {
				hits = append(hits, hit{b.cols[v.Index][i], scores.Float(i)})
			}
		}
		return err
	})
	return cutHits(bestFirst(hits), k), err
}

type amongKey struct{ ranking *plan.Ranking }

// best returns the first Depth matching nodes under e, and their ties.
func (r *run) best(ranking *plan.Ranking, e ir.Expr) ([]hit, error) {
	depth := int(min(int64(ranking.Depth), r.Len(ranking.Var)))
	if depth == 0 {
		return nil, nil
	}
	if ranking.Among == nil {
		return r.topK(e, depth, nil)
	}
	k := 1.5*float64(depth)/ranking.Share + 2
	for tries := 0; ranking.Verify != nil && tries < 2; tries, k = tries+1, 3*k {
		asked := max(int(min(k, float64(r.Len(ranking.Var)))), depth)
		hits, err := r.topK(e, asked, nil)
		if err != nil {
			return nil, err
		}
		exhausted := len(hits) < asked
		if hits, err = r.verify(ranking, hits); err != nil || exhausted || len(hits) >= depth {
			return cutHits(hits, depth), err
		}
		if len(hits) < depth/2 {
			break // it is not chance: the rows that match are not among the best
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
	counter, err := r.loner().counter(ranking.Verify)
	if err != nil {
		return nil, err
	}
	nodes := r.newBatch()
	nodes.n, nodes.cols[ranking.Var.Index] = len(hits), rowsOf(hits)
	err = r.eachBatch(&nodes, func(b *batch, begin int) error {
		counts, err := counter.count(b, everyRow[:b.n])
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
		if score, ok := ranking.Expr.(*ir.BM25); ok && len(hits) > 0 && len(hits) <= maxKeptScores {
			r.scored.Store(&scoredRows{score, hits})
		}
		return rowsOf(hits), err
	}
	fused, err := r.fusion(ranking)
	hits := make([]hit, 0, len(fused))
	for row, score := range fused {
		hits = append(hits, hit{row, score})
	}
	if bestFirst(hits); ranking.Keep > 0 {
		hits = cutHits(hits, ranking.Keep)
	}
	return rowsOf(hits), err
}

// scoredRows are the hits of a Ranked step, whose scores the sort and the result
// then need not work out again.
type scoredRows struct {
	expr *ir.BM25
	hits []hit
}

const maxKeptScores = 256

// fill sets out to the scores of some rows of a column, if it has them all. They come in
// about the order of the hits, so each is looked for from the one before.
func (s *scoredRows) fill(out *vec.Vec, column []uint64, rows []int32) bool {
	out.Reset()
	out.Words = slices.Grow(out.Words, len(rows))
	at := 0
	for _, i := range rows {
		for tried := 1; s.hits[at].row != column[i]; tried++ {
			if tried == len(s.hits) {
				return false
			}
			if at++; at == len(s.hits) {
				at = 0
			}
		}
		out.AppendFloat(s.hits[at].score)
	}
	return true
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
		return fused, r.reserve("fuse its rankings", len(fused), 32)
	})
}

// fused returns the evaluator of an rrf.
func (r *run) fused(e *ir.RRF) values {
	v, out := ir.Ranked(e), vec.New(e.Type())
	return &mapped{r.variable(v), func(nodes *vec.Vec) (*vec.Vec, error) {
		scores, err := r.fusion(r.Fusions[e])
		out.Reset()
		for i, ref := range nodes.Words {
			if nodes.IsNull(i) {
				out.AppendFloat(0)
			} else {
				out.AppendFloat(scores[heldAs(v, ref)])
			}
		}
		return out, err
	}}
}

// breakTies orders the hits of each score by ID.
func (r *run) breakTies(v *ir.Var, hits []hit) error {
	byID, base := r.idOrder(v.T), uint64(0)
	if v.Entity != nil {
		base = ir.Ref(r.Tag(v.Entity), 0)
	}
	for len(hits) > 0 {
		tied := cutHits(hits, 1)
		if hits = hits[len(tied):]; len(tied) == 1 {
			continue
		}
		refs := rebase(rowsOf(tied), base)
		compare, err := byID.of(refs)
		if err != nil {
			return err
		}
		order := counting[int32](nil, len(refs))
		slices.SortFunc(order, compare)
		for i, at := range order {
			tied[i].row = heldAs(v, refs[at])
		}
	}
	return nil
}
