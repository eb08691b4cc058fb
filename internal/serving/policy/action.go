package policy

import (
	"fmt"
	"slices"
	"strings"
)

// Action is something that a rule can allow.
type Action string

// The actions.
const (
	Read         Action = "read"
	Export       Action = "export"
	Change       Action = "change"
	SchemaApply  Action = "schema_apply"
	BranchCreate Action = "branch_create"
	BranchDelete Action = "branch_delete"
	BranchMerge  Action = "branch_merge"
	InvokeQuery  Action = "invoke_query"
	// Admin guards nothing. It is accepted because existing files name it.
	Admin Action = "admin"
	// GraphList is the only action on the server rather than on a graph.
	GraphList Action = "graph_list"
)

var actions = []Action{Read, Export, Change, SchemaApply, BranchCreate, BranchDelete, BranchMerge, InvokeQuery, Admin, GraphList}

// ParseAction returns the action with a name.
func ParseAction(name string) (Action, error) {
	if slices.Contains(actions, Action(name)) {
		return Action(name), nil
	}
	names := make([]string, len(actions))
	for i, a := range actions {
		names[i] = string(a)
	}
	return "", fmt.Errorf("%q is not an action: use %s", name, strings.Join(names, ", "))
}

// The two branches of a request, as Cedar's context names them. A rule limits
// one with the key NAME_scope.
const (
	branch       = "branch"
	targetBranch = "target_branch"
)

// scopedBy returns the branch of a request by which a rule may limit the action, or "".
func (a Action) scopedBy() string {
	switch a {
	case Read, Export, Change:
		return branch
	case SchemaApply, BranchCreate, BranchDelete, BranchMerge:
		return targetBranch
	}
	return ""
}
