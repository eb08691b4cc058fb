package cli

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/config/cluster"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// bundle is a policy with its name.
type bundle struct {
	*policy.Policy
	name string
}

// policySet is the policies that a verb works on: a cluster's applied ones, or one file.
type policySet struct {
	applied *cluster.Applied // nil for a file
	graph   string           // the one chosen, or ""
	// bundles are by graph ID. Under "" is the cluster's own, or the file.
	bundles map[string]bundle
}

func (a *app) policySet(ctx context.Context, file string) (set policySet, err error) {
	var texts map[string]cluster.Policy
	if file == "" {
		if set.applied, set.graph, err = a.appliedCluster(ctx); err == nil {
			texts, err = set.applied.Policies(ctx)
		}
	} else if a.scope.cluster+a.scope.graph != "" {
		err = usagef("--file is judged alone: leave out --cluster and --graph")
	} else {
		var text string
		text, err = a.readText(file, "")
		texts = map[string]cluster.Policy{"": {Name: nameOf(file), Text: text}}
	}
	if err != nil {
		return set, err
	}
	set.bundles = map[string]bundle{}
	for id, p := range texts {
		rules, err := policy.Parse(p.Name, []byte(p.Text))
		if err != nil {
			return set, err
		}
		set.bundles[id] = bundle{rules, p.Name}
	}
	return set, nil
}

// deciding returns the policy that a server would ask about an action.
func (s policySet) deciding(action policy.Action) (_ bundle, err error) {
	id, lack := "", "the cluster has no policy of its own, so nobody may list its graphs"
	if s.applied != nil && action != policy.GraphList {
		id, err = s.applied.Pick(s.graph)
		lack = "the graph " + id + " has no policy, so every actor may read it and none may do more"
	}
	b, bound := s.bundles[id]
	if err == nil && !bound {
		err = api.Errorf(api.NotFound, "%s: bind one with applies_to in cluster.yaml", lack)
	}
	return b, err
}

func (a *app) policyCommand() *cobra.Command {
	return family("policy", "Check, test or explain a cluster's policies, or a policy file",
		a.policyValidateCommand(), a.policyTestCommand(), a.policyExplainCommand())
}

// policyVerb completes a verb of the family.
func (a *app) policyVerb(cmd *cobra.Command, run func(policySet) error) *cobra.Command {
	file := cmd.Flags().String("file", "", "a policy `FILE`, in place of what a cluster has applied")
	a.jsonFlag(cmd)
	cmd.Args = exactly()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		set, err := a.policySet(cmd.Context(), *file)
		if err != nil {
			return err
		}
		return run(set)
	}
	return cmd
}

func (a *app) policyValidateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "validate",
		Short:   "Check that policies compile: that of one graph, or else all",
		Example: "  omnigraph policy validate --cluster works\n  omnigraph policy validate --file policy.yaml --cedar",
	}
	cedar := cmd.Flags().Bool("cedar", false, "also print the Cedar that each compiles to")
	return a.policyVerb(cmd, func(set policySet) error {
		type valid struct {
			Name   string `json:"name"`
			Actors int    `json:"actors"`
			Cedar  string `json:"cedar,omitempty"`
		}
		if set.graph != "" || len(set.bundles) == 0 {
			b, err := set.deciding(policy.Read)
			if err != nil {
				return err
			}
			set.bundles = map[string]bundle{set.graph: b}
		}
		var list []valid
		for _, id := range slices.Sorted(maps.Keys(set.bundles)) {
			b := set.bundles[id]
			v := valid{Name: b.name, Actors: b.Actors()}
			if *cedar {
				v.Cedar = b.Cedar()
			}
			if !slices.Contains(list, v) {
				list = append(list, v)
			}
		}
		return a.answer(map[string]any{"policies": list}, func() {
			for _, v := range list {
				a.printf("policy valid: bundle '%s' [%d actors]\n%s", v.Name, v.Actors, v.Cedar)
			}
		})
	})
}

func (a *app) policyTestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "test --tests FILE",
		Short:   "Check that requests get the decisions that a file expects",
		Example: "  omnigraph policy test --cluster works --graph parts --tests policy.tests.yaml",
	}
	file := cmd.Flags().String("tests", "", "the `FILE` of cases")
	must(cmd.MarkFlagRequired("tests"))
	return a.policyVerb(cmd, func(set policySet) error {
		text, err := a.readText(*file, "")
		if err != nil {
			return err
		}
		cases, err := policy.ParseCases(nameOf(*file), []byte(text))
		if err != nil {
			return err
		}
		var order []bundle
		grouped := map[bundle][]policy.Case{}
		for _, c := range cases {
			b, err := set.deciding(c.Action)
			if err != nil {
				return err
			}
			if grouped[b] = append(grouped[b], c); len(grouped[b]) == 1 {
				order = append(order, b)
			}
		}
		for _, b := range order {
			err = errors.Join(err, b.Test(grouped[b]))
		}
		if err != nil {
			return api.Errorf(api.Invalid, "%v", err)
		}
		return a.answer(map[string]int{"passed": len(cases)}, func() { a.printf("policy tests passed: %d cases\n", len(cases)) })
	})
}

func (a *app) policyExplainCommand() *cobra.Command {
	var req policy.Request
	cmd := &cobra.Command{
		Use:     "explain --actor ACTOR --action ACTION",
		Short:   "Say whether a request is allowed, and by which rule",
		Example: "  omnigraph policy explain --cluster works --graph parts --actor intake --action change --branch main",
	}
	cmd.Flags().StringVar(&req.Actor, "actor", "", "the `ACTOR` who asks")
	cmd.Flags().Func("action", "the `ACTION`, such as read, change or branch_merge", func(name string) (err error) {
		req.Action, err = policy.ParseAction(name)
		return err
	})
	cmd.Flags().StringVar(&req.Branch, "branch", "", "the `BRANCH` that is read or changed")
	cmd.Flags().StringVar(&req.Target, "target-branch", "", "the `BRANCH` that is created, deleted, merged into or given a schema")
	must(cmd.MarkFlagRequired("actor"))
	must(cmd.MarkFlagRequired("action"))
	return a.policyVerb(cmd, func(set policySet) error {
		b, err := set.deciding(req.Action)
		if err != nil {
			return err
		}
		d := b.Decide(req)
		lines := [][2]string{
			{"decision", d.Verdict()}, {"actor", req.Actor}, {"action", string(req.Action)}, {"branch", req.Branch},
			{"target_branch", req.Target}, {"matched_rule", d.Rule}, {"message", d.String()},
		}
		fields := map[string]orNull{}
		for _, line := range lines {
			fields[line[0]] = orNull(line[1])
		}
		return a.answer(fields, func() {
			for _, line := range lines {
				printField(a, line[0]+":", line[1])
			}
		})
	})
}
