package merge

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// comparedColumns puts blobs last, since a difference elsewhere saves reading them.
func comparedColumns(e *catalog.Entity) []int {
	var plain, blobs []int
	for _, p := range e.Columns[catalog.IDColumn+1:] {
		if p.Type.Kind == catalog.Blob {
			blobs = append(blobs, p.Column)
		} else {
			plain = append(plain, p.Column)
		}
	}
	return slices.Concat(plain, blobs)
}

// equal reports whether two rows agree in all but their IDs. Two absent rows do.
func (t *tableMerge) equal(ctx context.Context, x, y diff.Row) (bool, error) {
	if x == y || !x.Exists() || !y.Exists() {
		return x == y, nil
	}
	for _, c := range t.compared {
		if same, err := diff.SameCell(ctx, x, c, y, c); !same {
			return false, err
		}
	}
	return true, nil
}

// decide returns the side whose row stays, or else a row combined from both.
// A conflict is recorded, and leaves ours.
func (t *tableMerge) decide(ctx context.Context, v versions) (Side, []access.Cell, error) {
	if imposed := t.imposedOn(v); imposed != "" {
		if same, err := t.equal(ctx, v.ours, v.theirs); same || err != nil {
			return Ours, nil, err
		}
		return imposed, nil, nil
	}
	if !v.changed {
		if same, err := t.equal(ctx, v.theirs, v.base); same || err != nil {
			return Ours, nil, err
		}
	}
	if same, err := t.equal(ctx, v.ours, v.base); same || err != nil {
		return Theirs, nil, err
	}
	if same, err := t.equal(ctx, v.ours, v.theirs); same || err != nil {
		return Ours, nil, err
	}
	return t.decideConflict(ctx, v)
}

func (t *tableMerge) imposedOn(v versions) Side {
	if len(t.imposed) == 0 {
		return ""
	}
	return cmp.Or(t.imposed[idOf(v.ours)], t.imposed[idOf(v.theirs)])
}

// decideConflict is decide for a row that the sides have changed differently.
func (t *tableMerge) decideConflict(ctx context.Context, v versions) (Side, []access.Cell, error) {
	id := idOf(cmp.Or(v.ours, v.theirs))
	chosen := cmp.Or(t.choose(t.entity.Key(), id), t.opts.Prefer)
	conflict := Conflict{Kind: DivergentUpdate, Entity: t.entity, ID: strings.Clone(id)}
	switch {
	case !v.base.Exists():
		conflict.Kind, conflict.Message = DivergentInsert, "both sides inserted it, with different values"
	case !v.ours.Exists():
		conflict.Kind, conflict.Message = DeleteVsUpdate, "the target deleted it and the source updated it"
	case !v.theirs.Exists():
		conflict.Kind, conflict.Message = DeleteVsUpdate, "the source deleted it and the target updated it"
	default:
		values, contested, err := t.combine(ctx, v, chosen)
		if err != nil || t.opts.ByProperty && (len(contested) == 0 || chosen != "") {
			return "", values, err
		}
		conflict.Message = "both sides changed " + strings.Join(contested, ", ")
		if len(contested) == 0 {
			conflict.Message = "the sides changed different properties, which --by-property combines"
		}
	}
	if chosen != "" {
		return chosen, nil, nil
	}
	conflict.Message = fmt.Sprintf("%s %q: %s", t.entity.Name, id, conflict.Message)
	var failures [3]error
	conflict.Base, failures[0] = v.base.Values(ctx)
	conflict.Ours, failures[1] = v.ours.Values(ctx)
	conflict.Theirs, failures[2] = v.theirs.Values(ctx)
	t.conflicts = append(t.conflicts, conflict)
	return Ours, nil, cmp.Or(failures[:]...)
}

// combine takes each property from the side that changed it, and names those
// that both changed differently, which go to the chosen side.
func (t *tableMerge) combine(ctx context.Context, v versions, chosen Side) (cells []access.Cell, contested []string, err error) {
	same := func(x, y diff.Row, c int) (equal bool) {
		if err == nil {
			equal, err = diff.SameCell(ctx, x, c, y, c)
		}
		return equal
	}
	for c, p := range t.entity.Columns {
		// A vector goes with the text that it was made of.
		by := c
		if p.Embed != nil && !same(v.ours, v.theirs, p.Embed.Source.Column) {
			by = p.Embed.Source.Column
		}
		from := v.theirs
		if c == catalog.IDColumn || same(v.theirs, v.base, by) || same(v.theirs, v.ours, by) {
			from = v.ours
		} else if !same(v.ours, v.base, by) {
			if by == c {
				contested = append(contested, p.Name)
			}
			if chosen != Theirs {
				from = v.ours
			}
		}
		cells = append(cells, cellOf(from, c))
	}
	return cells, contested, err
}
