package policy

import (
	"fmt"
	"strings"
)

// Case is a request and the answer that a policy should give it.
type Case struct {
	ID string
	Request
	Allow bool
}

// ParseCases reads a file of test cases. Its errors are like those of [Parse].
func ParseCases(file string, src []byte) ([]Case, error) {
	d, top := open(file, src, "cases")
	var cases []Case
	ids := map[string]bool{}
	for _, n := range d.list(top.values["cases"], "cases") {
		m := d.mapping(n, "a case", "id", "actor", "action", branch, targetBranch, "expect")
		c := Case{ID: d.id(m, ids), Request: Request{
			Actor:  d.text(d.required(m, "actor"), "an actor"),
			Action: d.action(d.required(m, "action")),
			Branch: d.optional(m, branch),
			Target: d.optional(m, targetBranch),
		}}
		expect := d.required(m, "expect")
		verdict := d.text(expect, "expect")
		if c.Allow = verdict == "allow"; !c.Allow && verdict != "deny" {
			d.fail(expect, "expect is allow or deny, not %q", verdict)
		}
		cases = append(cases, c)
	}
	if d.err != nil {
		return nil, d.err
	}
	return cases, nil
}

// Test returns an error that lists every case that the policy answers wrongly.
func (p *Policy) Test(cases []Case) error {
	var failures []string
	for _, c := range cases {
		if d := p.Decide(c.Request); d.Allowed != c.Allow {
			failures = append(failures, fmt.Sprintf("%s: expected %s, but %s", c.ID, Decision{Allowed: c.Allow}.Verdict(), d))
		}
	}
	if len(failures) > 0 {
		return fmt.Errorf("policy tests failed: %d of %d cases\n  %s", len(failures), len(cases), strings.Join(failures, "\n  "))
	}
	return nil
}
