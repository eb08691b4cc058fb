package merge

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/evolve"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
)

// keyedEdge is an edge of one snapshot, known by the key of the merged schema.
type keyedEdge struct {
	key, content [16]byte // hashes
	row          uint64
	side         migrate.Side
}

// mergeByKey merges an edge type that has been given a key since the base. The sides'
// IDs then have nothing in common, and the key is what identifies an edge. A side
// from before the key may have several edges with one, so whole groups are compared.
// It reads all three tables, and holds 48 bytes for each of their edges.
func (t *tableMerge) mergeByKey(ctx context.Context) error {
	edges, err := t.keyedEdges(ctx)
	if err != nil {
		return err
	}
	var taken, targets []uint64
	for len(edges) > 0 {
		var groups [3][]keyedEdge
		for key := edges[0].key; len(edges) > 0 && edges[0].key == key; edges = edges[1:] {
			groups[edges[0].side] = append(groups[edges[0].side], edges[0])
		}
		if winner, err := t.decideGroups(ctx, groups); err != nil {
			return err
		} else if winner != Theirs {
			continue
		}
		ours := groups[migrate.Ours]
		for _, edge := range groups[migrate.Theirs] {
			target := dataset.NewRow
			if len(ours) > 0 {
				target, ours = ours[0].row, ours[1:]
			}
			taken, targets = append(taken, edge.row), append(targets, target)
		}
		for _, edge := range ours {
			t.deletes = append(t.deletes, edge.row)
		}
	}
	var pacer access.Pacer
	for len(taken) > 0 {
		var batch arrow.RecordBatch
		n, err := pacer.Next(ctx, min(len(taken), access.ChunkRows(t.entity)), func(ctx context.Context, n int) (err error) {
			batch, err = t.theirSide.Take(ctx, taken[:n])
			return err
		})
		if err == nil {
			err = t.write(ctx, batch, targets[:n])
		}
		if err != nil {
			return err
		}
		taken, targets = taken[n:], targets[n:]
	}
	return nil
}

func (t *tableMerge) allSides() [3]diff.Side { return [3]diff.Side{t.baseSide, t.ourSide, t.theirSide} }

// keyedEdges returns the edges of all three sides, in order of key and then of content.
func (t *tableMerge) keyedEdges(ctx context.Context) (edges []keyedEdge, _ error) {
	for s, side := range t.allSides() {
		if side.Data == nil {
			continue
		}
		reads := side.Shape().Reads()
		reads.WithRowID = true
		for stored, err := range side.Data.Scan(ctx, reads) {
			if err != nil {
				return nil, err
			}
			batch := side.Shape().Apply(stored)
			for i, row := range stored.Column(int(stored.NumCols()) - 1).(*array.Uint64).Uint64Values() {
				sum, err := content(ctx, diff.Row{Data: side.Data, Batch: batch, Index: i})
				if err != nil {
					return nil, err
				}
				key := sha256.Sum256([]byte(evolve.KeyIDs(t.entity, batch.NewSlice(int64(i), int64(i+1))).ValueStr(0)))
				edges = append(edges, keyedEdge{[16]byte(key[:16]), sum, row, migrate.Side(s)})
			}
		}
	}
	slices.SortFunc(edges, func(a, b keyedEdge) int {
		return cmp.Or(bytes.Compare(a.key[:], b.key[:]), bytes.Compare(a.content[:], b.content[:]))
	})
	return edges, nil
}

