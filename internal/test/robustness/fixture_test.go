package robustness

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const schema = `
node Item { code: String @key  serial: I64? @unique }
edge Link: Item -> Item
`

const seedRows = `
{"type":"Item","data":{"code":"a","serial":1}}
{"type":"Item","data":{"code":"b"}}
{"edge":"Link","from":"a","to":"b"}
`

// seeds is how many seeds a random test runs.
func seeds(usual uint64) uint64 { return storetest.Rounds(usual, 50*usual) }

func open(ctx context.Context, store objstore.Store) (*omnigraph.Graph, error) {
	return omnigraph.Open(ctx, "", &omnigraph.Options{Store: store})
}

func mustOpen(t testing.TB, store objstore.Store) *omnigraph.Graph {
	t.Helper()
	g, err := open(t.Context(), store)
	storetest.Must(t, err)
	return g
}

// seeded makes a graph with seedRows in a store.
func seeded(t testing.TB, store objstore.Store) *omnigraph.Graph {
	t.Helper()
	g, err := omnigraph.Init(t.Context(), "", schema, &omnigraph.Options{Store: store})
	storetest.Must(t, err)
	storetest.Must(t, load(t.Context(), g, "", omnigraph.Append, seedRows))
	return g
}

func run(ctx context.Context, g *omnigraph.Graph, opts omnigraph.WriteOptions, statements string) (omnigraph.MutateResult, error) {
	return g.Mutate(ctx, omnigraph.Query{Source: "query q() { " + statements + " }"}, &opts)
}

func mutate(ctx context.Context, g *omnigraph.Graph, branch, format string, args ...any) error {
	_, err := run(ctx, g, omnigraph.WriteOptions{Branch: branch}, fmt.Sprintf(format, args...))
	return err
}

func load(ctx context.Context, g *omnigraph.Graph, branch string, mode omnigraph.LoadMode, rows string) error {
	_, err := g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(rows)}}, &omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{Branch: branch}, Mode: mode})
	return err
}

func drop[T any](_ T, err error) error { return err }

var ulids = regexp.MustCompile(`[0-9A-HJKMNP-TV-Z]{26}`)

// content returns a snapshot's schema and rows, with generated IDs left out.
func content(ctx context.Context, g *omnigraph.Graph, at omnigraph.At) (string, error) {
	s, err := g.Snapshot(ctx, at)
	if err != nil {
		return "", err
	}
	var rows strings.Builder
	if err := s.Export(ctx, &rows, nil); err != nil {
		return "", err
	}
	source, err := s.Schema(ctx)
	return source + strings.Join(slices.Sorted(strings.Lines(ulids.ReplaceAllString(rows.String(), "ID"))), ""), err
}

// dump returns the content of every branch and tag.
func dump(ctx context.Context, g *omnigraph.Graph) (string, error) {
	branches, err := g.Branches(ctx)
	var all strings.Builder
	for i := 0; i < len(branches) && err == nil; i++ {
		var text string
		text, err = content(ctx, g, omnigraph.At{Branch: branches[i]})
		fmt.Fprintf(&all, "== %s\n%s", branches[i], text)
	}
	var tags []omnigraph.Tag
	if err == nil {
		tags, err = g.Tags(ctx)
	}
	for i := 0; i < len(tags) && err == nil; i++ {
		var text string
		text, err = content(ctx, g, omnigraph.At{Commit: tags[i].Name})
		fmt.Fprintf(&all, "== tag %s: %s\n%s", tags[i].Name, tags[i].Message, text)
	}
	return all.String(), err
}

func mustDump(t testing.TB, g *omnigraph.Graph) string {
	t.Helper()
	text, err := dump(t.Context(), g)
	storetest.Must(t, err)
	return text
}

// atRest checks a graph that nobody is writing: it verifies, nothing awaits
// recovery, and a Lance reader that lists each table's versions finds the pin on top.
func atRest(ctx context.Context, g *omnigraph.Graph, store objstore.Store) error {
	v, err := g.Verify(ctx, nil)
	if err != nil || len(v.Problems) > 0 || v.InFlight > 0 {
		return fmt.Errorf("verify gave %+v, %w", v, err)
	}
	branches, err := g.Branches(ctx)
	if err != nil {
		return err
	}
	for _, branch := range branches {
		s, err := g.Snapshot(ctx, omnigraph.At{Branch: branch})
		if err != nil {
			return err
		}
		for _, table := range s.Tables() {
			if table.Branch != branch {
				continue
			}
			d, err := dataset.Open(ctx, store, table.Path, &dataset.OpenOptions{Branch: branch, Version: table.Version})
			if err != nil {
				return err
			}
			versions, err := d.Versions(ctx, d.Branch())
			if err != nil || slices.Max(versions) != table.Version {
				return fmt.Errorf("%s on %s is pinned at %d and has the versions %v: %w", table.Key, branch, table.Version, versions, err)
			}
		}
	}
	return nil
}

func keys(t testing.TB, store objstore.Store, dir string) (found []string) {
	t.Helper()
	for info, err := range store.List(t.Context(), dir) {
		storetest.Must(t, err)
		found = append(found, info.Key)
	}
	return found
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// warmUp writes a graph and reads it back. The compressors that all files share hold
// channels, which must not be made inside a synctest bubble.
func warmUp() {
	ctx, store := context.Background(), objstore.NewMemory()
	g, err := omnigraph.Init(ctx, "", schema, &omnigraph.Options{Store: store})
	if err == nil {
		err = errors.Join(load(ctx, g, "", omnigraph.Append, seedRows), drop(g.Verify(ctx, nil)))
	}
	if err != nil {
		panic(err)
	}
}
