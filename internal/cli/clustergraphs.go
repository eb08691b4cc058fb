package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/config/cluster"
	"github.com/omnigraph-go/omnigraph/internal/config/operator"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/server"
)

// appliedCluster returns the cluster of a verb that reads what has been applied,
// and the ID of the graph that is chosen in it, or "".
func (a *app) appliedCluster(ctx context.Context) (_ *cluster.Applied, graph string, _ error) {
	s, err := a.locate("")
	if err != nil {
		return nil, "", err
	} else if s.Cluster == "" {
		return nil, "", usagef("name the cluster with --cluster FOLDER, or with a --profile that has one")
	}
	applied, err := cluster.Open(ctx, s.Cluster)
	if err == nil && s.Graph != "" {
		_, err = applied.Pick(s.Graph)
	}
	return applied, s.Graph, err
}

// clusterStore turns the scope of a cluster's graph into that of its storage.
func clusterStore(ctx context.Context, s operator.Scope) (operator.Scope, error) {
	applied, err := cluster.Open(ctx, s.Cluster)
	if err != nil {
		return s, err
	}
	id, err := applied.Pick(s.Graph)
	return operator.Scope{Store: applied.GraphURI(id)}, err
}

// refuseManaged keeps a verb that sets a schema from going behind a cluster's ledger.
func refuseManaged(ctx context.Context, uri string) error {
	if owner := cluster.Owner(ctx, uri); owner != "" {
		return api.Errorf(api.Invalid, "%s belongs to the cluster at %s: declare its schema in cluster.yaml, and run `omnigraph cluster apply`", uri, owner)
	}
	return nil
}

// clusterConfig describes a server of a cluster's graphs. It reads no one's settings.
func (a *app) clusterConfig(ctx context.Context, uri string, f serveFlags, logger *slog.Logger) (config server.Config, err error) {
	switch s := a.scope; {
	case uri+s.store+s.server+s.graph+s.profile != "":
		return config, usagef("--cluster serves all of a cluster's graphs, so name no graph beside it")
	case f.policy != "" || len(f.queries) > 0:
		return config, usagef("a cluster has its own policies and stored queries: leave out --policy and --queries")
	}
	opts := omnigraph.Options{Logger: logger}
	if opts.CacheBytes, err = envNumber("OMNIGRAPH_CACHE_BYTES", parseSize); err != nil {
		return config, err
	}
	applied, err := cluster.Open(ctx, a.scope.cluster)
	if err != nil {
		return config, err
	}
	config, skipped, err := applied.ServerConfig(ctx, opts)
	if len(skipped) > 0 && (f.requireAll || envSwitch("OMNIGRAPH_REQUIRE_ALL_GRAPHS")) {
		return config, fmt.Errorf("every graph is required, and these cannot be served:\n%w", errors.Join(skipped...))
	}
	for _, fault := range skipped {
		logger.WarnContext(ctx, "a graph is not served", "error", fault)
	}
	return config, err
}