// decideGroups returns the side whose edges with one key stay. A conflict is recorded, and leaves ours.
func (t *tableMerge) decideGroups(ctx context.Context, groups [3][]keyedEdge) (Side, error) {
	same := func(a, b migrate.Side) bool {
		return slices.EqualFunc(groups[a], groups[b], func(x, y keyedEdge) bool { return x.content == y.content })
	}
	ours, theirs := len(groups[migrate.Ours]), len(groups[migrate.Theirs])
	conflict := Conflict{Kind: DivergentUpdate, Entity: t.entity, Message: "both sides changed it"}
	winner := Ours
	switch {
	case same(migrate.Theirs, migrate.Base) || same(migrate.Theirs, migrate.Ours):
		conflict.Kind = ""
	case same(migrate.Ours, migrate.Base):
		conflict.Kind, winner = "", Theirs
	case len(groups[migrate.Base]) == 0:
		conflict.Kind, conflict.Message = DivergentInsert, "both sides inserted it, with different values"
	case ours == 0 || theirs == 0:
		conflict.Kind, conflict.Message = DeleteVsUpdate, "one side deleted it and the other updated it"
	}
	several := map[Side]bool{Ours: ours > 1, Theirs: theirs > 1}
	if conflict.Kind == "" && !several[winner] && !t.imposesOn(t.entity) {
		return winner, nil
	}
	ids, err := t.describeGroups(ctx, groups, &conflict)
	if err != nil {
		return "", err
	}
	choice := t.choose(t.entity.Key(), conflict.ID)
	chosen := choice
	if conflict.Kind != "" {
		chosen = cmp.Or(chosen, t.opts.Prefer)
	}
	if chosen != "" {
		conflict.Kind, winner = "", chosen
	}
	if conflict.Kind == "" && !several[winner] {
		return winner, nil
	}
	var parts []string
	if conflict.Kind != "" {
		parts = append(parts, conflict.Message)
	}
	for _, side := range []struct {
		migrate.Side
		name, other Side
	}{{migrate.Ours, Ours, Theirs}, {migrate.Theirs, Theirs, Ours}} {
		if !several[side.name] {
			continue
		}
		part := fmt.Sprintf("%s has %d edges with this key, %s; delete all but one there", side.Side, len(groups[side.Side]), evolve.ListIDs(ids[side.Side], len(groups[side.Side])))
		if !several[side.other] {
			part += fmt.Sprintf(", or choose %s, which keeps none of them", side.other)
		}
		parts = append(parts, part)
	}
	conflict.Kind = cmp.Or(conflict.Kind, UniqueViolation)
	conflict.Message = fmt.Sprintf("%s %s: %s", t.entity.Name, conflict.ID, strings.Join(parts, "; "))
	if choice != "" {
		return "", fault.New(fault.Invalid, "the choice of %s cannot be followed, and nothing was published: %s", choice, conflict.Message)
	}
	t.conflicts = append(t.conflicts, conflict)
	// Only one of ours goes on to the staging area, which would otherwise report the key again.
	for _, edge := range groups[migrate.Ours][min(1, ours):] {
		t.deletes = append(t.deletes, edge.row)
	}
	return Ours, nil
}

// describeGroups gives a conflict its key and an edge from each side, and returns the first
// few IDs of each side's edges. An edge that the base lacks comes first, as it is the likely cause.
func (t *tableMerge) describeGroups(ctx context.Context, groups [3][]keyedEdge, conflict *Conflict) (ids [3][]string, _ error) {
	inBase := map[[16]byte]bool{}
	for _, edge := range groups[migrate.Base] {
		inBase[edge.content] = true
	}
	for s, values := range []*[]any{&conflict.Base, &conflict.Ours, &conflict.Theirs} {
		var changed, kept []uint64
		for _, edge := range groups[s] {
			if inBase[edge.content] {
				kept = append(kept, edge.row)
			} else {
				changed = append(changed, edge.row)
			}
		}
		side := t.allSides()[s]
		for i, row := range slices.Concat(changed, kept)[:min(len(groups[s]), evolve.ListedIDs)] {
			batch, err := side.Take(ctx, []uint64{row})
			if err == nil && i == 0 {
				conflict.ID = strings.Clone(evolve.KeyIDs(t.entity, batch).ValueStr(0))
				*values, err = diff.Row{Data: side.Data, Batch: batch}.Values(ctx)
			}
			if err != nil {
				return ids, err
			}
			ids[s] = append(ids[s], strings.Clone(idOf(diff.Row{Batch: batch})))
		}
	}
	return ids, nil
}
