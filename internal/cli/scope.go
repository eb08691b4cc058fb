package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/config/operator"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
)

// scope holds the global flags: which graph, as whom, and how much to ask and tell.
type scope struct {
	store, server, cluster, graph, profile, actor string
	yes, quiet                                    bool
	// settings is nil until [app.settings] has read them.
	settings *operator.Config
	// guessed is the client of a server on which no graph was named.
	guessed *remote.Client
}

// addFlags takes the present values as the defaults, so that a shell's
// statements inherit its scope.
func (s *scope) addFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.StringVar(&s.store, "store", s.store, "the graph's `URI`: a path, file:// or s3://")
	flags.StringVar(&s.server, "server", s.server, "a server's URL, or its `NAME` in your settings")
	flags.StringVar(&s.cluster, "cluster", s.cluster, "a cluster's `FOLDER`, its storage URI, or its name in your settings")
	flags.StringVar(&s.graph, "graph", s.graph, "the graph's `ID` on a server or in a cluster")
	flags.StringVar(&s.profile, "profile", s.profile, "the `NAME` of a profile in your settings (default $OMNIGRAPH_PROFILE)")
	flags.StringVar(&s.actor, "as", s.actor, "the `ACTOR` to record in commits")
	flags.BoolVar(&s.yes, "yes", s.yes, "do not ask before destroying data that is not on this machine")
	flags.BoolVar(&s.quiet, "quiet", s.quiet, "print neither the target of a write nor progress")
}

// checkScopeFlags refuses a flag that names a place and would have no effect,
// lest someone believe that the verb has worked on that place.
func checkScopeFlags(cmd *cobra.Command) error {
	places := []string{"store", "server", "cluster", "graph", "profile"}
	heeded := places
	switch verb, _, _ := strings.Cut(strings.TrimPrefix(cmd.CommandPath(), "omnigraph "), " "); verb {
	case "alias", "cluster", "fmt", "lance", "login", "logout", "profile", "version":
		heeded = nil
	case "embed":
		if embedsFile(cmd) {
			heeded = nil
		}
	case "graphs":
		heeded = []string{"server", "graph", "profile"}
	}
	for _, name := range places {
		switch flag := cmd.Root().PersistentFlags().Lookup(name); {
		case !flag.Changed:
		case !slices.Contains(heeded, name):
			return fmt.Errorf("--%s does not apply to `%s`", name, cmd.CommandPath())
		case flag.Value.String() == "": // an unset shell variable must not lead to the default place
			return fmt.Errorf("--%s is empty", name)
		}
	}
	return nil
}

// settings returns the person's own, which it reads once.
func (a *app) settings() (_ *operator.Config, err error) {
	if a.scope.settings == nil {
		if a.scope.settings, err = operator.Load(operator.Home(), render.Formats()); err != nil {
			return nil, err
		}
		for _, warning := range a.scope.settings.Warnings {
			a.notef("warning: %s", warning)
		}
	}
	return a.scope.settings, nil
}

// actor returns who is at work, or "".
func (a *app) actor() (string, error) {
	if a.scope.actor != "" {
		return a.scope.actor, nil
	}
	settings, err := a.settings()
	if err != nil {
		return "", err
	}
	return settings.Operator.Actor, nil
}

// locate finds where a verb works: from the URI that it was given, if any, the
// global flags and the settings. A cluster comes back as its folder or URI.
func (a *app) locate(uri string) (operator.Scope, error) {
	flags := a.scope
	if uri != "" && flags.store != "" && uri != flags.store {
		return operator.Scope{}, usagef("name the graph once: both %s and --store %s are given", uri, flags.store)
	}
	s := operator.Scope{Server: flags.server, Cluster: flags.cluster, Store: cmp.Or(uri, flags.store), Graph: flags.graph}
	if s.Ambiguous() {
		return s, usagef("name the graph once: by its URI, with --server or with --cluster")
	}
	settings, err := a.settings()
	if err != nil {
		return s, err
	}
	if s, err = settings.Resolve(s, flags.profile); s.Cluster != "" {
		s.Cluster = settings.ClusterRoot(s.Cluster)
	}
	return s, err
}

// settleLook takes how to print rows from the flags, else from the format that
// the verb prefers, else from the settings. A shell has a format of its own.
func (a *app) settleLook(cmd *cobra.Command, look *render.Options, preferred string) error {
	settings, err := a.settings()
	if err != nil {
		return err
	}
	defaults, given := settings.Defaults, cmd.Flags().Changed
	if !given("format") && a.session == nil {
		look.Format = cmp.Or(preferred, defaults.Output, look.Format)
	}
	if !given("max-column-width") {
		look.MaxColumnWidth = cmp.Or(defaults.ColumnWidth, look.MaxColumnWidth)
	}
	if !given("wrap") {
		look.Wrap = defaults.CellLayout == "wrap"
	}
	a.settleFormat(&look.Format)
	return nil
}
