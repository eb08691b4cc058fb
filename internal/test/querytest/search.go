package querytest

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// terms splits text as the default analyzer does, which is all that a World uses.
func (w *World) terms(text string, unstemmedToo bool) []string {
	key := analysis{text, unstemmedToo}
	if terms, ok := w.analysed[key]; ok {
		return terms
	}
	if w.analysed[key] = w.analyzer.Terms(text); unstemmedToo {
		w.analysed[key] = w.analyzer.Forms(text)
	}
	return w.analysed[key]
}

type analysis struct {
	text         string
	unstemmedToo bool
}

func (v *evaluator) finds(e *ir.Search, text, query string) bool {
	for _, wanted := range v.terms(query, e.Edits != nil) {
		for _, term := range v.terms(text, e.Edits != nil) {
			if edits([]rune(wanted), []rune(term), v.args.Edits(e)) {
				return true
			}
		}
	}
	return false
}

// edits reports whether at most so many turn a into b.
func edits(a, b []rune, most int) bool {
	switch {
	case most < 0:
		return false
	case len(a) == 0 || len(b) == 0:
		return len(a)+len(b) <= most
	case a[0] == b[0]:
		return edits(a[1:], b[1:], most)
	}
	return edits(a[1:], b[1:], most-1) || edits(a[1:], b, most-1) || edits(a, b[1:], most-1)
}

// bm25 is the textbook formula, with k1 = 1.2 and b = 0.75.
func (v *evaluator) bm25(field *ir.Prop, text, query string) (score float64) {
	var documents, length float64
	holding := map[string]float64{}
	for _, row := range v.rows[field.Var.Entity] {
		if text, ok := row[field.Property.Column].(string); ok {
			documents++
			length += float64(len(v.terms(text, false)))
			for _, term := range unique(v.terms(text, false)) {
				holding[term]++
			}
		}
	}
	terms := v.terms(text, false)
	for _, wanted := range unique(v.terms(query, false)) {
		uses := float64(len(slices.DeleteFunc(slices.Clone(terms), func(t string) bool { return t != wanted })))
		if uses > 0 {
			rarity := math.Log(1 + (documents-holding[wanted]+0.5)/(holding[wanted]+0.5))
			score += rarity * 2.2 * uses / (uses + 1.2*(0.25+0.75*float64(len(terms))*documents/length))
		}
	}
	return score
}

func unique(terms []string) []string { return slices.Compact(slices.Sorted(slices.Values(terms))) }

// distance is the index's own function, because which distances tie depends on
// its rounding. Its package checks it against the definitions.
func distance(metric catalog.Metric, a, b []float32) float64 {
	return vector.Distance(vector.Metric(metric), a, b)
}

// found reports whether a search function finds a node to which it gave a score.
func found(e ir.Expr, score any) bool {
	_, isDistance := e.(*ir.Nearest)
	return score != nil && (isDistance || score != 0.0)
}

func (v *evaluator) fusion(e *ir.RRF) map[string]float64 {
	if v.fused[e] != nil {
		return v.fused[e]
	}
	v.fused[e] = map[string]float64{}
	limit, _ := v.args.Limit(v.read)
	for _, ranking := range e.Rankings {
		scores := map[string]any{}
		var ids []string
		for _, m := range v.matches {
			if score := v.eval(ranking, m); found(ranking, score) {
				ids = append(ids, m[e.Var().Index].id())
				scores[ids[len(ids)-1]] = score
			}
		}
		sign := 1
		if _, ok := ranking.(*ir.BM25); ok {
			sign = -1
		}
		ids = unique(ids)
		slices.SortFunc(ids, func(a, b string) int { return cmp.Or(sign*value.Compare(scores[a], scores[b]), strings.Compare(a, b)) })
		for i, id := range ids[:min(int64(len(ids)), max(limit, ir.RRFDepth))] {
			v.fused[e][id] += 1 / float64(v.args.K(e)+int64(i)+1)
		}
	}
	return v.fused[e]
}
