package cli

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/api"
)

// scope holds the global flags: which graph, as whom, and how much to ask and tell.
type scope struct {
	store, graph, actor string
	yes, quiet          bool
}

// addFlags takes the present values as the defaults, so that a shell's
// statements inherit its scope.
func (s *scope) addFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.StringVar(&s.store, "store", s.store, "the graph's `URI`: a path, file:// or s3://")
	flags.StringVar(&s.graph, "graph", s.graph, "the graph's `ID` on a server or in a cluster")
	flags.StringVar(&s.actor, "as", s.actor, "the `ACTOR` to record in commits")
	flags.BoolVar(&s.yes, "yes", s.yes, "do not ask before destroying data that is not on this machine")
	flags.BoolVar(&s.quiet, "quiet", s.quiet, "print neither the target of a write nor progress")
}

// home is the folder of one person's settings and history, or "" if there is none.
func home() string {
	if dir := os.Getenv("OMNIGRAPH_HOME"); dir != "" {
		return dir
	}
	dir, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, ".omnigraph")
}

// target is the graph that a verb addresses.
type target struct{ uri string }

func (t target) onThisMachine() bool {
	scheme, _, isURL := strings.Cut(t.uri, "://")
	return !isURL || strings.EqualFold(scheme, "file")
}

// resolve finds the graph from the scope and from the URI that the verb itself
// was given, if any.
func (a *app) resolve(uri string) (target, error) {
	s := a.scope
	switch {
	case uri != "" && s.store != "" && uri != s.store:
		return target{}, usagef("name the graph once: both %s and --store %s are given", uri, s.store)
	case s.graph != "":
		return target{}, usagef("--graph %s picks one of a server's or a cluster's graphs, and a store holds only one", s.graph)
	}
	uri = cmp.Or(uri, s.store)
	switch scheme, _, _ := strings.Cut(strings.ToLower(uri), "://"); {
	case uri == "":
		return target{}, usagef("name the graph with --store URI")
	case scheme != uri && (scheme == "http" || scheme == "https"):
		return target{}, usagef("%s is a server, not a store: give it with --server", uri)
	}
	return target{uri}, nil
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
	return a.direct(cmd, uri, how)
}

// direct returns the graph of a verb that needs its storage.
func (a *app) direct(cmd *cobra.Command, uri string, how access) (api.Local, error) {
	t, err := a.resolve(uri)
	if err == nil {
		err = a.announce(cmd, t, how)
	}
	if err != nil {
		return api.Local{}, err
	}
	g, err := a.open(cmd.Context(), t, how == reads)
	return api.Local{Graph: g, URI: t.uri, Actor: a.scope.actor}, err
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

func (m misconfigured) Embed(context.Context, []string, int, bool) ([][]float32, error) {
	return nil, m.err
}

// Model is printed if a property names another.
func (m misconfigured) Model() string { return "none: " + m.err.Error() }

// announce shows where a write will land, since a default may have chosen it.
func (a *app) announce(cmd *cobra.Command, t target, how access) error {
	verb := cmd.CommandPath()
	if how == destroys && !t.onThisMachine() && !a.scope.yes {
		if err := a.confirm(cmd.Context(), fmt.Sprintf("`%s` destroys data in %s, which is not on this machine", verb, t.uri)); err != nil {
			return err
		}
	}
	if how == reads || a.scope.quiet || a.session != nil {
		return nil
	}
	way := "direct, remote"
	if t.onThisMachine() {
		way = "direct, local"
	}
	a.notef("%s → %s (%s)", verb, t.uri, way)
	return nil
}

func (a *app) confirm(ctx context.Context, danger string) error {
	if a.json || terminalOf(a.streams.In) == nil {
		return api.Errorf(api.Invalid, "%s: give --yes to go ahead", danger)
	}
	a.notef("%s. Type yes to go ahead:", danger)
	typed := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(a.streams.In).ReadString('\n') // no answer is no
		typed <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case line := <-typed:
		if line != "yes" && line != "y" {
			return api.Errorf(api.Invalid, "not confirmed; nothing was changed")
		}
		return nil
	}
}
