package policy

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

const sample = `version: 1
groups:
  staff: &staff [editor, owner]
  same: *staff
  owners: [owner]
  'odd") when { true }; //': [odd]
protected_branches: [main]
rules:
  - id: read
    allow: {actors: {group: staff}, actions: [read, read], branch_scope: any}
  - id: also-read
    allow: {actors: {group: owners}, actions: [read]}
  - id: drafts
    allow: {actors: {group: same}, actions: [change, export], branch_scope: unprotected}
  - id: release
    allow: {actors: {group: owners}, actions: [branch_merge], target_branch_scope: protected}
  - id: list
    allow: {actors: {group: 'odd") when { true }; //'}, actions: [graph_list], branch_scope: null}
`

func parse(t *testing.T, src string) *Policy {
	t.Helper()
	p, err := Parse("p.yaml", []byte(src))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestDecide(t *testing.T) {
	p := parse(t, sample)
	for request, rule := range map[Request]string{
		{"editor", Read, "main", ""}:          "read",
		{"editor", Read, "", ""}:              "read",
		{"owner", Read, "x", ""}:              "also-read",
		{"editor", Change, "draft", ""}:       "drafts",
		{"editor", Change, "main", ""}:        "",
		{"editor", Change, "main", "draft"}:   "",
		{"editor", Change, "MAIN", ""}:        "",
		{"owner", BranchMerge, "x", "Main"}:   "",
		{"editor", Export, "", ""}:            "",
		{"editor", BranchMerge, "x", "main"}:  "",
		{"owner", BranchMerge, "x", "main"}:   "release",
		{"owner", BranchMerge, "main", "x"}:   "",
		{"owner", BranchMerge, "main", ""}:    "",
		{"owner", BranchDelete, "", "draft"}:  "",
		{"owner", GraphList, "", ""}:          "",
		{"odd", GraphList, "", ""}:            "list",
		{"odd", Read, "main", ""}:             "",
		{"staff", Read, "main", ""}:           "",
		{"", Read, "main", ""}:                "",
		{"owner", Action("fly"), "main", ""}:  "",
		{"editor", InvokeQuery, "draft", ""}:  "",
		{"editor", SchemaApply, "", "main"}:   "",
		{"editor", BranchCreate, "main", "x"}: "",
	} {
		if d := p.Decide(request); d.Rule != rule || d.Allowed != (rule != "") {
			t.Errorf("%v: %s, want rule %q", request, d, rule)
		}
	}
	if p.Actors() != 3 {
		t.Errorf("%d actors, want 3", p.Actors())
	}
}

func TestCedarTextHasOnePermitForEachAction(t *testing.T) {
	permits, err := cedar.NewPolicyListFromBytes("", []byte(parse(t, sample).Cedar()))
	if err != nil || len(permits) != 6 {
		t.Fatalf("%d permits, %v; want 6", len(permits), err)
	}
	set := cedar.NewPolicySet()
	for _, permit := range permits {
		if id := permit.Annotations()["id"]; !set.Add(cedar.PolicyID(id), permit) {
			t.Errorf("two permits have the @id %q", id)
		}
	}
}

func TestCheckBinding(t *testing.T) {
	p := parse(t, sample)
	if err := p.CheckBinding(true, true); err != nil {
		t.Error(err)
	}
	if err := p.CheckBinding(true, false); !strings.Contains(fmt.Sprint(err), `rule "list"`) {
		t.Errorf("bound to a graph: %v", err)
	}
	if err := p.CheckBinding(false, true); !strings.Contains(fmt.Sprint(err), `rule "read"`) {
		t.Errorf("bound to the server: %v", err)
	}
}

func TestFaultsHaveTheirPlace(t *testing.T) {
	allow := func(rest string) string {
		return "version: 1\ngroups: {g: [a]}\nrules:\n- id: r\n  allow:\n    actors: {group: g}\n    " + rest
	}
	for _, c := range [][2]string{
		{"", "1:1: the file is empty"},
		{"~", `1:1: the file needs "version"`},
		{"[1]", "1:1: the file must be a mapping"},
		{"version: [", "line 1"},
		{"version: 2", "1:10: the version must be 1"},
		{"version: 1\n---\nrules: []", "more than one YAML document"},
		{"version: 1\nprotected: [main]", `2:1: the file cannot have "protected"`},
		{"version: 1\nrules: []\nrules: []", `3:1: the file has "rules" twice`},
		{"version: 1\nprotected_branches: main", "2:21: protected_branches must be a list"},
		{"version: 1\ngroups: {g: []}", `2:13: group "g" has no actors`},
		{"version: 1\ngroups: {g: [' ']}", "2:14: an actor is blank"},
		{"version: 1\ngroups: {g: [[a]]}", "2:14: an actor must be a single"},
		{"version: 1\nrules: [~]", `2:9: a rule needs "id"`},
		{"version: 1\nrules: [{id: r, allow: {actors: {group: g}, actions: [read]}}]", `2:41: rule "r" names the group "g"`},
		{allow("actions: []"), `7:14: rule "r" allows no action`},
		{allow("actions: [write]"), `7:15: "write" is not an action`},
		{allow("actions: [read, graph_list]"), "mixes graph_list"},
		{allow("actions: [read]\n    branch_scop: protected"), `8:5: allow cannot have "branch_scop"`},
		{allow("actions: [read]\n    branch_scope: main"), `8:19: "main" is not a scope`},
		{allow("actions: [read]\n    target_branch_scope: any"), "read is limited by branch_scope"},
		{allow("actions: [invoke_query]\n    branch_scope: any"), "invoke_query has no branch"},
		{allow("actions: [read]\n- id: r"), `8:7: the id "r" is used twice`},
	} {
		if _, err := Parse("p.yaml", []byte(c[0])); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%q: %v, want %q", c[0], err, c[1])
		}
	}
}

func TestCases(t *testing.T) {
	cases, err := ParseCases("t.yaml", []byte(`version: 1
cases:
  - {id: right, actor: owner, action: branch_merge, branch: x, target_branch: main, expect: allow}
  - {id: denied, actor: nobody, action: read, expect: deny}
  - {id: wrong, actor: editor, action: change, branch: main, expect: allow}
`))
	if err != nil {
		t.Fatal(err)
	}
	p := parse(t, sample)
	if err := p.Test(cases[:2]); err != nil {
		t.Error(err)
	}
	want := "policy tests failed: 1 of 3 cases\n" +
		`  wrong: expected allow, but policy denied change on branch "main" for actor "editor": no rule allows it`
	if err := p.Test(cases); fmt.Sprint(err) != want {
		t.Errorf("got %v\nwant %s", err, want)
	}
	if _, err := ParseCases("t.yaml", []byte("version: 1\ncases: [{id: a, actor: b, action: read, expect: yes}]")); !strings.Contains(fmt.Sprint(err), "t.yaml:2:49: expect is allow or deny") {
		t.Error(err)
	}
}
