package robustness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func purgeItems(ctx context.Context, g *omnigraph.Graph) error {
	return drop(g.Purge(ctx, "Item", nil))
}

func dropSerials(ctx context.Context, g *omnigraph.Graph) error {
	return drop(g.ApplySchema(ctx, strings.Replace(schema, "serial: I64? @unique", "", 1), &omnigraph.SchemaOptions{AllowDataLoss: true}))
}

// follow applies a feed to the codes of some items, and returns the cursor of each change.
func follow(ctx context.Context, s *omnigraph.Snapshot, cursor string, codes map[string]bool) (cursors []string, _ error) {
	for c, err := range s.Changes(ctx, cursor) {
		if err != nil {
			return cursors, err
		}
		if cursors = append(cursors, c.Cursor); c.Table != "node:Item" || c.ID == "" {
			continue
		}
		if codes[c.ID] = true; c.After == nil {
			delete(codes, c.ID)
		}
	}
	return cursors, nil
}

func TestTheFeedSaysWhereToResume(t *testing.T) {
	for name, lose := range map[string]step{"a cleanup": cleanAll, "a purge": purgeItems, "a hard drop": dropSerials} {
		t.Run(name, func(t *testing.T) {
			ctx, store := t.Context(), objstore.NewMemory()
			g := seeded(t, store)
			behind := head(t, g).Commit().ID
			// A tag keeps the first commit, which is no place to begin once those after it are gone.
			if name == "a cleanup" {
				storetest.Must(t, tagAs("first", "main~1")(ctx, g))
			}
			storetest.Must(t, steps(statements("", addLinked), statements("", `delete Item where code = "b"`))(ctx, g))
			caughtUp := head(t, g).Commit().ID
			storetest.Must(t, steps(lose, statements("", `insert Item { code: "d" }`))(ctx, g))
			s := head(t, mustOpen(t, store))
			from := func(cursor string) (string, []string, error) {
				codes := map[string]bool{}
				cursors, err := follow(ctx, s, cursor, codes)
				return fmt.Sprint(slices.Sorted(maps.Keys(codes))), cursors, err
			}
			got, _, err := from(caughtUp)
			want(t, "a follower that had caught up", fmt.Sprint(got, err), "[d]<nil>")

			got, all, err := from("")
			want(t, "from the beginning", fmt.Sprint(got, err), "[a c d]<nil>")
			for i, cursor := range all {
				_, rest, err := from(cursor)
				want(t, "after "+cursor, fmt.Sprint(rest, err), fmt.Sprint(all[i+1:], nil))
			}

			_, _, err = from(behind)
			gap, ok := errors.AsType[*omnigraph.GapError](err)
			if !ok || !errors.Is(err, omnigraph.ErrGone) || !strings.Contains(err.Error(), gap.Resume) {
				t.Fatalf("a follower that was behind got %v", err)
			}
			got, _, err = from(gap.Resume)
			want(t, "from where it was told", fmt.Sprint(got, err), "[d]<nil>")
		})
	}
}

func TestTheFeedCarriesItsCommits(t *testing.T) {
	ctx := t.Context()
	g := seeded(t, objstore.NewMemory())
	storetest.Must(t, cleanAll(ctx, g))
	storetest.Must(t, drop(run(ctx, g, omnigraph.WriteOptions{Actor: "ada", Message: "why"}, `insert Item { code: "c" }`)))
	var got []string
	for c, err := range head(t, g).Changes(ctx, "") {
		storetest.Must(t, err)
		want(t, "the time", c.Time, must(g.Commit(ctx, c.Commit)).Time)
		got = append(got, fmt.Sprint(c.Baseline, c.Actor, c.Message))
	}
	want(t, "the feed", fmt.Sprint(got), "[true true true falseadawhy]")
	want(t, "what is kept", fmt.Sprint(g.Kept(ctx, must(head(t, g).Log(ctx))...)), "[false true true] <nil>")
}

func TestAFollowerOfAnErasureLosesOnlyWhatIsErased(t *testing.T) {
	apply := func(next string, hard bool) step {
		return func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.ApplySchema(ctx, next, &omnigraph.SchemaOptions{AllowDataLoss: hard, Message: "changed"}))
		}
	}
	const bare, tie = "node Item { code: String @key }\n", `edge Tie: Item -> Item @rename_from("Link")`
	for _, c := range []struct {
		then  step
		wants string
	}{
		{steps(apply(bare+tie, true), saying("", "tied", `insert Tie { from: "b", to: "a" }`)), "changed schema, tied edge:Tie"},
		{steps(apply(bare, false), purgeItems), "changed schema, changed edge:Link"},
		// A change that fills in values is not passed over, since some of those may be in an erased table.
		{apply(bare+tie+" { turns: I32 @default(2) }", true), "gap"},
	} {
		ctx := t.Context()
		g := seeded(t, objstore.NewMemory())
		before := head(t, g).Commit().ID
		storetest.Must(t, c.then(ctx, g))
		var got []string
		for change, err := range head(t, g).Feed(ctx, before, &omnigraph.FeedOptions{Types: []string{"Link"}, Schema: true}) {
			if _, isGap := errors.AsType[*omnigraph.GapError](err); isGap {
				got = []string{"gap"}
				break
			}
			storetest.Must(t, err)
			got = append(got, change.Message+" "+cmp.Or(change.Table, "schema"))
		}
		want(t, "the feed of the edges, by their old name", strings.Join(got, ", "), c.wants)
	}
}
