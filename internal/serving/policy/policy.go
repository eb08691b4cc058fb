package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/ast"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// Policy is a compiled policy. It names no graph: it governs those it is bound to.
type Policy struct {
	rules     []rule
	protected map[string]bool
	actors    cedar.EntityMap
	// permits holds, by action, the permits of the rules that name it, under the rules' IDs.
	permits map[Action]cedar.PolicyMap
}

func uid(kind cedar.EntityType, id string) cedar.EntityUID {
	return cedar.NewEntityUID("Omnigraph::"+kind, cedar.String(id))
}

func (a Action) resourceType() cedar.EntityType {
	if a == GraphList {
		return "Omnigraph::Server"
	}
	return "Omnigraph::Graph"
}

func compile(groups map[string][]string, protected map[string]bool, rules []rule) *Policy {
	p := &Policy{rules: rules, protected: protected, actors: cedar.EntityMap{}, permits: map[Action]cedar.PolicyMap{}}
	memberships := map[string][]cedar.EntityUID{}
	for group, actors := range groups {
		for _, actor := range actors {
			memberships[actor] = append(memberships[actor], uid("Group", group))
		}
	}
	for actor, parents := range memberships {
		id := uid("Actor", actor)
		p.actors[id] = cedar.Entity{UID: id, Parents: cedar.NewEntityUIDSet(parents...)}
	}
	for _, r := range rules {
		for _, action := range r.actions {
			if p.permits[action] == nil {
				p.permits[action] = cedar.PolicyMap{}
			}
			p.permits[action][cedar.PolicyID(r.id)] = cedar.NewPolicyFromAST(r.permit(action))
		}
	}
	return p
}

// permit is built as a syntax tree, so no name in the file is ever parsed as Cedar.
func (r rule) permit(action Action) *ast.Policy {
	permit := ast.Permit().PrincipalIn(uid("Group", r.group)).ActionEq(uid("Action", string(action))).ResourceIs(action.resourceType())
	if r.scope == "" {
		return permit
	}
	fact := protectedFact(action.scopedBy())
	return permit.When(ast.Context().Has(fact).And(ast.Context().Access(fact).Equal(ast.Boolean(r.scope == "protected"))))
}

func protectedFact(side string) cedar.String { return cedar.String(side + "_is_protected") }

// Request is what an actor wants to do. A branch that does not apply is empty.
type Request struct {
	Actor  string
	Action Action
	// Branch is the one read, exported or changed, or the source of a new branch
	// or a merge. Target is the one made, deleted, merged into or migrated.
	Branch, Target string
}

// Decision is the answer to a request.
type Decision struct {
	Request
	Allowed bool
	// Rule is the least ID among the rules that allow the request.
	Rule string
	// Why gives the reason for a denial.
	Why string
}

// Decide answers a request.
func (p *Policy) Decide(r Request) Decision {
	principal := uid("Actor", r.Actor)
	if _, known := p.actors[principal]; !known {
		return Decision{Request: r, Why: "it is in none of the groups"}
	}
	facts := cedar.RecordMap{}
	if p.classifies(r.Branch) {
		facts[protectedFact(branch)] = cedar.Boolean(p.protected[r.Branch])
	}
	if p.classifies(r.Target) {
		facts[protectedFact(targetBranch)] = cedar.Boolean(p.protected[r.Target])
	}
	// A permit that fails to evaluate permits nothing, so errors need no check.
	answer, why := cedar.Authorize(p.permits[r.Action], p.actors, cedar.Request{
		Principal: principal,
		Action:    uid("Action", string(r.Action)),
		Resource:  cedar.NewEntityUID(r.Action.resourceType(), "this"),
		Context:   cedar.NewRecord(facts),
	})
	if answer != cedar.Allow {
		return Decision{Request: r, Why: "no rule allows it"}
	}
	d := Decision{Request: r, Allowed: true}
	for _, reason := range why.Reasons {
		if id := string(reason.PolicyID); d.Rule == "" || id < d.Rule {
			d.Rule = id
		}
	}
	return d
}

// classifies reports whether a name is surely protected or surely not. On a disk
// that ignores case, another spelling of a protected name reaches the same files.
func (p *Policy) classifies(name string) bool {
	for other := range p.protected {
		if !p.protected[name] && strings.EqualFold(name, other) {
			return false
		}
	}
	return name != ""
}

// Verdict is "allow" or "deny".
func (d Decision) Verdict() string {
	if d.Allowed {
		return "allow"
	}
	return "deny"
}

// String explains the decision in a sentence.
func (d Decision) String() string {
	what := string(d.Action)
	switch {
	case d.Branch != "" && d.Target != "":
		what += fmt.Sprintf(" from branch %q to branch %q", d.Branch, d.Target)
	case d.Branch != "" || d.Target != "":
		what += fmt.Sprintf(" on branch %q", d.Branch+d.Target)
	case d.Action.scopedBy() != "":
		what += " on every branch"
	}
	if d.Allowed {
		return fmt.Sprintf("policy allowed %s for actor %q, by rule %q", what, d.Actor, d.Rule)
	}
	return fmt.Sprintf("policy denied %s for actor %q: %s", what, d.Actor, d.Why)
}

// Actors counts the distinct members of the policy's groups.
func (p *Policy) Actors() int { return len(p.actors) }

// CheckBinding refuses a policy with a rule that could never apply, given whether
// the policy is bound to any graph and whether to the server.
func (p *Policy) CheckBinding(graph, server bool) error {
	for _, r := range p.rules {
		switch onServer := slices.Contains(r.actions, GraphList); {
		case onServer && !server:
			return fault.New(fault.Invalid, "rule %q allows graph_list, which only the cluster's own policy decides: move the rule there", r.id)
		case !onServer && !graph:
			return fault.New(fault.Invalid, "rule %q allows %s, which only a graph's policy decides: move the rule there", r.id, r.actions[0])
		}
	}
	return nil
}

// Cedar returns the permits as Cedar text, in the order of the rules. Each has
// the @id RULE:ACTION, since Cedar's own tools refuse a text that repeats one.
func (p *Policy) Cedar() string {
	var permits []string
	for _, r := range p.rules {
		for _, action := range r.actions {
			id := cedar.String(r.id + ":" + string(action))
			permits = append(permits, string(r.permit(action).Annotate("id", id).MarshalCedar())+"\n")
		}
	}
	return strings.Join(permits, "\n")
}
