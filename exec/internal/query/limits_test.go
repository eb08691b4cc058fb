package query_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/op"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

func TestMemoryBudget(t *testing.T) {
	w := theWorkshop(t)
	const twoHops = `match { $a: Part  $a feeds $b  $b feeds $c } `
	tight := query.Options{MemoryLimit: 256 << 10}
	for body, task := range map[string]string{
		twoHops + `return { $a.code } order { $c.grams }`:                                                   "sort",
		twoHops + `return { $a.code, $c.code, count($b) }`:                                                  "group",
		twoHops + `return { $a.grams, count(distinct $c) }`:                                                 "group",
		twoHops + `return distinct { $a.note, $c.note }`:                                                    "group",
		`match { $a: Part  $b: Part  $a.grams = $b.grams } return { $a, $b }`:                               "list",
		twoHops + `return { collect($c.note) }`:                                                             "group",
		twoHops + `return { percentile($a.grams * $c.grams, 0.5) }`:                                         "group",
		twoHops + `with { $a, $b, $c } order { $c.grams } offset 100000 limit 1 return { $a }`:              "sort",
		`match { $a: Bin { name: "b1" } } return { size(collect($c.note) { $x: Part  $x feeds $c }) as n }`: "",
		`match { for $i in range(0, 1000000) } return { count(*) }`:                                         "compute",
		`match { $a: Part { code: "p1" }  $p = shortest { $a <feeds>{1,} $b } } return { count(*) }`:        "paths",
		`match { $a: Part { code: "p1" }  $p = cheapest(1) { $a <feeds>{1,} $b } } return { count(*) }`:     "paths",
		`match { $a: Part { code: "p1" } } return { community($a, feeds) }`:                                 "community",
	} {
		opts := tight
		if task == "list" || task == "paths" {
			opts.MemoryLimit = 16 << 10
		}
		_, err := rowsOf(w.start(t.Context(), t, body, opts))
		var over *op.MemoryError
		if !errors.As(err, &over) || !errors.Is(err, fault.Limit) || over.Limit != opts.MemoryLimit || !strings.Contains(over.Task, task) {
			t.Errorf("%s: got %v, want a MemoryError about %q", body, err, task)
		}
	}
	// What streams, counts or keeps only the best needs next to nothing.
	previous := runtime.GOMAXPROCS(2)
	defer runtime.GOMAXPROCS(previous)
	for _, body := range []string{
		twoHops + `return { $c.grams }`,
		twoHops + `return { count($c) }`,
		twoHops + `return { $a.code } order { $c.grams } limit 10`,
	} {
		for _, err := range batches(w.start(t.Context(), t, body, tight)) {
			if err != nil {
				t.Errorf("%s: %v", body, err)
			}
		}
	}
}

// expiring is a context that ends once it has been asked so many times, which
// ends a query in the middle of its work without any clock.
type expiring struct {
	context.Context
	left atomic.Int64
}

func (c *expiring) Err() error {
	if c.left.Add(-1) < 0 {
		return context.DeadlineExceeded
	}
	return nil
}

// endless are queries that would run for hours.
var endless = []string{
	`match { $a: Part  $b: Part  $c: Part  $d: Part } return { $a.grams }`,
	`match { $a: Part  $b: Part  $c: Part  $d: Part } return { $a.grams } order { $d.grams } limit 3`,
	`match { $a: Part  $b: Part  $c: Part  $a.grams < $b.grams  $b.grams < $c.grams  $c.grams < $a.grams } return { count($a) }`,
	`match { $a: Part  not { $b: Part  $c: Part  $a.grams < $b.grams  $b.grams < $c.grams  $c.grams < $a.grams } } return { $a }`,
	`match { $a: Part  $a feeds{1,9} $b  $b feeds{1,9} $c  $c feeds{1,9} $a } return { count($a) }`,
	`match { $a: Part { code: "p1" }  $p = paths { $a feeds{1,40} $b } } return { max(length($p)) }`,
	`match { $a: Part { code: "p1" }  $b: Part { code: "p2" }  $p = paths { $a feeds{30,40} $b } } return { count(*) }`,
	`match { $a: Part  $b: Part  $p = shortest { $a feeds{1,} $b } } return { max(length($p)) }`,
	`match { $a: Part  $c: Part  $p = cheapest($c.grams) { $a feeds{1,} $b } } return { max(length($p)) }`,
	`match { $a: Part  $a (feeds feeds){1,} $b  $b (feeds feeds){1,} $c  $a.grams + $b.grams < $c.grams } return { count(*) }`,
	`match { for $i in range(0, 100000)  for $j in range(0, 100000)  for $k in range(0, $j) } return { max($i + $k) }`,
	`match { $a: Part  optional { $b: Part  $c: Part  $d: Part  $a.grams + $b.grams + $c.grams + $d.grams < 0 } } return { count($d) }`,
	`match { $a: Part } return { sum($a.grams * $b.grams * $c.grams * $d.grams) { $b: Part  $c: Part  $d: Part } as x }`,
}

