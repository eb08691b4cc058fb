package merge

import (
	"cmp"
	"context"
	"crypto/sha256"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// twins are our side's changes to edges whose IDs their side lacks, by content.
//
// Equal edges that two branches add have different IDs, and a merge keeps one.
// From then on the branches know that edge by different IDs, so where an ID is
// missing on our side the content says which edge is meant. An edge with a key has
// one ID on every branch, and needs none of this.
type twins struct {
	added   map[[16]byte][]uint64 // rows
	deleted map[[16]byte]int
}

// decideByContent settles a change to an edge whose ID our side lacks, if a twin
// bears on it. Otherwise it returns no side. Each twin serves once.
func (t *tableMerge) decideByContent(ctx context.Context, c diff.Change, ours diff.Row) (Side, error) {
	if !t.entity.IsEdge() || len(t.entity.KeyProps) > 0 || ours.Exists() {
		return "", nil
	}
	if t.twins == nil {
		if err := t.findTwins(ctx); err != nil {
			return "", err
		}
	}
	if len(t.twins.added)+len(t.twins.deleted) == 0 {
		return "", nil
	}
	edge := c.Before
	if !edge.Exists() {
		edge = c.After
	}
	key, err := content(ctx, edge)
	if err != nil {
		return "", err
	}
	rows := t.twins.added[key]
	switch {
	case len(rows) > 0:
		if t.twins.added[key] = rows[1:]; !c.Before.Exists() {
			return Ours, nil // both added it
		}
		// They changed or deleted what we hold under another ID.
		if t.deletes = append(t.deletes, rows[0]); c.After.Exists() {
			return Theirs, nil
		}
		return Ours, nil
	case !c.Before.Exists() && t.twins.deleted[key] > 0:
		t.twins.deleted[key]-- // they only gave another ID to what we have deleted
		return Ours, nil
	}
	return "", nil
}

func (t *tableMerge) findTwins(ctx context.Context) error {
	t.twins = &twins{map[[16]byte][]uint64{}, map[[16]byte]int{}}
	for changes, err := range diff.Changes(ctx, t.baseSide, t.ourSide) {
		if err != nil {
			return err
		}
		theirs, err := access.RowsOf(ctx, t.theirSide.View, t.theirSide.Entity, idsOf(changes))
		if err != nil {
			return err
		}
		for i, c := range changes {
			if theirs[i] != access.NoRow || c.Before.Exists() && c.After.Exists() {
				continue
			}
			key, err := content(ctx, cmp.Or(c.Before, c.After))
			if err != nil {
				return err
			}
			if c.After.Exists() {
				t.twins.added[key] = append(t.twins.added[key], c.After.RowID)
			} else {
				t.twins.deleted[key]++
			}
		}
	}
	return nil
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
