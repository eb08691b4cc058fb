package op

import (
	"sync"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
)

// tally is the sink of a Sub that counts: it adds up the weights for each row asked about.
type tally struct {
	counts []uint64
	enough uint64

	// forgives says that one match makes up for the errors of others, which wait in failed.
	forgives bool
	failed   []failure
}

func (t *tally) push(in *batch) error {
	for i, origin := range in.origin[:in.n] {
		t.counts[origin] = addWeights(t.counts[origin], in.weight(i))
	}
	return nil
}

// counter counts the matches of a Sub.
type counter struct {
	apply
	tally tally

	members *bitset
	memo    []atomic.Uint64 // one more than the count of each row of the key, or 0; shared
	base    uint64
	counts  []uint64
}

func (w *worker) counter(sub *plan.Sub) (*counter, error) {
	c := &counter{apply: apply{worker: w, sub: sub}, tally: tally{enough: sub.Enough, forgives: sub.Exists}}
	if sub.Root == nil || sub.Alone() {
		return c, nil
	}
	return c, c.init(w, sub, 0, &c.tally, &c.tally)
}

// count returns the number of matches for each of some rows of b.
func (c *counter) count(b *batch, rows []int32) ([]uint64, error) {
	switch {
	case c.sub.Keys == 0:
		total, err := shared(c.run, c.sub, c.total)
		c.counts = sized(c.counts, len(rows))
		for i := range c.counts {
			c.counts[i] = total
		}
		return c.counts, err
	case c.sub.Members != nil:
		return c.fromMembers(b.cols[c.sub.Keys.First()], rows)
	case c.sub.Memo:
		return c.fromMemo(b.cols[c.sub.Keys.First()], rows)
	}
	c.restart(len(rows))
	return c.tallied(c.ask(b, rows))
}

func (c *counter) restart(n int) {
	c.tally.counts, c.tally.failed = sized(c.tally.counts, n), c.tally.failed[:0]
	clear(c.tally.counts)
}

// tallied returns the counts of the rows that were asked about, given the outcome of asking.
func (c *counter) tallied(err error) ([]uint64, error) {
	for _, f := range c.tally.failed {
		if err == nil && c.tally.counts[f.row] == 0 {
			err = f.err
		}
	}
	return c.tally.counts, err
}

func (c *counter) fromMembers(keys []uint64, rows []int32) (counts []uint64, err error) {
	if c.members == nil {
		if c.members, err = c.mask(c.sub.Members); err != nil {
			return nil, err
		}
	}
	c.counts = sized(c.counts, len(rows))
	for i, row := range rows {
		c.counts[i] = c.members.bit(keys[row])
	}
	return c.counts, nil
}

type memoKey struct{ sub *plan.Sub }

// fromMemo asks only about keys that no worker has counted yet. Two workers may
// count one key at once, and then store the same number.
func (c *counter) fromMemo(keys []uint64, rows []int32) (counts []uint64, err error) {
	key := c.sub.Keys.First()
	if c.memo == nil {
		var size int
		c.base, size = c.span(c.sub.Vars[key].Entity)
		c.memo, err = shared(c.run, memoKey{c.sub}, func() ([]atomic.Uint64, error) {
			if err := c.reserve("remember the counts of a pattern", size, 8); err != nil {
				return nil, err
			}
			return make([]atomic.Uint64, size), nil
		})
		if err != nil {
			return nil, err
		}
	}
	c.counts = sized(c.counts, len(rows))
	missing, listed := c.asked.cols[key][:0], c.borrow(c.sub.Vars[key])
	for i, row := range rows {
		at := keys[row] - c.base
		if at >= uint64(len(c.memo)) {
			return nil, errStrayEdge
		}
		c.counts[i] = c.memo[at].Load() - 1
	}
	for i, row := range rows {
		if at := keys[row] - c.base; c.counts[i] > plan.Unbounded && !listed.has(keys[row]) {
			listed.words[at/64] |= 1 << (at % 64)
			missing = append(missing, keys[row])
		}
	}
	for _, row := range missing {
		listed.words[(row-c.base)/64] = 0
	}
	scratch.Put(listed)
	c.asked.cols[key] = missing
	c.restart(len(missing))
	if counts, err = c.tallied(c.push(len(missing))); err != nil {
		return nil, err
	}
	for i, row := range missing {
		c.memo[row-c.base].Store(counts[i] + 1)
	}
	for i, row := range rows {
		if c.counts[i] > plan.Unbounded {
			c.counts[i] = c.memo[keys[row]-c.base].Load() - 1
		}
	}
	return c.counts, nil
}

// total counts the matches of a Sub that depends on no row.
func (c *counter) total() (uint64, error) {
	if !c.sub.Alone() {
		c.restart(1)
		counts, err := c.tallied(c.push(1))
		return counts[0], err
	}
	sum := &grandTotal{enough: c.sub.Enough}
	j := job{run: c.run, newSink: func(*worker) (operator, error) { return sum, nil }}
	err := j.drive(c.sub.Root)
	return sum.count, err
}

// grandTotal is a sink that any number of workers may share.
type grandTotal struct {
	mu            sync.Mutex
	count, enough uint64
}

func (t *grandTotal) push(in *batch) error {
	sum := totalWeight(in)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.count = addWeights(t.count, sum); t.count >= t.enough {
		return errDone
	}
	return nil
}

func totalWeight(b *batch) (sum uint64) {
	if b.weights == nil {
		return uint64(b.n)
	}
	for _, weight := range b.weights[:b.n] {
		sum = addWeights(sum, weight)
	}
	return sum
}

// weigh multiplies the weight of each row by its count, and drops those with none.
type weigh struct {
	link
	counter *counter
	rows    []int32
	weights []uint64
	weighed batch
}

func (x *weigh) push(in *batch) error {
	x.rows = counting(x.rows, in.n)
	counts, err := x.counter.count(in, x.rows)
	if err != nil {
		return err
	}
	x.weights = sized(x.weights, in.n)
	n := 0
	for i, count := range counts {
		x.weights[i], x.rows[n] = multiplyWeights(count, in.weight(i)), int32(i)
		if count != 0 {
			n++
		}
	}
	x.weighed = *in
	x.weighed.weights = x.weights
	return x.pass(&x.weighed, x.rows[:n])
}
