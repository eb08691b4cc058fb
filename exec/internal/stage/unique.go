package stage

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// unique checks that no row in scope shares its tuple with another row. It
// hashes the tuples in scope, then tries the other rows that an index finds
// equal in one column.
func (v validator) unique(ctx context.Context, e *catalog.Entity, tuple []*catalog.Property, d *dataset.Dataset, scope []*dataset.Fragment) error {
	u := uniqueCheck{validator: v, entity: e, tuple: tuple, data: d, owners: map[[16]byte]uint64{}}
	names, inScope, rivals := access.Names(tuple), roaring64.New(), roaring64.New()
	err := v.scan(ctx, d, scope, names, func(batch arrow.RecordBatch) error {
		inScope.AddMany(rowIDs(batch))
		if err := u.try(ctx, batch, true); err != nil || len(scope) == len(d.Fragments()) {
			return err
		}
		by, err := u.rarest(ctx, batch)
		if err != nil {
			return err
		}
		return access.Find(ctx, v.view, e, tuple[by], distinct(tuple[by].Type, batch.Column(by)), func(_ int, row uint64) { rivals.Add(row) })
	})
	if err != nil {
		return err
	}
	rivals.AndNot(inScope)
	return access.TakeParts(ctx, d, rivals.ToArray(), lookupRows, &dataset.ReadOptions{Columns: names, WithRowID: true}, func(_ int, batch arrow.RecordBatch) error {
		return u.try(ctx, batch, false)
	})
}

type uniqueCheck struct {
	validator
	entity *catalog.Entity
	tuple  []*catalog.Property
	data   *dataset.Dataset
	// owners has the first row in scope with each tuple. A 128-bit cryptographic
	// hash stands for the tuple, so memory does not follow its length.
	owners map[[16]byte]uint64
}

func rowIDs(batch arrow.RecordBatch) []uint64 {
	return batch.Column(int(batch.NumCols()) - 1).(*array.Uint64).Uint64Values()
}

// try looks up the tuples of a batch, and with claim remembers those it has not seen.
func (u *uniqueCheck) try(ctx context.Context, batch arrow.RecordBatch, claim bool) error {
	var encoded []byte
rows:
	for i, row := range rowIDs(batch) {
		encoded = encoded[:0]
		for c, p := range u.tuple {
			cell := column.Value(batch.Column(c), i)
			if cell == nil {
				continue rows
			}
			text := column.KeyText(cell, p.Type.Kind)
			encoded = append(binary.AppendUvarint(encoded, uint64(len(text))), text...)
		}
		sum := sha256.Sum256(encoded)
		hash := [16]byte(sum[:16])
		owner, taken := u.owners[hash]
		var err error
		switch {
		case taken && claim:
			err = u.report(ctx, row, owner, batch, i)
		case taken:
			err = u.report(ctx, owner, row, batch, i)
		case claim:
			u.owners[hash] = row
		}
		if err != nil || u.found.Full() {
			return err
		}
	}
	return nil
}

func (u *uniqueCheck) report(ctx context.Context, row, holder uint64, batch arrow.RecordBatch, i int) error {
	ids, err := u.data.Take(ctx, []uint64{row, holder}, &dataset.ReadOptions{Columns: []string{"id"}})
	if err != nil {
		return err
	}
	values := make([]string, len(u.tuple))
	for c := range values {
		values[c] = value.Describe(column.Value(batch.Column(c), i))
	}
	id := strings.Clone(ids.Column(0).ValueStr(0))
	rule, annotation := Unique, "@unique"
	if slices.Equal(u.tuple, u.entity.KeyProps) {
		rule, annotation = Key, "@key"
	}
	u.found.Add(Violation{
		Rule: rule, Entity: u.entity, ID: id, Property: strings.Join(access.Names(u.tuple), ", "),
		Message: fmt.Sprintf("%q and %q would both have %s, which %s forbids", ids.Column(0).ValueStr(1), id, strings.Join(values, ", "), annotation),
	})
	return nil
}

// rarest picks the column of the tuple that finds the fewest rows, going by the
// batch's first row. A first column such as a tenant would find most of the table.
func (u *uniqueCheck) rarest(ctx context.Context, batch arrow.RecordBatch) (best int, _ error) {
	if len(u.tuple) == 1 || batch.NumRows() == 0 {
		return 0, nil
	}
	t, err := u.view.Table(ctx, u.entity)
	if err != nil {
		return 0, err
	}
	fewest := int64(math.MaxInt64)
	for c, p := range u.tuple {
		cell := column.Value(batch.Column(c), 0)
		if cell == nil {
			return c, nil
		}
		stored, err := t.Column(p.Name)
		if err != nil {
			return 0, err
		}
		n, err := stored.Estimate(ctx, table.Equal(cell))
		if err != nil {
			return 0, err
		}
		if n < fewest {
			best, fewest = c, n
		}
	}
	return best, nil
}

// distinct returns each value of a scalar column once.
func distinct(t catalog.Type, values arrow.Array) arrow.Array {
	b, seen := column.NewBuilder(t), map[any]bool{nil: true}
	for i := range values.Len() {
		if cell := column.Value(values, i); !seen[cell] {
			seen[cell] = true
			column.Append(b, cell)
		}
	}
	return b.NewArray()
}
