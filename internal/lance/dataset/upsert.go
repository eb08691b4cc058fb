package dataset

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
)

// Upsert commits, on top of the newest version, one in which each row replaces the
// row with equal values in the key columns, or is added if there is none. A row
// that is replaced keeps its ID and [CreatedAt]; a column that rows lacks becomes
// null. Of rows with one key the last counts. A key with a null matches nothing.
//
// It scans the key columns, and holds the keys of rows in memory. It starts again
// if another writer adds rows meanwhile, so racing upserts never double a key.
func (d *Dataset) Upsert(ctx context.Context, key []string, rows Batches) (*Dataset, error) {
	if err := d.columns.checkKey(key); err != nil {
		return nil, fmt.Errorf("upsert into %s: %w", d.home, err)
	}
	staged, err := d.Stage(ctx, nil).Collect(rows)
	if err != nil {
		return nil, err
	}
	defer staged.abandon(ctx)

	// byKey gives the position of each key's last row.
	byKey := make(map[string]uint64, staged.Len())
	unmatched := slices.Repeat([]uint64{NewRow}, staged.Len())
	err = staged.rows.eachKey(ctx, key, func(value []byte, position uint64) {
		if earlier, ok := byKey[string(value)]; ok {
			unmatched[earlier] = SkipRow
		}
		byKey[string(value)] = position
	})
	if err != nil {
		return nil, err
	}
	return d.onNewest(ctx, func(head *Dataset) (*Dataset, error) {
		targets := slices.Clone(unmatched)
		var doubles []uint64 // further rows that have a key which is replaced
		err := head.eachKey(ctx, key, func(value []byte, rowID uint64) {
			if position, ok := byKey[string(value)]; ok && targets[position] == NewRow {
				targets[position] = rowID
			} else if ok {
				doubles = append(doubles, rowID)
			}
		})
		if err != nil {
			return nil, err
		}
		tx := head.Begin()
		if err = tx.Delete(ctx, doubles); err == nil {
			err = tx.Merge(ctx, staged, targets)
		}
		tx.done.insertedByKey = slices.Contains(targets, NewRow)
		return tx.conclude(ctx, err)
	})
}

func (c *columns) checkKey(key []string) error {
	if len(key) == 0 {
		return errors.New("no key column is given")
	}
	for _, name := range key {
		col, err := c.lookup(name)
		if err != nil {
			return err
		}
		switch col.field.Type.(type) {
		case arrow.FixedWidthDataType, arrow.BinaryDataType:
		default:
			return fmt.Errorf("column %q cannot be part of a key, as it is %s and not a single value", name, col.field.Type)
		}
	}
	return nil
}

// eachKey visits the rows whose key has no null, with bytes that are equal just when the keys are.
func (d *Dataset) eachKey(ctx context.Context, key []string, visit func(value []byte, rowID uint64)) error {
	var value []byte
	for batch, err := range d.Scan(ctx, &ReadOptions{Columns: key, WithRowID: true, BlobValues: true}) {
		if err != nil {
			return err
		}
		for i, id := range batch.Column(len(key)).(*array.Uint64).Uint64Values() {
			whole := true
			value = value[:0]
			for k := 0; k < len(key) && whole; k++ {
				value, whole = appendKey(value, batch.Column(k), i)
			}
			if whole {
				visit(value, id)
			}
		}
	}
	return nil
}

// appendKey reports false for a null.
func appendKey(key []byte, a arrow.Array, i int) ([]byte, bool) {
	if a.IsNull(i) {
		return key, false
	}
	var text string
	switch a := a.(type) {
	case *array.Dictionary:
		return appendKey(key, a.Dictionary(), a.GetValueIndex(i))
	case array.StringLike:
		text = a.Value(i)
	case interface{ ValueString(int) string }:
		text = a.ValueString(i)
	default:
		if t, ok := a.DataType().(arrow.FixedWidthDataType); ok && t.BitWidth() >= 8 {
			return append(key, a.Data().Buffers()[1].Bytes()[(a.Data().Offset()+i)*t.Bytes():][:t.Bytes()]...), true
		}
		text = a.ValueStr(i)
	}
	return append(binary.AppendUvarint(key, uint64(len(text))), text...), true
}
