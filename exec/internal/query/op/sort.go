package op

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// sorter is one worker's rows of a Sort. It holds their variables, and no property.
// Under a limit it cuts them back whenever they are twice too many, and from
// then on admits only rows that beat the last it kept.
type sorter struct {
	*worker
	step  *plan.Step
	limit int
	keys  []sortKey

	// holding evaluates plan.Output.Held, and whole is the input with those values.
	holding []values
	whole   batch
	results []*vec.Vec

	rows, spare batch
	hasBar      bool
	tied, ahead []int32
	lease       lease
}

type sortKey struct {
	expr   ir.Expr
	sign   int      // -1 if descending
	values values   // made when first needed, which for most tie-breakers is never
	bar    *vec.Vec // the value of the last row kept
}

func (w *worker) sorter(step *plan.Step) (s *sorter, err error) {
	out := step.Output
	s = &draw(w.stock.sorters[:], &w.stock.drawn.sorters, 1)[0]
	*s = sorter{
		worker: w, step: step, limit: int(min(out.End(), maxRows)), keys: make([]sortKey, len(out.Order)),
		rows: w.newBatch(), spare: w.newBatch(), lease: w.lease("sort its rows"),
	}
	for i, o := range out.Order {
		if s.keys[i] = (sortKey{expr: o.Expr, sign: 1}); o.Desc {
			s.keys[i].sign = -1
		}
	}
	if len(out.Held) > len(out.Aggregates) {
		s.holding, err = compiler{w, step.Subs, out.Held[:len(out.Aggregates)]}.all(out.Held)
	}
	return s, err
}

func (s *sorter) eval(key *sortKey, b *batch, rows []int32) (_ *vec.Vec, err error) {
	if key.values == nil {
		if key.values, err = (compiler{worker: s.worker, held: s.step.Output.Held}).values(key.expr); err != nil {
			return nil, err
		}
	}
	return key.values.eval(b, rows)
}

func (s *sorter) push(in *batch) (err error) {
	if s.holding == nil {
		return s.admit(in)
	}
	if s.results, err = evalAll(s.results, s.holding, in, everyRow[:in.n]); err != nil {
		return err
	}
	s.whole = *in
	s.whole.held, s.whole.heldAt = s.results, everyPosition[:in.n]
	return s.admit(&s.whole)
}

// admit takes the rows that may be within the limit.
func (s *sorter) admit(in *batch) error {
	if s.limit == 0 {
		return nil // there would be no last row to serve as the bar
	}
	s.tied = counting(s.tied, in.n)
	admitted := s.tied
	if s.hasBar {
		var err error
		if admitted, err = s.beatBar(in); err != nil || len(admitted) == 0 {
			return err
		}
	}
	s.rows.add(in, s.step.Uses, admitted)
	// Sorting takes a second copy of the rows, an entry and a key value for each row.
	if err := s.lease.resizeWith(s.rows.n, 16*int64(s.step.Uses.Len())+48, 2*s.rows.bytes); err != nil {
		return err
	}
	if s.rows.n/2 < max(s.limit, s.batchRows/8) && (s.rows.n/2 < s.limit || s.rows.bytes < partBytes) {
		return nil
	}
	if err := s.arrange(); err != nil {
		return err
	}
	return s.raiseBar()
}

// beatBar returns the rows of in that sort before the bar. It fetches each key
// only for the rows that those before it left undecided.
func (s *sorter) beatBar(in *batch) ([]int32, error) {
	s.ahead = s.ahead[:0]
	tied := s.tied
	for k := 0; k < len(s.keys) && len(tied) > 0; k++ {
		key := &s.keys[k]
		cells, err := s.eval(key, in, tied)
		if err != nil {
			return nil, err
		}
		if cells.HasWords() && !cells.HasNulls() && !key.bar.HasNulls() {
			tied = s.beatWord(tied, cells.Words, key)
			continue
		}
		tied = keepIf(tied, func(i int) bool {
			order := vec.Compare(cells, i, key.bar, 0)
			if order*key.sign < 0 {
				s.ahead = append(s.ahead, tied[i])
			}
			return order == 0
		})
	}
	return s.ahead, nil
}

// beatWord is the work of beatBar for one key that has no nulls and is made of words.
func (s *sorter) beatWord(rows []int32, words []uint64, key *sortKey) (tied []int32) {
	flip := uint64(key.sign >> 1)
	bar, tied := key.bar.Words[0]^flip, rows[:0]
	for i, word := range words[:len(rows)] {
		switch word ^= flip; {
		case word > bar:
		case word < bar:
			s.ahead = append(s.ahead, rows[i])
		default:
			tied = append(tied, rows[i])
		}
	}
	return tied
}

