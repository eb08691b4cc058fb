package compat

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// sheet is a model of a table of integers, whose column k is the key. A null is a missing cell.
type sheet struct {
	fields []arrow.Field
	rows   map[int64]map[string]int64
}

func (t *sheet) clone() *sheet {
	c := &sheet{slices.Clone(t.fields), maps.Clone(t.rows)}
	for key, row := range c.rows {
		c.rows[key] = maps.Clone(row)
	}
	return c
}

// column returns a column's position, or -1.
func (t *sheet) column(name string) int {
	return slices.IndexFunc(t.fields, func(f arrow.Field) bool { return f.Name == name })
}

// valid reports whether every cell has a column, and every null is allowed.
func (t *sheet) valid() bool {
	for _, row := range t.rows {
		cells := 0
		for _, f := range t.fields {
			if _, ok := row[f.Name]; ok {
				cells++
			} else if !f.Nullable {
				return false
			}
		}
		if cells != len(row) {
			return false
		}
	}
	return true
}

func (t *sheet) String() string {
	var b strings.Builder
	for _, f := range t.fields {
		fmt.Fprintf(&b, "%s:%s:%v ", f.Name, f.Type, f.Nullable)
	}
	return fmt.Sprint(b.String(), t.rows)
}

func (s *sharedDataset) sheetOf(schema *arrow.Schema, batches []arrow.RecordBatch) *sheet {
	s.Helper()
	t := &sheet{schema.Fields(), map[int64]map[string]int64{}}
	for _, batch := range batches {
		for i := range int(batch.NumRows()) {
			row := map[string]int64{}
			for c, values := range batch.Columns() {
				if values.IsValid(i) {
					n, err := strconv.ParseInt(values.ValueStr(i), 10, 64)
					storetest.Must(s, err)
					row[batch.ColumnName(c)] = n
				}
			}
			if t.rows[row["k"]] != nil {
				s.Fatalf("key %d is there twice", row["k"])
			}
			t.rows[row["k"]] = row
		}
	}
	return t
}

// agreed returns the newest version, which both sides must read alike, also through any index.
func (s *sharedDataset) agreed() *sheet {
	s.Helper()
	d := s.public(0)
	t := s.sheetOf(d.Schema(), s.ourRows(d))
	column := t.fields[min(1, len(t.fields)-1)].Name
	where, want := column+" >= 40 OR k = 3", []int64{}
	for _, key := range slices.Sorted(maps.Keys(t.rows)) {
		if t.rows[key][column] >= 40 || key == 3 {
			want = append(want, key)
		}
	}
	answer := s.call(place{}, "scan", peerArgs{"to": s.scratch, "where": where})
	theirs := readArrowStream(s.T, s.scratch)
	s.same("pylance's rows and version", []any{s.sheetOf(d.Schema(), theirs), answer.Version}, []any{t, d.Version()})
	s.same("pylance's keys where "+where, answer.Keys, want)
	return t
}

// staleBase makes a dataset with a history by both sides, and returns its newest version.
// Column a has no null, b has some, and c has no data file, so that its field ID can come free.
func (s *sharedDataset) staleBase(seed uint64) uint64 {
	g := &drawing{Rand: rand.New(rand.NewPCG(seed, 0)), t: &sheet{fields: []arrow.Field{keyField, integers("a"), integers("b")}}}
	form, rows := lanceschema.Format(int(2-seed%3)), g.batch(g.t.fields, g.rows(0, 1, 2, 3, 4))
	if s.peer.old {
		form = "2.0"
	}
	if seed%2 == 0 && !s.peer.old {
		s.made(fragments.Create(s.Context(), s.store(), "", rows.Schema(), fragments.Rows(rows), &fragments.CreateOptions{Format: form}))
	} else {
		s.call(place{}, "create", peerArgs{"rows": rows, "stable": seed%4 == 3 && !s.peer.old, "plain_names": seed%4 == 1, "form": form})
	}
	s.call(place{}, "index", peerArgs{"kind": "BITMAP"})
	s.made(s.public(0).Append(s.Context(), fragments.Rows(g.batch(g.t.fields, g.rows(5, 6, 7, 8)))))
	s.call(place{}, "write", peerArgs{"rows": g.batch(g.t.fields, g.rows(9, 10, 11, 12, 13, 14)), "mode": "append", "file_rows": 3})
	s.call(place{}, "delete", peerArgs{"where": "k = 7"})
	tx := s.public(0).Begin()
	storetest.Must(s, tx.AddColumns(integers("c")))
	d := s.made(tx.Commit(s.Context()))
	storetest.Must(s, d.CreateTag(s.Context(), "base"))
	return d.Version()
}

