package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const reweigh = `query reweigh($code: String, $grams: I64) { update Part set { grams: $grams } where code = $code }`

// busyParts is the size of the table. In a small one, folds round a quiet row's lineage up most often.
const busyParts = 500

// blamedHistory makes a graph in which the part p0 is changed a tenth, two tenths and
// three tenths of the way through some commits, the last time back to an earlier value.
// The other commits insert parts, or update the other parts. It is built in memory and then copied to the disk.
func blamedHistory(ctx context.Context, uri string, commits int, inserts bool) (origin string, _ error) {
	g, err := omnigraph.Init(ctx, "", schema, &omnigraph.Options{Store: objstore.NewMemory()})
	random := rand.New(rand.NewPCG(1, 0))
	if err == nil {
		err = loadParts(ctx, g, "", 0, random.Perm(busyParts))
	}
	for i := 1; i <= commits && err == nil; i++ {
		q := omnigraph.Query{Source: reweigh, Params: map[string]any{"code": fmt.Sprint("p", 1+random.IntN(busyParts-1)), "grams": -i}}
		tenth := commits / 10
		own := i%tenth == 0 && i <= 3*tenth
		if own {
			q.Params = map[string]any{"code": "p0", "grams": 1 + i/tenth%2}
		} else if inserts {
			q = omnigraph.Query{Source: insert, Params: map[string]any{"code": fmt.Sprint("new", i)}}
		}
		var done omnigraph.MutateResult
		if done, err = g.Mutate(ctx, q, nil); own {
			origin = done.Commit
		}
	}
	if err == nil {
		_, err = g.Clone(ctx, uri, nil)
	}
	return origin, err
}

// blameAfresh opens the graph as a new process would, and blames p0.
func blameAfresh(ctx context.Context, uri, origin string) error {
	g, err := omnigraph.Open(ctx, uri, &omnigraph.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	s, err := g.Snapshot(ctx, omnigraph.At{})
	if err != nil {
		return err
	}
	origins, err := s.Blame(ctx, "Part", "p0")
	for _, o := range origins {
		if o.Property == "grams" && o.Commit.ID == origin && origins[0].Commit.Version == 2 {
			return nil
		}
	}
	return errors.Join(err, fmt.Errorf("the blame is %+v, and grams was set by %s", origins, origin))
}

func blames(ctx context.Context, r *harness.Run) error {
	long := harness.Pick(r, 2000, 10_000, 10_000)
	for _, others := range []string{"inserts", "updates"} {
		var runs []func() error
		for _, commits := range []int{long, long / 10} {
			uri := filepath.Join(r.Dir, fmt.Sprint("blame-", others, commits))
			origin, err := blamedHistory(ctx, uri, commits, others == "inserts")
			if err != nil {
				return err
			}
			runs = append(runs, func() error { return blameAfresh(ctx, uri, origin) })
		}
		times, err := harness.Alternate(101, runs...)
		if err != nil {
			return err
		}
		r.Report(harness.Row{
			Case: fmt.Sprintf("open, and blame one node, among %d %s", long, others), Unit: "ms", Ours: harness.Millis(times[0]),
			PeerName: fmt.Sprint("among ", long/10), Peer: harness.Millis(times[1]), Target: 1.0 / 3,
		})
	}
	return nil
}