func (s *sorter) raiseBar() error {
	for k := range s.keys {
		key := &s.keys[k]
		cells, err := s.eval(key, &s.rows, []int32{int32(s.rows.n - 1)})
		if err != nil {
			return err
		}
		key.bar = cells.Copy(0, 1)
	}
	s.hasBar = true
	return nil
}

// span is a range of places in an order whose rows are equal on every key so far.
type span struct{ begin, end int }

// entry is a row being sorted by one key.
type entry struct {
	prefix uint64
	at     int32 // its place among the values of the key
}

// arrange sorts the rows and drops those past the limit. It sorts by one key at
// a time, and by the next only where that leaves ties within the limit, so the
// IDs that break ties are seldom fetched.
func (s *sorter) arrange() error {
	order := counting[int32](nil, s.rows.n)
	var ties []span
	if len(order) > 1 {
		ties = []span{{0, len(order)}}
	}
	var rows []int32
	for k := 0; k < len(s.keys) && len(ties) > 0; k++ {
		rows = rows[:0]
		for _, tie := range ties {
			rows = append(rows, order[tie.begin:tie.end]...)
		}
		cells, err := s.eval(&s.keys[k], &s.rows, rows)
		if err != nil {
			return err
		}
		if ties, err = s.refine(order, ties, rows, cells, s.keys[k].sign); err != nil {
			return err
		}
	}
	s.spare.reset()
	s.spare.add(&s.rows, s.step.Uses, order[:min(s.limit, len(order))])
	s.rows, s.spare = s.spare, s.rows
	return nil
}

// refine sorts each of ties by a key, and returns the ties that remain. rows are
// those of the ties, end to end, and cells their values.
func (s *sorter) refine(order []int32, ties []span, rows []int32, cells *vec.Vec, sign int) (left []span, err error) {
	entries := make([]entry, len(rows))
	for i := range entries {
		entries[i] = entry{cells.Prefix(i), int32(i)}
		if sign < 0 {
			entries[i].prefix = ^entries[i].prefix
		}
	}
	plain := cells.HasWords() && !cells.HasNulls()
	compared := 0
	compare := func(a, b entry) int {
		if compared++; compared%(64*maxBatch) == 0 && err == nil {
			err = s.ctx.Err()
		}
		switch {
		case err != nil:
			return 0 // which ends the sort in linear time
		case a.prefix != b.prefix || plain:
			return cmp.Compare(a.prefix, b.prefix)
		}
		return sign * vec.Compare(cells, int(a.at), cells, int(b.at))
	}
	for _, tie := range ties {
		part := entries[:tie.end-tie.begin]
		entries = entries[len(part):]
		contenders := leastFirst(part, s.limit-tie.begin)
		slices.SortFunc(contenders, compare)
		for i, e := range part {
			order[tie.begin+i] = rows[e.at]
		}
		part = contenders
		for begin, end := 0, 1; begin < len(part) && tie.begin+begin < s.limit; begin, end = end, end+1 {
			for end < len(part) && compare(part[begin], part[end]) == 0 {
				end++
			}
			if end-begin > 1 {
				left = append(left, span{tie.begin + begin, tie.begin + end})
			}
		}
	}
	return left, err
}

// leastFirst moves to the front some entries among which are the n least, and all that tie
// with one of those, and returns them.
func leastFirst(entries []entry, n int) []entry {
	for n < len(entries)/2 {
		a, b, c := entries[0].prefix, entries[len(entries)/2].prefix, entries[len(entries)-1].prefix
		pivot, kept := max(min(a, b), min(max(a, b), c)), 0
		for i, e := range entries {
			if e.prefix <= pivot {
				entries[i], entries[kept] = entries[kept], e
				kept++
			}
		}
		if kept < n || kept > len(entries)-len(entries)/16-1 {
			break
		}
		entries = entries[:kept]
	}
	return entries
}

// sort runs a Sort step.
func (r *run) sort(step *plan.Step) (*batch, error) {
	var parts []*sorter
	j := job{run: r, reads: step.Uses, newSink: func(w *worker) (operator, error) {
		s, err := w.sorter(step)
		parts = append(parts, s)
		return r.Profile.entering(step, s), err
	}}
	if err := j.drive(step.Input); err != nil {
		return nil, err
	}
	defer r.Profile.start(step)()
	all := parts[0]
	for _, other := range parts[1:] {
		other.lease.release()
		if err := r.eachBatch(&other.rows, func(b *batch, _ int) error { return all.admit(b) }); err != nil {
			return nil, err
		}
		other.rows, other.spare = batch{}, batch{}
	}
	if err := all.arrange(); err != nil {
		return nil, err
	}
	kept := r.newBatch()
	kept.slice(&all.rows, int(min(step.Output.Offset, int64(all.rows.n))), all.rows.n)
	r.Profile.gave(step, kept.n)
	return &kept, nil
}
