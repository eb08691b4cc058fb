package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/server"
)

// Applied is a cluster as its ledger had it at one moment. Reading it takes no lock.
type Applied struct {
	root   root
	ledger ledger
}

// Open reads the ledger of a cluster given by its storage URI or by a folder. Of a
// folder's cluster.yaml only "storage" counts, so edits that are not applied change nothing.
func Open(ctx context.Context, where string) (*Applied, error) {
	if !strings.Contains(where, "://") {
		where = readConfig(where, &Report{}).storage()
	}
	store, err := objstore.Open(ctx, where)
	if err != nil {
		return nil, fault.Mark(fault.Invalid, err)
	}
	a := &Applied{root: root{store}}
	if a.ledger, _, err = a.root.readLedger(ctx); errors.Is(err, objstore.ErrNotExist) {
		err = fault.New(fault.NotFound, "there is no %s: run `omnigraph cluster import` and `omnigraph cluster apply` first", a.root.uri(ledgerKey))
	}
	return a, err
}

// Owner returns the root of the cluster whose place for a graph a URI is, or "".
// A root that cannot be read counts as none: credentials may reach only the graph.
func Owner(ctx context.Context, uri string) string {
	graph, err := objstore.Open(ctx, uri)
	if err != nil {
		return ""
	}
	dir, name := path.Split(strings.TrimRight(filepath.ToSlash(graph.URI()), "/"))
	dir, placed := strings.CutSuffix(dir, "/graphs/")
	if !placed || path.Ext(name) != ".omni" {
		return ""
	}
	store, err := objstore.Open(ctx, dir+"/")
	if err == nil {
		_, err = store.Stat(ctx, ledgerKey)
	}
	if err != nil {
		return ""
	}
	return store.URI()
}

// Graphs returns the IDs of the graphs, in order.
func (a *Applied) Graphs() []string { return a.ledger.Applied.Resources.named(graphKind) }

// Pick checks a graph's ID, or for "", returns that of the only graph.
func (a *Applied) Pick(id string) (string, error) {
	switch ids := a.Graphs(); {
	case len(ids) == 0:
		return "", fault.New(fault.NotFound, "the cluster at %s has no graph: declare one, and run `omnigraph cluster apply`", a.root.URI())
	case id == "" && len(ids) == 1:
		return ids[0], nil
	case id == "":
		return "", fault.New(fault.Invalid, "name one of the cluster's graphs with --graph: %s", strings.Join(ids, ", "))
	case !slices.Contains(ids, id):
		return "", fault.New(fault.NotFound, "the cluster at %s has no graph %q: it has %s", a.root.URI(), id, strings.Join(ids, ", "))
	}
	return id, nil
}

// GraphURI returns where a graph is stored.
func (a *Applied) GraphURI(id string) string { return a.root.uri(graphKey(id)) }

func (a *Applied) text(ctx context.Context, address string) (string, error) {
	text, err := a.root.text(ctx, address, a.ledger.Applied.Resources[address].Digest)
	if errors.Is(err, objstore.ErrNotExist) || errors.Is(err, errAltered) {
		err = fault.New(fault.Damaged, "%s: %v: run `omnigraph cluster refresh` and then `apply`", address, err)
	}
	return text, err
}

// Queries returns the text of the file that declares each of a graph's stored queries, by name.
func (a *Applied) Queries(ctx context.Context, id string) (map[string]string, error) {
	queries, byDigest := map[string]string{}, map[string]string{}
	for _, name := range a.ledger.Applied.Resources.named(queryKind + id + ".") {
		address := queryKind + id + "." + name
		digest := a.ledger.Applied.Resources[address].Digest
		if byDigest[digest] == "" { // one file declares many
			var err error
			if byDigest[digest], err = a.text(ctx, address); err != nil {
				return nil, err
			}
		}
		queries[name] = byDigest[digest]
	}
	return queries, nil
}

// Policy is the text of an applied policy.
type Policy struct{ Name, Text string }