func TestDeadlineStopsEveryKindOfWork(t *testing.T) {
	w := theWorkshop(t)
	for _, body := range endless {
		for _, asks := range []int64{0, 1, 7, 300} {
			ctx := &expiring{Context: t.Context()}
			ctx.left.Store(1 << 40)
			result := w.start(ctx, t, body, query.Options{})
			ctx.left.Store(asks)
			var err error
			for _, err = range batches(result) {
			}
			if !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("%s, after %d checks: got %v", body, asks, err)
			}
		}
	}
}

// TestNothingOutlivesAQuery relies on synctest, which fails if a goroutine is
// left blocked.
func TestNothingOutlivesAQuery(t *testing.T) {
	w := theWorkshop(t)
	const body = `match { $a: Part  $a feeds $b } return { $a.grams, $b.grams }`
	w.rows(t, body, query.Options{}) // so that no cache is filled inside the bubble
	synctest.Test(t, func(t *testing.T) {
		for scramble := uint64(1); scramble < 10; scramble++ {
			ctx, cancel := context.WithCancel(t.Context())
			seen := 0
			var last error
			for _, last = range batches(w.start(ctx, t, body, query.Options{Scramble: scramble})) {
				if seen++; seen == 30 && scramble%2 == 0 {
					break
				} else if seen == 30 {
					cancel()
				}
			}
			if cancelled := scramble%2 == 1; errors.Is(last, context.Canceled) != cancelled || seen > 31 {
				t.Errorf("scramble %d: %d batches, then %v", scramble, seen, last)
			}
			cancel()
		}
	})
}

func TestBareLimitStopsEarly(t *testing.T) {
	w := theWorkshop(t)
	for _, body := range []string{
		`match { $a: Part  $b: Part  $c: Part  $d: Part } return { $a.grams } limit 5`,
		`match { $a: Part  $b: Part  $c: Part  $a.grams < $b.grams  $b.grams < $c.grams } return distinct { $a, $b, $c } limit 5`,
	} {
		if rows := w.rows(t, body, query.Options{}); len(rows) != 5 {
			t.Errorf("%s: got %d rows", body, len(rows))
		}
	}
}

func TestAnchoredQueriesAllocateLittle(t *testing.T) {
	w := theWorkshop(t)
	for body, most := range map[string]float64{
		`match { $a: Part { code: "p7" } } return { $a.grams }`:                    20,
		`match { $a: Part { code: "p7" }  $a feeds $b } return { $b.code }`:        60,
		`match { $a: Part { code: "p7" }  $a feeds{1,2} $b } return { count($b) }`: 90,
	} {
		q, args := compile(t, w.Catalog(), "query q() { "+body+" }", nil)
		allocations := testing.AllocsPerRun(20, func() {
			result, err := query.Run(t.Context(), w.View(), q, args, query.Options{})
			if err != nil {
				t.Fatal(err)
			}
			if _, err := valuesOf(result); err != nil {
				t.Fatal(err)
			}
		})
		if allocations > most {
			t.Errorf("%s: %v allocations, want at most %v", body, allocations, most)
		}
	}
}

func TestAKeptPlanIsChargedForItsArguments(t *testing.T) {
	const size = 1 << 20
	w := theWorkshop(t)
	view := w.ColdView(64 * size)
	for i, c := range []struct {
		source string
		arg    any
	}{
		{`query q($v: String) { match { $p: Part  $p.code = $v } return { $p.lot } }`, strings.Repeat("x", size)},
		{`query q($v: [I32]) { match { $p: Part  $p.grams in $v } return { $p.lot } }`, make([]int32, size/16)},
	} {
		q, args := compile(t, w.Catalog(), c.source, map[string]any{"v": c.arg})
		before := view.Cache().Size()
		if _, err := query.Run(t.Context(), view, q, args, query.Options{}); err != nil {
			t.Fatal(err)
		}
		if charged := view.Cache().Size() - before; charged < size {
			t.Errorf("plan %d holds %d bytes and is charged %d", i, size, charged)
		}
	}
}

func TestLargeRowsComeInSmallParts(t *testing.T) {
	const width = 8 * 20_000
	w := theWorkshop(t)
	rows := 0
	err := w.start(t.Context(), t, `match { $p: Part } return { range($p.grams, $p.grams + 20000) } limit 300`, query.Options{MemoryLimit: 16 << 20}).Each(func(part query.Part) bool {
		if rows += part.Len(); part.Len()*width > 4<<20 {
			t.Errorf("a part has %d rows of %d bytes", part.Len(), width)
		}
		return true
	})
	if err != nil || rows != 300 {
		t.Errorf("got %d rows and %v", rows, err)
	}
}
