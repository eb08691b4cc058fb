package policy

import (
	"slices"

	"go.yaml.in/yaml/v3"
)

// rule allows a group some actions, on the branches of a scope.
type rule struct {
	id, group string
	actions   []Action
	// scope is "protected" or "unprotected", or "" for any branch.
	scope string
}

// Parse reads and compiles a policy. An error gives the file, line and column,
// and is a fault.Invalid.
func Parse(file string, src []byte) (*Policy, error) {
	// "kind" is a label that some files carry. The rules' actions say the same.
	d, top := open(file, src, "kind", "groups", "protected_branches", "rules")

	groups := map[string][]string{}
	declared := d.mapping(top.values["groups"], "groups")
	for _, name := range declared.keys {
		for _, n := range d.list(declared.values[name], "group "+name) {
			groups[name] = append(groups[name], d.text(n, "an actor"))
		}
		if len(groups[name]) == 0 {
			d.fail(declared.values[name], "group %q has no actors", name)
		}
	}
	protected := map[string]bool{}
	for _, n := range d.list(top.values["protected_branches"], "protected_branches") {
		protected[d.text(n, "a branch")] = true
	}
	var rules []rule
	ids := map[string]bool{}
	for _, n := range d.list(top.values["rules"], "rules") {
		rules = append(rules, d.rule(n, groups, ids))
	}
	if d.err != nil {
		return nil, d.err
	}
	return compile(groups, protected, rules), nil
}

func (d *document) rule(n *yaml.Node, groups map[string][]string, ids map[string]bool) rule {
	m := d.mapping(n, "a rule", "id", "allow")
	r := rule{id: d.id(m, ids)}
	allow := d.mapping(d.required(m, "allow"), "allow", "actors", "actions", branch+"_scope", targetBranch+"_scope")

	group := d.required(d.mapping(d.required(allow, "actors"), "actors", "group"), "group")
	if r.group = d.text(group, "a group"); groups[r.group] == nil {
		d.fail(group, "rule %q names the group %q, which is not under groups", r.id, r.group)
	}
	listed := d.required(allow, "actions")
	for _, n := range d.list(listed, "actions") {
		r.actions = append(r.actions, d.action(n))
	}
	slices.Sort(r.actions)
	switch r.actions = slices.Compact(r.actions); {
	case len(r.actions) == 0:
		d.fail(listed, "rule %q allows no action", r.id)
	case len(r.actions) > 1 && slices.Contains(r.actions, GraphList):
		d.fail(listed, "rule %q mixes graph_list with actions on a graph: give it a rule of its own", r.id)
	}
	for _, side := range []string{branch, targetBranch} {
		if scope := d.scope(allow, side, r); scope != "" {
			r.scope = scope
		}
	}
	return r
}

// scope reads the rule's limit on one of a request's branches.
func (d *document) scope(allow mapping, side string, r rule) string {
	key := side + "_scope"
	scope, at := d.optional(allow, key), allow.values[key]
	if scope == "" {
		return ""
	}
	for _, action := range r.actions {
		switch by := action.scopedBy(); by {
		case side:
		case "":
			d.fail(at, "rule %q: %s has no branch, so it needs a rule without %s", r.id, action, key)
		default:
			d.fail(at, "rule %q: %s is limited by %s_scope, so it needs a rule without %s", r.id, action, by, key)
		}
	}
	if scope == "any" {
		return ""
	}
	if scope != "protected" && scope != "unprotected" {
		d.fail(at, "%q is not a scope: use any, protected or unprotected", scope)
	}
	return scope
}
