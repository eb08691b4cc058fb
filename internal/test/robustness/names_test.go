package robustness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func saying(branch, message, text string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(run(ctx, g, omnigraph.WriteOptions{Branch: branch, Message: message}, text))
	}
}

func TestEveryWayToNameACommit(t *testing.T) {
	// The bubble's clock starts at the midnight that begins 2000.
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		g := seeded(t, objstore.NewMemory())
		for _, s := range []step{
			saying("", "second", `insert Item { code: "2" }`),
			steps(createSide, saying(side, "third", `insert Item { code: "3" }`)),
			steps(saying("", "fourth", `insert Item { code: "4" }`), tagAs("v1.2", "")),
			func(ctx context.Context, g *omnigraph.Graph) error {
				return drop(g.Merge(ctx, side, &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Message: "fifth"}}))
			},
		} {
			time.Sleep(24*time.Hour + time.Hour + time.Millisecond)
			storetest.Must(t, s(ctx, g))
		}
		id := must(g.Commit(ctx, side)).ID
		for name, message := range map[string]string{
			"main": "fifth", "main~0": "fifth", "main~": "fourth", "main^": "fourth", "main~2": "second", "main~~": "second", "main^2": "third", "main^2~1": "second",
			side: "third", "v1.2": "fourth", "v1.2~1": "second", id: "third", id + "~1": "second", id[:10]: "third", strings.ToLower(id): "third",
			"main@2000-01-02": "second", "main@2000-01-03": "second", "main@2000-01-04": "fourth", "main@2030-01-31": "fifth", "side@2000-01-04": "third",
			"main@2000-01-04T02:59": "second", "main@2000-01-04T03:00:00Z": "fourth", "main@2000-01-04T03:00:00+01:00": "second", "main@2000-01-04~1": "second",
		} {
			c, err := g.Commit(ctx, name)
			want(t, name, fmt.Sprint(c.Message, err), fmt.Sprint(message, nil))
			want(t, "the snapshot at "+name, must(g.Snapshot(ctx, omnigraph.At{Commit: name})).Commit(), c)
		}
		for name, kind := range map[string]error{
			"main~5": omnigraph.ErrNotFound, "main@1999-12-31": omnigraph.ErrNotFound, "side^2": omnigraph.ErrNotFound, "nowhere~1": omnigraph.ErrNotFound,
			"": omnigraph.ErrNotFound, "7ZZZ": omnigraph.ErrNotFound, "../x": omnigraph.ErrNotFound, id[:3]: omnigraph.ErrNotFound,
			must(g.Commit(ctx, "main~4")).ID[:8]: omnigraph.ErrInvalid, "main~x": omnigraph.ErrInvalid, "main~-1": omnigraph.ErrInvalid, "main^3": omnigraph.ErrInvalid,
			"main@": omnigraph.ErrInvalid, "main@2000-02-30": omnigraph.ErrInvalid, "~1": omnigraph.ErrInvalid, "main~99999999999": omnigraph.ErrInvalid,
		} {
			if _, err := g.Commit(ctx, name); !errors.Is(err, kind) {
				t.Errorf("%q gave %v", name, err)
			}
		}
		want(t, "a commit outside the branch", errors.Is(drop(g.Snapshot(ctx, omnigraph.At{Branch: side, Commit: "v1.2"})), omnigraph.ErrNotFound), true)

		ids, _ := changed(t, head(t, g).Changes(ctx, "v1.2"))
		want(t, "the feed after a tag", fmt.Sprint(ids), "[3]")
		for name, kind := range map[string]error{"v1.2": omnigraph.ErrPrecondition, "nowhere": omnigraph.ErrPrecondition, id[:10]: nil} {
			_, err := run(ctx, g, omnigraph.WriteOptions{Branch: side, IfCommit: name}, `update Item set { serial: 1 } where code = "none"`)
			want(t, "a write if "+name, errors.Is(err, kind), true)
		}
		// The item is there now, so this fits only the commit that the branch starts from.
		rows := strings.NewReader(`{"type":"Item","data":{"code":"3"}}`)
		storetest.Must(t, drop(g.Load(ctx, []omnigraph.Source{{Reader: rows}}, &omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{Branch: "again"}, From: "v1.2"})))
		ahead, behind, err := must(g.Snapshot(ctx, omnigraph.At{Branch: "again"})).AheadBehind(ctx, head(t, g))
		want(t, "ahead and behind", fmt.Sprint(ahead, behind, err), "1 2 <nil>")
	})
}

func TestEveryWriteKeepsItsMessage(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	const said = "why \"not\"\n\nsecond part: ✓"
	opts := omnigraph.WriteOptions{Message: said}
	for _, w := range []write{
		{name: "mutation", do: saying("", said, addLinked)},
		{name: "transaction", do: func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.Update(ctx, &opts, func(tx *omnigraph.Tx) error { return drop(tx.Mutate(ctx, query(`delete Item where code = "c"`))) }))
		}},
		{name: "optimize", do: func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.Optimize(ctx, &omnigraph.OptimizeOptions{Message: said}))
		}},
		{name: "load", do: func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(linkedRows)}}, &omnigraph.LoadOptions{WriteOptions: opts}))
		}},
		{name: "schema", do: func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.ApplySchema(ctx, schema+`node Shelf { name: String @key }`, &omnigraph.SchemaOptions{Message: said}))
		}},
	} {
		before := head(t, g).Commit().ID
		storetest.Must(t, w.do(ctx, g))
		// Once it is no head, a commit is read from the manifest's rows.
		storetest.Must(t, mutate(ctx, g, "", `insert Item { code: %q }`, w.name))
		c := must(mustOpen(t, store).Commit(ctx, "main~1"))
		want(t, w.name, fmt.Sprint(c.ID != before, c.Message), fmt.Sprint(true, said))
	}
	for _, bad := range []string{strings.Repeat("x", 16<<10+1), "a\x00b", "\xff"} {
		want(t, "a bad message", errors.Is(saying("", bad, addLinked)(ctx, g), omnigraph.ErrInvalid), true)
	}
}

func TestASharedCommitHasTheMessagesOfItsMembers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		g := seeded(t, storetest.Count(objstore.NewMemory(), time.Millisecond))
		var writers sync.WaitGroup
		commits := make([]string, 12)
		for i := range commits {
			writers.Go(func() {
				// The first breaks a constraint, and so has no part in any commit.
				r, _ := run(ctx, g, omnigraph.WriteOptions{ShareCommit: true, Message: fmt.Sprint("job ", i)}, fmt.Sprintf(`insert Item { code: "n%d", serial: %d }`, i, i+1))
				commits[i] = r.Commit
			})
		}
		writers.Wait()
		lines := map[string]string{}
		log := must(head(t, g).Log(ctx))[2:]
		for _, c := range log {
			for line := range strings.SplitSeq(c.Message, "\n") {
				lines[line] = c.ID
			}
		}
		for i, id := range commits {
			want(t, fmt.Sprint("the commit of job ", i), lines[fmt.Sprint("job ", i)], id)
		}
		want(t, "messages, and whether they were shared", fmt.Sprint(len(lines), len(log) < 11), "11 true")
	})
}
