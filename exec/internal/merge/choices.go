package merge

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Choice settles the conflicts that have one table and ID.
type Choice struct {
	Table, ID string
	Take      Side
}

type choiceKey struct{ table, id string }

// choice is a [Choice] with the kinds of conflict that it has matched so far.
// Until it has matched one it has no effect.
type choice struct {
	take    Side
	matched []Kind
}

type choices map[choiceKey]*choice

func newChoices(list []Choice) (choices, error) {
	all := choices{}
	for _, c := range list {
		key := choiceKey{c.Table, c.ID}
		if c.Take != Ours && c.Take != Theirs {
			return nil, fault.New(fault.Invalid, "the choice for %s %q takes %q, which is not a side: take ours or theirs", c.Table, c.ID, c.Take)
		}
		if earlier := all[key]; earlier != nil && earlier.take != c.Take {
			return nil, fault.New(fault.Invalid, "the choices for %s %q take both sides: keep one", c.Table, c.ID)
		}
		all[key] = &choice{take: c.Take}
	}
	return all, nil
}

// match puts in force the choices for some conflicts, and reports whether that changes anything.
func (all choices) match(conflicts []Conflict) (changed bool) {
	for _, conflict := range conflicts {
		if c := all[choiceKey{conflict.Entity.Key(), conflict.ID}]; c != nil && !slices.Contains(c.matched, conflict.Kind) {
			c.matched, changed = append(c.matched, conflict.Kind), true
		}
	}
	return changed
}

// unmatched returns an error if a choice has matched no conflict. Whoever made it
// has reviewed another merge than this one, or has mistyped.
func (all choices) unmatched() error {
	const shown = 5
	var names []string
	for key, c := range all {
		if c.matched == nil {
			names = append(names, fmt.Sprintf("%s %q", key.table, key.id))
		}
	}
	if names == nil {
		return nil
	}
	if slices.Sort(names); len(names) > shown {
		names = append(names[:shown], fmt.Sprint("and ", len(names)-shown, " more"))
	}
	return fault.New(fault.Invalid, "there is a choice, but no conflict, for %s; nothing was published. A dry run without choices lists the conflicts", strings.Join(names, ", "))
}

// threeWayWithChoices is [threeWay], run again until no conflict has a choice that
// is not yet in force. The first run has none in force and prefers no side, so it
// meets the very conflicts that a dry run lists; a choice for one of those may do
// away with others, or bring on new ones.
func threeWayWithChoices(ctx context.Context, attempt *recovery.Attempt, in inputs, opts Options) (m *merger, err error) {
	if in.choices, err = newChoices(opts.Choices); err != nil {
		return nil, err
	}
	run := opts
	if len(in.choices) > 0 {
		run.Prefer = ""
	}
	for {
		m, err = threeWay(ctx, attempt, in, run)
		refused, conflicting := errors.AsType[*ConflictError](err)
		if err != nil && !conflicting {
			return nil, err
		}
		if !conflicting || !in.choices.match(refused.Conflicts) && run.Prefer == opts.Prefer {
			// A conflict between the schemas hides those between rows.
			if unmatched := in.choices.unmatched(); unmatched != nil && (!conflicting || !slices.ContainsFunc(refused.Conflicts, Conflict.ofSchema)) {
				return nil, unmatched
			}
			return m, err
		}
		run.Prefer = opts.Prefer
		attempt.Restart(ctx)
	}
}

// choose returns the side that was chosen for a conflict, or "".
func (m *merger) choose(table, id string) Side {
	if c := m.choices[choiceKey{table, id}]; c != nil && c.matched != nil {
		return c.take
	}
	return ""
}

// imposesOn reports whether a choice may change a table that the source has not.
func (m *merger) imposesOn(e *catalog.Entity) bool {
	for key, c := range m.choices {
		if key.table == e.Key() && slices.ContainsFunc(c.matched, Kind.ofConstraint) {
			return true
		}
	}
	return false
}

// findImposed finds the rows that are to be as one side has them, whoever changed
// them, because that was the choice for a constraint that they broke. For a
// cardinality those are all the edges from the node.
func (t *tableMerge) findImposed(ctx context.Context) error {
	t.imposed = map[string]Side{}
	for key, c := range t.choices {
		if key.table != t.entity.Key() || !slices.Contains(c.matched, CardinalityViolation) {
			continue
		}
		for _, side := range []diff.Side{t.ourSide, t.theirSide} {
			if err := edgesFrom(ctx, side, key.id, func(id string) { t.imposed[id] = c.take }); err != nil {
				return err
			}
		}
	}
	ofRow := func(k Kind) bool { return k.ofConstraint() && k != CardinalityViolation }
	for key, c := range t.choices {
		if key.table == t.entity.Key() && slices.ContainsFunc(c.matched, ofRow) {
			t.imposed[key.id] = c.take
		}
	}
	var ids []string
	for id := range t.imposed {
		t.aside[id], ids = true, append(ids, id)
	}
	return t.learnAliases(ctx, ids)
}

func edgesFrom(ctx context.Context, side diff.Side, node string, visit func(id string)) error {
	if side.Data == nil {
		return nil
	}
	t, err := side.View.Table(ctx, side.Entity)
	if err != nil {
		return err
	}
	var rows []uint64
	err = access.Find(ctx, side.View, side.Entity, side.Entity.Columns[catalog.SrcColumn], idColumn([]string{node}), func(_ int, row uint64) { rows = append(rows, row) })
	if err != nil || rows == nil {
		return err
	}
	column, err := t.Column("id")
	if err != nil {
		return err
	}
	ids, err := column.Take(ctx, rows)
	for i := 0; err == nil && i < len(rows); i++ {
		visit(strings.Clone(ids.ValueStr(i)))
	}
	return err
}
