package merge

import (
	"context"
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// twins are the edges with generated IDs that only one side has, by content.
//
// Equal edges that two branches add have different IDs, and a merge keeps ours.
// This is the only place where likeness stands for identity. The pair is recorded,
// and later merges go by that: see [aliases].
type twins map[[16]byte]*equalEdges

type equalEdges struct {
	ours   []string
	theirs []heldEdge
}

type heldEdge struct {
	id  string
	row uint64
}

// holdForTwin keeps back an edge that the source added, if we added an equal one.
func (t *tableMerge) holdForTwin(ctx context.Context, v versions) (held bool, _ error) {
	if !t.merging || !t.pairable() || v.ours.Exists() || !t.mayPair(v, v.theirs) {
		return false, nil
	}
	if t.twins == nil {
		if err := t.findTwins(ctx); err != nil {
			return false, err
		}
	}
	if len(t.twins) == 0 {
		return false, nil
	}
	key, err := content(ctx, v.theirs)
	equal := t.twins[key]
	if err != nil || equal == nil {
		return false, err
	}
	equal.theirs = append(equal.theirs, heldEdge{strings.Clone(idOf(v.theirs)), v.theirs.RowID})
	return true, nil
}

// mayPair reports whether one side's row is a new edge with a generated ID.
func (t *tableMerge) mayPair(v versions, row diff.Row) bool {
	return row.Exists() && !v.base.Exists() && !v.split && t.imposedOn(v) == "" && stage.Generated(row.Data, idOf(row))
}

func (t *tableMerge) findTwins(ctx context.Context) error {
	t.twins = twins{}
	for changes, err := range diff.Changes(ctx, t.baseSide, t.ourSide) {
		if err != nil {
			return err
		}
		added := idsOf(slices.DeleteFunc(changes, func(c diff.Change) bool { return c.Before.Exists() }))
		if err := t.learnAliases(ctx, added); err != nil {
			return err
		}
		err = inParts(ctx, t, t.aliases.groups(added), t.versionsOf, func(_ [][]string, all []versions) error { return t.noteOurs(ctx, all) })
		if err != nil {
			return err
		}
	}
	return nil
}

// noteOurs takes edges that we have added, and notes those that the source lacks.
func (t *tableMerge) noteOurs(ctx context.Context, all []versions) error {
	for _, v := range all {
		if v.theirs.Exists() || !t.mayPair(v, v.ours) {
			continue
		}
		key, err := content(ctx, v.ours)
		if err != nil {
			return err
		}
		if t.twins[key] == nil {
			t.twins[key] = &equalEdges{}
		}
		t.twins[key].ours = append(t.twins[key].ours, strings.Clone(idOf(v.ours)))
	}
	return nil
}

// pairTwins pairs equal edges in order of ID, so that it does not matter which
// branch is merged into which, and adds those of the source that are left over.
func (t *tableMerge) pairTwins(ctx context.Context) error {
	var rest []uint64
	for _, equal := range t.twins {
		slices.Sort(equal.ours)
		slices.SortFunc(equal.theirs, func(a, b heldEdge) int { return strings.Compare(a.id, b.id) })
		for i, edge := range equal.theirs {
			if i < len(equal.ours) {
				t.paired = append(t.paired, [2]string{equal.ours[i], edge.id})
			} else {
				rest = append(rest, edge.row)
			}
		}
	}
	slices.Sort(rest)
	return inParts(ctx, t, rest, t.theirSide.Take, func(rows []uint64, batch arrow.RecordBatch) error {
		return t.write(ctx, batch, slices.Repeat([]uint64{dataset.NewRow}, len(rows)))
	})
}

// content hashes an edge's endpoints and properties.
func content(ctx context.Context, edge diff.Row) ([16]byte, error) {
	var text []byte
	for _, values := range edge.Batch.Columns()[catalog.SrcColumn:] {
		if !access.IsBlob(values) || values.IsNull(edge.Index) || edge.Data.BlobAt(values, edge.Index).URI() != "" {
			text = append(column.AppendExportJSON(text, values, edge.Index), ',')
			continue
		}
		sum := sha256.New()
		if err := edge.Data.BlobAt(values, edge.Index).CopyTo(ctx, sum); err != nil {
			return [16]byte{}, err
		}
		text = append(sum.Sum(append(text, '#')), ',')
	}
	sum := sha256.Sum256(text)
	return [16]byte(sum[:16]), nil
}