// Policies returns the policy of each graph that has one by its ID, and the cluster's own under "".
func (a *Applied) Policies(ctx context.Context) (map[string]Policy, error) {
	have := a.ledger.Applied.Resources
	// Refresh drops a policy whose text is lost. Until it is back, its graphs would be unguarded.
	for _, address := range sorted(a.ledger.Statuses) {
		if strings.HasPrefix(address, policyKind) && a.ledger.Statuses[address].Status == "drifted" {
			return nil, fault.New(fault.Damaged, "the text of %s is lost: run `omnigraph cluster apply`", address)
		}
	}
	policies := map[string]Policy{}
	for _, name := range have.named(policyKind) {
		text, err := a.text(ctx, policyKind+name)
		if err != nil {
			return nil, err
		}
		if len(have[policyKind+name].AppliesTo) == 0 {
			return nil, fault.New(fault.Invalid, "the ledger does not say what the policy %s applies to: run `omnigraph cluster apply`", name)
		}
		for _, binding := range have[policyKind+name].AppliesTo {
			_, id := split(binding)
			if other, taken := policies[id]; taken {
				return nil, fault.New(fault.Invalid, "both %s and %s apply to %s, which can have only one policy: join them, and apply", other.Name, name, binding)
			}
			policies[id] = Policy{name, text}
		}
	}
	return policies, nil
}

// ServerConfig opens the graphs, which share the cache that opts allows, and gives
// each its policy and stored queries. A graph that cannot be served is left out, and
// its fault returned in skipped; a fault in what they share, or in all of them, is err.
func (a *Applied) ServerConfig(ctx context.Context, opts omnigraph.Options) (config server.Config, skipped []error, err error) {
	ids := a.Graphs()
	if len(ids) == 0 {
		_, err = a.Pick("")
		return config, nil, err
	}
	texts, err := a.Policies(ctx)
	if err != nil {
		return config, nil, err
	}
	policies := map[string]*server.Policy{}
	for id, p := range texts {
		if policies[id], err = server.ParsePolicy(policyKind+p.Name, []byte(p.Text)); err != nil {
			return config, nil, err
		}
	}
	intents, err := a.root.intents(ctx)
	if err != nil {
		return config, nil, err
	}
	config = server.Config{Graphs: map[string]server.Graph{}, Policy: policies[""]}
	if opts.CacheBytes > 0 {
		opts.CacheBytes = max(1, opts.CacheBytes/int64(len(ids)))
	}
	for _, id := range ids {
		g := server.Graph{Policy: policies[id], FixedSchema: true}
		if slices.ContainsFunc(intents, func(in intent) bool { return in.Graph == id }) {
			err = errors.New("an apply that changes it has not finished: wait for it, or run `omnigraph cluster apply` again")
		} else if g.Queries, err = a.Queries(ctx, id); err == nil {
			if g.Graph, err = a.open(ctx, id, opts); err == nil {
				err = g.Check(ctx)
			}
		}
		if err != nil {
			skipped = append(skipped, fmt.Errorf("graph %s: %w", id, err))
		} else {
			config.Graphs[id] = g
		}
	}
	if len(config.Graphs) == 0 {
		return config, nil, cmp.Or(ctx.Err(), fmt.Errorf("no graph can be served:\n%w", errors.Join(skipped...)))
	}
	return config, skipped, ctx.Err()
}

// open gives a graph its embedding provider, or else the one that the environment describes.
func (a *Applied) open(ctx context.Context, id string, opts omnigraph.Options) (_ *omnigraph.Graph, err error) {
	address := a.ledger.Applied.Resources[graphKind+id].Provider
	switch e := a.ledger.Applied.Resources[address]; {
	case address == "":
		opts.Embedder, err = omnigraph.EmbedderFromEnv()
	case e.Profile == nil || e.Profile.digest() != e.Digest:
		err = fault.New(fault.Damaged, "the ledger does not have %s as it was applied: run `omnigraph cluster apply`", address)
	default:
		opts.Embedder, err = e.Profile.embedderFromEnv()
	}
	if err != nil {
		return nil, err
	}
	return omnigraph.Open(ctx, a.GraphURI(id), &opts)
}
