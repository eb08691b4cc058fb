// Package embedded keeps stored @embed vectors true to their texts: it renews those
// that a write would leave stale, and fills in those that are missing.
package embedded

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// Properties returns the @embed properties of a type.
func Properties(e *catalog.Entity) (list []*catalog.Property) {
	for _, p := range e.Properties {
		if p.Embed != nil {
			list = append(list, p)
		}
	}
	return list
}

// Renewer embeds again each text that a row changes while it repeats the stored vector, as
// the rows of an export do after an edit.
type Renewer struct {
	Area     *stage.Area
	Embedder *Memo
	// Warnings name the stale vectors that stay, since no provider could renew them.
	Warnings []string
}

// Renew returns the rows with no stale vector, in the same order. The targets are the
// stored rows that they replace, or nil to have those found by ID.
func (r *Renewer) Renew(ctx context.Context, e *catalog.Entity, rows *stage.Rows, targets []uint64) (*stage.Rows, error) {
	properties := Properties(e)
	if properties == nil {
		return rows, nil
	}
	t, err := r.Area.View().Table(ctx, e)
	if err != nil || t.Len() == 0 || r.Area.Err() != nil {
		return rows, err
	}
	staged, err := rows.Staged()
	if err == nil && targets == nil {
		err = rows.EachID(ctx, func(ids *array.String) error {
			found, err := access.RowsOf(ctx, r.Area.View(), e, ids)
			targets = append(targets, found...)
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	var replacing []uint64
	for i, target := range targets {
		if target != dataset.NewRow && target != dataset.SkipRow {
			replacing = append(replacing, uint64(i))
		}
	}
	both, stale := versions{e, staged, t.Dataset(), targets}, map[*catalog.Property][]uint64{}
	for _, p := range properties {
		positions, err := both.keep(ctx, replacing, p.Embed.Source, func(now, before arrow.Array, i int) bool { return !diff.SameValue(now, i, before, i) })
		if err == nil {
			positions, err = both.keep(ctx, positions, p, func(now, before arrow.Array, i int) bool { return now.IsValid(i) && diff.SameValue(now, i, before, i) })
		}
		if err != nil {
			return nil, err
		} else if positions == nil {
			continue
		}
		if unable := access.CanEmbed(r.Embedder.Embedder, p); unable != nil {
			r.Warnings = append(r.Warnings, fmt.Sprintf("%s.%s keeps the vector of an old %s in %d rows: %v", e.Name, p.Name, p.Embed.Source.Name, len(positions), unable))
		} else {
			stale[p] = positions
		}
	}
	if len(stale) == 0 {
		return rows, nil
	}
	return r.rewrite(ctx, e, staged, stale)
}

// versions pairs staged rows with the stored ones that they replace.
type versions struct {
	entity  *catalog.Entity
	staged  *dataset.Staged
	stored  *dataset.Dataset
	targets []uint64
}

// keep returns those positions of staged rows at which the two values of a property pass a test.
func (v versions) keep(ctx context.Context, positions []uint64, p *catalog.Property, test func(now, before arrow.Array, i int) bool) (kept []uint64, _ error) {
	only := &dataset.ReadOptions{Columns: []string{p.Name}}
	err := inParts(ctx, len(positions), access.ChunkRows(v.entity), func(ctx context.Context, from, to int) (func() error, error) {
		part, rows := positions[from:to], make([]uint64, to-from)
		for i, position := range part {
			rows[i] = v.targets[position]
		}
		now, err := v.staged.Take(ctx, part, only)
		if err != nil {
			return nil, err
		}
		before, err := v.stored.Take(ctx, rows, only)
		return func() error {
			for i, position := range part {
				if test(now.Column(0), before.Column(0), i) {
					kept = append(kept, position)
				}
			}
			return nil
		}, err
	})
	return kept, err
}

// inParts goes through n rows in parts that are bounded in rows and in bytes. read may be
// called again for a smaller part, so it has no effect itself, and returns what uses the part.
func inParts(ctx context.Context, n, most int, read func(ctx context.Context, from, to int) (use func() error, err error)) error {
	var pacer access.Pacer
	for from := 0; from < n; {
		var use func() error
		size, err := pacer.Next(ctx, min(most, n-from), func(ctx context.Context, size int) (err error) {
			use, err = read(ctx, from, from+size)
			return err
		})
		if err == nil {
			err = use()
		}
		if from += size; err != nil {
			return err
		}
	}
	return nil
}

// rewrite copies staged rows, with new vectors at some ascending positions.
func (r *Renewer) rewrite(ctx context.Context, e *catalog.Entity, staged *dataset.Staged, stale map[*catalog.Property][]uint64) (*stage.Rows, error) {
	rows, err := r.Area.NewRows(ctx, e)
	if err != nil {
		return nil, err
	}
	return rows, inParts(ctx, staged.Len(), access.ChunkRows(e), func(paced context.Context, from, to int) (func() error, error) {
		positions := make([]uint64, to-from)
		for i := range positions {
			positions[i] = uint64(from + i)
		}
		batch, err := staged.Take(paced, positions, access.ByReference(e))
		return func() (err error) {
			columns := slices.Clone(batch.Columns())
			for p, all := range stale {
				first, _ := slices.BinarySearch(all, uint64(from))
				end, _ := slices.BinarySearch(all, uint64(to))
				if columns[p.Column], err = r.renewed(ctx, e, p, batch, from, all[first:end]); err != nil {
					return err
				}
			}
			return rows.Write(stage.Batch{Rows: access.Batch(e, columns)})
		}, err
	})
}

// renewed returns a batch's column of vectors with those at some positions made anew.
func (r *Renewer) renewed(ctx context.Context, e *catalog.Entity, p *catalog.Property, batch arrow.RecordBatch, start int, positions []uint64) (arrow.Array, error) {
	values := make([]any, batch.NumRows())
	for i := range values {
		values[i] = column.Value(batch.Column(p.Column), i)
	}
	var texts []string
	var places []int
	for _, position := range positions {
		i := int(position) - start
		if text, _ := column.Value(batch.Column(p.Embed.Source.Column), i).(string); text != "" {
			texts, places = append(texts, text), append(places, i)
		} else if p.Type.Nullable {
			values[i] = nil
		}
	}
	vectors, err := r.Embedder.Vectors(ctx, p, texts)
	if i := embedding.Refused(err, texts); i >= 0 {
		r.Area.Refuse(Refusal(e, p, batch.Column(catalog.IDColumn).ValueStr(places[i]), err))
		err = cmp.Or(r.Area.Err(), err)
	}
	for i, vector := range vectors {
		values[places[i]] = vector
	}
	return column.Array(p.Type, values...), err
}

// Refusal describes a row whose text the provider has refused with err.
func Refusal(e *catalog.Entity, p *catalog.Property, id string, err error) stage.Violation {
	return stage.Violation{
		Rule: stage.Value, Entity: e, Type: e.Name, ID: strings.Clone(id), Property: p.Embed.Source.Name,
		Message: fmt.Sprintf("row %q cannot be embedded, so change its text or give %s: %v", id, p.Name, embedding.RefusalIn(err)),
	}
}
