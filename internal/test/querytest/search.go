package querytest

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/test/textmodel"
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

func (v *evaluator) finds(text, query string, fuzzy bool, most int) bool {
	for _, wanted := range v.terms(query, fuzzy) {
		for _, term := range v.terms(text, fuzzy) {
			if edits([]rune(wanted), []rune(term), most) {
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
func (v *evaluator) bm25(t *table, text, query string) (score float64) {
	var documents, length float64
	holding := map[string]float64{}
	for _, row := range t.rows {
		if text, ok := row.cells["note"].(string); ok {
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

// search evaluates a search function other than rrf.
func (v *evaluator) search(e *expr, x []any) any {
	node, _ := v.eval(e.args[0].args[0]).(*row)
	switch unknown := slices.ContainsFunc(x, null); {
	case e.op == "nearest" && unknown:
		return nil
	case e.op == "nearest":
		// This is the index's own function, because which distances tie depends on
		// its rounding. Its package checks it against the definitions.
		return vector.Distance(vector.Metric(node.table.metric), x[0].([]float32), x[1].([]float32))
	case e.op == "bm25" && unknown:
		return 0.0
	case e.op == "bm25":
		return v.bm25(node.table, x[0].(string), x[1].(string))
	case unknown:
		return false
	case e.op == "websearch":
		return textmodel.Parse(x[1].(string)).Matches(textmodel.Read(x[0].(string)))
	case e.op != "fuzzy":
		return v.finds(x[0].(string), x[1].(string), false, 0)
	case len(x) == 2:
		return v.finds(x[0].(string), x[1].(string), true, 2)
	}
	return v.finds(x[0].(string), x[1].(string), true, int(x[2].(int64)))
}

// found reports whether a ranking finds a node to which it gave a score.
func found(ranking *expr, score any) bool {
	return score != nil && (ranking.target().op == "nearest" || score != 0.0)
}

// fusion ranks the nodes of the stage's matches. No table has the 100 rows at
// which a ranking is cut off.
func (v *evaluator) fusion(e *expr) map[*row]any {
	if v.computed[e] != nil {
		return v.computed[e]
	}
	defer func(values []any) { v.values = values }(v.values)
	rankings, k := e.args, int64(60)
	if last := len(rankings) - 1; !rankings[last].ranking() {
		rankings, k = rankings[:last], v.eval(rankings[last]).(int64)
	}
	fused := map[*row]any{}
	for _, ranking := range rankings {
		scores := map[*row]float64{}
		for _, m := range v.matches {
			v.values, v.vague = m.values, v.vague || m.doubtful
			if score, ok := v.eval(ranking).(float64); ok && found(ranking, score) {
				if ranking.op != "nearest" {
					score = -score
				}
				scores[m.values[e.uses()[0]].(*row)] = score
			}
		}
		best := func(a, b *row) int { return cmp.Or(cmp.Compare(scores[a], scores[b]), compare(a, b)) }
		for i, n := range slices.SortedFunc(maps.Keys(scores), best) {
			sum, _ := fused[n].(float64)
			fused[n] = sum + 1/float64(k+int64(i)+1)
		}
	}
	v.computed[e] = fused
	return fused
}
