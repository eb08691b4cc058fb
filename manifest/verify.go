package manifest

import (
	"context"
	"fmt"
	"slices"
)

// Verify checks the snapshot against its own rows and returns what is wrong:
// the state that opening trusts must be what the rows add up to, and the
// commits must form one line.
func (s *Snapshot) Verify(ctx context.Context) (problems []string, _ error) {
	report := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	fromRows, err := stateFromRows(ctx, s.data)
	if err != nil {
		return nil, err
	}
	if !slices.EqualFunc(fromRows.Pins, s.Pins(), func(a, b Pin) bool { return a.Same(b) && a.Key == b.Key && a.Rows == b.Rows }) {
		report("its rows pin %v, but its summary has %v", fromRows.Pins, s.Pins())
	}
	// The first release leaves these out when it copies a summary.
	if head := s.Head(); head.Message == "" && head.Rewrites == "" {
		fromRows.Head.Message, fromRows.Head.Rewrites = "", ""
	}
	if s.stamp >= Stamp && fromRows.Head != s.Head() {
		report("its rows end on commit %s, but its summary on %s", fromRows.Head.ID, s.Head().ID)
	}
	seen := map[string]bool{}
	for r, err := range scanRows(ctx, s.data) {
		if err != nil {
			return nil, err
		}
		if seen[r.id] {
			report("it has more than one row %q", r.id)
		}
		seen[r.id] = true
	}
	h, err := s.History(ctx)
	if err != nil {
		return nil, err
	}
	var parent string
	for _, c := range h.Commits {
		if c.Parent != parent || c.Version > s.Version() {
			report("commit %s, of version %d, has the parent %q and follows %q", c.ID, c.Version, c.Parent, parent)
		}
		parent = c.ID
	}
	if s.state.IDs != "" {
		if _, err := s.m.readIDs(ctx, s.state.IDs); err != nil {
			report("%v", err)
		}
	}
	if s.Branch() != "" || s.state.Schema == "" {
		return problems, nil
	}
	if root, err := s.m.readSchema(ctx, rootSource); err != nil {
		report("%v", err)
	} else if hashSource(root) != s.state.Schema {
		report("%s is not the accepted schema: `omnigraph repair --confirm` puts it back", rootSource)
	}
	return problems, nil
}
