package cli

import (
	"cmp"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/config/operator"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// orNull is a text that JSON gives as null when it is empty.
type orNull string

func (s orNull) MarshalJSON() ([]byte, error) {
	if s == "" {
		return []byte("null"), nil
	}
	return api.Marshal(string(s), false), nil
}

// printField prints a line for a value that is not empty.
func printField[S ~string](a *app, label string, value S) {
	if value != "" {
		a.printf("%s %s\n", label, value)
	}
}

type profileSummary struct {
	Name   string `json:"name"`
	Kind   string `json:"scope_kind"`
	Target orNull `json:"target"`
	Graph  orNull `json:"default_graph"`
}

func profileSummaryOf(name string, s operator.Scope) profileSummary {
	kind, target := s.Binding()
	return profileSummary{name, kind, orNull(target), orNull(s.Graph)}
}

func (a *app) profileCommand() *cobra.Command {
	return family("profile", "List or show the profiles in your settings", a.profileListCommand(), a.profileShowCommand())
}

func (a *app) profileListCommand() *cobra.Command {
	type item struct {
		profileSummary
		Binding string `json:"binding"`
		Valid   bool   `json:"valid"`
		Error   orNull `json:"error"`
		Active  bool   `json:"active"`
	}
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the profiles",
		Example: "  omnigraph profile list",
		Args:    exactly(),
		RunE: func(*cobra.Command, []string) error {
			settings, err := a.settings()
			if err != nil {
				return err
			}
			items := []item{}
			for _, name := range slices.Sorted(maps.Keys(settings.Profiles)) {
				s, err := settings.Profile(name)
				it := item{profileSummary: profileSummaryOf(name, s), Valid: err == nil, Active: name == operator.ActiveProfile()}
				if err != nil {
					it.Kind, it.Error = "invalid", orNull(err.Error())
				}
				it.Binding = it.Kind + ": " + string(it.Target+it.Error)
				items = append(items, it)
			}
			return a.answer(items, func() {
				if len(items) == 0 {
					a.printf("no profiles in %s\n", settings.Path())
				}
				for _, it := range items {
					if it.Active {
						it.Name += " (active)"
					}
					if it.Graph != "" {
						it.Binding += " · graph: " + string(it.Graph)
					}
					a.printf("%s  %s\n", it.Name, it.Binding)
				}
			})
		},
	}
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) profileShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show [NAME]",
		Short:   "Show where a profile leads: by default the active one, or else your defaults",
		Example: "  omnigraph profile show staging",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			settings, err := a.settings()
			if err != nil {
				return err
			}
			name := cmp.Or(optional(args), operator.ActiveProfile())
			s, err := settings.Profile(name)
			if err != nil {
				return err
			}
			url, _ := settings.ServerURL(s.Server) // empty for a name that is not there
			out := struct {
				profileSummary
				Endpoint orNull `json:"endpoint"`
				Format   orNull `json:"output_format"`
			}{profileSummaryOf(cmp.Or(name, "(defaults)"), s), orNull(cmp.Or(url, settings.ClusterRoot(s.Cluster), s.Store)), orNull(settings.Defaults.Output)}
			return a.answer(out, func() {
				a.printf("profile: %s\n  scope:   %s %s\n", out.Name, out.Kind, out.Target)
				printField(a, "  endpoint:", out.Endpoint)
				printField(a, "  default graph:", out.Graph)
				printField(a, "  output:", out.Format)
			})
		},
	}
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) aliasCommand() *cobra.Command {
	var (
		params paramFlags
		look   render.Options
	)
	cmd := &cobra.Command{
		Use:     "alias NAME [ARG...]",
		Short:   "Run the stored read query that an alias in your settings names",
		Example: "  omnigraph alias heavy 2.5\n  omnigraph alias heavy --params '{\"than\": 10}' --format csv",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			settings, err := a.settings()
			if err != nil {
				return err
			}
			alias, err := settings.Alias(args[0])
			if err := cmp.Or(err, a.settleLook(cmd, &look, alias.Format)); err != nil {
				return err
			}
			req := api.QueryRequest{Statement: api.Statement{Name: alias.Query}}
			if req.Params, err = a.params(params); err != nil {
				return err
			}
			if req.Params, err = alias.Bind(args[1:], req.Params); err != nil {
				return err
			}
			client, err := a.client(operator.Scope{Server: alias.Server, Graph: alias.Graph})
			if err != nil {
				return err
			}
			result, err := client.Query(cmd.Context(), req)
			if err != nil {
				return err
			}
			return a.printResult(result, look)
		},
	}
	params.add(cmd)
	a.resultFlags(cmd, &look)
	return cmd
}

func (a *app) graphsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List a server's graphs",
		Example: "  omnigraph graphs list --server prod",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := a.locate("")
			if err != nil {
				return err
			} else if s.Server == "" {
				return usagef("name the server with --server or --profile")
			}
			client, err := a.client(s)
			if err != nil {
				return err
			}
			list, err := client.Graphs(cmd.Context())
			if err != nil {
				return err
			}
			return a.answer(list, func() {
				for _, g := range list.Graphs {
					a.printf("%s\t%s\n", g.ID, g.URI)
				}
			})
		},
	}
	a.jsonFlag(cmd)
	return family("graphs", "List a server's graphs", cmd)
}
