package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/config/operator"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
)

// target is the graph that a verb addresses.
type target struct{ uri string }

func (t target) onThisMachine() bool {
	scheme, _, isURL := strings.Cut(t.uri, "://")
	return !isURL || strings.EqualFold(scheme, "file")
}

// resolve finds the storage of a verb that takes neither a server nor a cluster.
func (a *app) resolve(uri string) (target, error) {
	s, err := a.locate(uri)
	if err != nil {
		return target{}, err
	}
	return storeOf(s)
}

func storeOf(s operator.Scope) (target, error) {
	switch {
	case s.Server != "":
		return target{}, usagef("this verb works on a graph's storage, which the server %s does not offer: name it with --store URI", s.Server)
	case s.Cluster != "":
		return target{}, usagef("this verb does not work on the cluster %s: name the graph with --server, or with --store URI", s.Cluster)
	case s.Store == "":
		return target{}, usagef("name the graph with --store URI, --server NAME or --profile NAME")
	case s.Graph != "":
		return target{}, usagef("--graph %s picks one of a server's or a cluster's graphs, and a store holds only one", s.Graph)
	case isServerURL(s.Store):
		return target{}, usagef("%s is a server, not a store: give it with --server", s.Store)
	}
	return target{s.Store}, nil
}

func isServerURL(uri string) bool {
	uri = strings.ToLower(uri)
	return strings.HasPrefix(uri, "http://") || strings.HasPrefix(uri, "https://")
}

// access is what a verb does to its graph.
type access int

const (
	reads    access = iota
	writes          // says first where it writes
	destroys        // also asks, unless the graph is on this machine
)

// service returns the graph of a verb that a server can carry out too.
func (a *app) service(cmd *cobra.Command, uri string, how access) (api.Service, error) {
	s, err := a.locate(uri)
	switch {
	case err != nil:
		return nil, err
	case s.Server == "":
		return a.local(cmd, s, how)
	case how != reads && a.scope.actor != "":
		return nil, usagef("--as does not apply to a server, which knows the actor by the token")
	}
	client, err := a.client(s)
	if err != nil {
		return nil, err
	}
	return client, a.announce(cmd, target{client.URL()}, how)
}

// client returns the graph of a scope that has a server, and sends nothing.
func (a *app) client(s operator.Scope) (*remote.Client, error) {
	url, err := a.scope.settings.ServerURL(s.Server)
	if err != nil {
		return nil, err
	}
	token, err := a.scope.settings.Token(s)
	if err != nil {
		return nil, err
	}
	client, err := remote.New(url, s.Graph, token)
	if s.Graph == "" && !strings.Contains(url, "/graphs/") {
		a.scope.guessed = client
	}
	return client, err
}

// blameGuess explains a failure that comes of having named no graph on a server with no default one.
func (a *app) blameGuess(ctx context.Context, err error) error {
	if a.scope.guessed == nil || api.ErrorOf(err).Kind != api.NotFound {
		return err
	}
	list, _ := a.scope.guessed.Graphs(ctx) // empty unless the actor may see it
	var ids []string
	for _, g := range list.Graphs {
		ids = append(ids, g.ID)
	}
	if len(ids) == 0 || slices.Contains(ids, api.DefaultGraph) {
		return err
	}
	return usagef("name one of the server's graphs with --graph: %s", strings.Join(ids, ", "))
}

// direct returns the graph of a verb that needs its storage.
func (a *app) direct(cmd *cobra.Command, uri string, how access) (api.Local, error) {
	s, err := a.locate(uri)
	if err == nil && s.Cluster != "" {
		s, err = clusterStore(cmd.Context(), s)
	}
	if err != nil {
		return api.Local{}, err
	}
	return a.local(cmd, s, how)
}

func (a *app) local(cmd *cobra.Command, s operator.Scope, how access) (api.Local, error) {
	t, err := storeOf(s)
	if err == nil {
		err = a.announce(cmd, t, how)
	}
	if err != nil {
		return api.Local{}, err
	}
	actor, err := a.actor()
	if err != nil {
		return api.Local{}, err
	}
	g, err := a.open(cmd.Context(), t, how == reads)
	unmanaged := func(ctx context.Context, _, _ string) error { return refuseManaged(ctx, t.uri) }
	return api.Local{Graph: g, URI: t.uri, Actor: actor, CheckSchema: unmanaged}, err
}

// handle identifies an open graph within a shell.
type handle struct {
	uri      string
	readOnly bool
}

func (a *app) open(ctx context.Context, t target, readOnly bool) (*omnigraph.Graph, error) {
	key := handle{t.uri, readOnly}
	if a.session != nil && a.session.graphs[key] != nil {
		return a.session.graphs[key], nil
	}
	embedder, err := omnigraph.EmbedderFromEnv()
	if err != nil {
		embedder = misconfigured{err}
	}
	g, err := omnigraph.Open(ctx, t.uri, &omnigraph.Options{ReadOnly: readOnly, Embedder: embedder, Logger: a.logger()})
	if err == nil && a.session != nil {
		a.session.graphs[key] = g
	}
	return g, err
}

// misconfigured fails only the verbs that do need an embedding.
type misconfigured struct{ err error }

func (m misconfigured) Embed(context.Context, omnigraph.EmbedRequest) ([][]float32, error) {
	return nil, m.err
}

// Model is printed if a property names another.
func (m misconfigured) Model() string { return "none: " + m.err.Error() }

// announce shows where a write will land, since a default may have chosen it.
func (a *app) announce(cmd *cobra.Command, t target, how access) error {
	verb := cmd.CommandPath()
	if how == destroys && !t.onThisMachine() && !a.scope.yes {
		if err := a.confirm(fmt.Sprintf("`%s` destroys data in %s, which is not on this machine", verb, t.uri)); err != nil {
			return err
		}
	}
	if how == reads || a.scope.quiet || a.session != nil {
		return nil
	}
	way := "direct, remote"
	if t.onThisMachine() {
		way = "direct, local"
	} else if isServerURL(t.uri) {
		way = "served"
	}
	a.notef("%s → %s (%s)", verb, t.uri, way)
	return nil
}

func (a *app) confirm(danger string) error {
	if a.json || terminalOf(a.streams.In) == nil {
		return api.Errorf(api.Invalid, "%s: give --yes to go ahead", danger)
	}
	a.notef("%s. Type yes to go ahead:", danger)
	line, err := await(a.interrupted, func() (string, error) { return bufio.NewReader(a.streams.In).ReadString('\n') })
	if errors.Is(err, context.Canceled) {
		return err
	}
	if line = strings.ToLower(strings.TrimSpace(line)); line != "yes" && line != "y" {
		return api.Errorf(api.Invalid, "not confirmed; nothing was changed")
	}
	return nil
}