// Two writers start from one version, and one commits after the other has. The later one
// must be refused and change nothing, or leave what the two would have left one after the other.
// Every pair of operations is drawn with our writer as the later one, and with pylance's.
func TestDatasetStaleWriters(t *testing.T) {
	peer := startDatasetPeer(t)
	seeds := storetest.Rounds[uint64](4, 24)
	bases := make([]*sharedDataset, seeds)
	var version uint64
	for seed := range seeds {
		bases[seed] = peer.share(t)
		version = bases[seed].staleBase(seed)
	}
	outcomes, pair := map[string]int{}, uint64(0)
	for _, first := range staleOperations {
		for _, second := range staleOperations {
			pair++
			for round := range storetest.Rounds[uint64](2, 12) {
				seed, weAreLater := (pair+pair/seeds+round/2)%seeds, round%2 == 0
				if peer.old && seeds < 10 && (pair+round)%3 != 0 {
					continue // a third is enough for CI
				}
				t.Run(fmt.Sprintf("%s then %s/%d", first.name, second.name, round), func(t *testing.T) {
					s := peer.share(t)
					storetest.Must(t, os.CopyFS(s.dir, os.DirFS(bases[seed].dir)))
					r := rand.New(rand.NewPCG(pair, round))
					accepted := s.race(r, version, first, second, weAreLater)
					outcomes[fmt.Sprint(weAreLater, accepted)]++
					if !accepted && weAreLater && slices.Contains(commuting, first.name) && slices.Contains(commuting, second.name) {
						t.Error("we refused a commit that touches nothing of the other")
					}
				})
			}
		}
	}
	t.Log("by whether we were later, and whether the later was accepted:", outcomes)
}

// commuting are operations that may always follow one another.
var commuting = []string{"append", "upsert", "config", "metadata"}

// race reports whether the later commit was accepted.
func (s *sharedDataset) race(r *rand.Rand, version uint64, first, second operation, weAreLater bool) bool {
	base := s.public(version)
	before := s.sheetOf(base.Schema(), s.ourRows(base))
	earlier, later := first.draw(&drawing{r, s, before, 1}), second.draw(&drawing{r, s, before, 2})
	run := func(w write, ours bool, base *fragments.Dataset) error {
		s.Logf("%s %v (ours: %v)", w.op, w.args, ours)
		if ours {
			return w.ours(base)
		}
		if failure := s.try(place{version: version}, w.op, w.args).Error; failure != "" {
			return errors.New(failure)
		}
		return nil
	}
	inOrder := func(writes ...write) string {
		t := before.clone()
		for _, w := range writes {
			if !w.model(t) || !t.valid() {
				return "impossible"
			}
		}
		return t.String()
	}
	weAreEarlier := earlier.op == "" || !weAreLater || r.IntN(4) == 0
	overtake := sync.OnceFunc(func() { storetest.Must(s, run(earlier, weAreEarlier, base)) })
	// Many of our writes start by catching up. They are stale only if overtaken on their way to the manifest.
	slow := storetest.Wrap(s.store(), storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Create {
			overtake()
		}
		return nil
	}})
	if !weAreLater {
		overtake()
	}
	err := run(later, weAreLater || later.op == "", s.made(fragments.Open(s.Context(), slow, "", &fragments.OpenOptions{Version: version})))
	overtake()
	got := s.agreed().String()
	if err != nil {
		// An index that is gone, or whose column is, is no part of the model.
		if _, conflict := errors.AsType[*fragments.ConflictError](err); weAreLater && !conflict && !strings.Contains(second.name, "index") && inOrder(earlier, later) != "impossible" {
			s.Fatalf("our commit failed with %v", err)
		}
		s.same(fmt.Sprintf("the rows after a refusal (%v)", err), got, inOrder(earlier))
		return false
	}
	// A write that is acknowledged after an overwrite must not vanish under it.
	if got != inOrder(earlier, later) && (earlier.replaces || got != inOrder(later, earlier)) {
		s.Fatalf("got\n%s\nbut in order they give\n%s\nor\n%s", got, inOrder(earlier, later), inOrder(later, earlier))
	}
	return true
}
