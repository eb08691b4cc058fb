package page

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// A blob page (blob version 1) is a page without levels, of packed structs that
// point at bytes elsewhere in the file:
//
//	| position u64 | size u64 |
//
// An empty value is all zeros. A null has size 0, and its definition level
// times 65536 for a position.

// ErrBlobInList refuses what the blob layout has no way to count.
var ErrBlobInList = fmt.Errorf("%w: a blob of version 1 inside a list; use the extension type lance.blob.v2", errors.ErrUnsupported)

type blob struct {
	descriptors Reader
	defLevels   numbering
}

func openBlob(ctx context.Context, f *source.File, p Stored, l *layoutpb.Blob, path leaf.Path, shape *leaf.Shape) (Reader, error) {
	if path.HasLists() {
		return nil, ErrBlobInList
	}
	defs, err := defLevels(l.Layers, path)
	if err != nil || shape != leaf.Span {
		return nil, errLayers
	}
	descriptors, err := open(ctx, f, p, l.Descriptors, leaf.Flat, shape)
	return &blob{descriptors, defs}, err
}

// NullBlobs returns the reader of a page of descriptors in format 2.0, where a
// null has size 0 and position 1.
func NullBlobs(descriptors Reader) Reader { return &blob{descriptors: descriptors} }

func (b *blob) Read(ctx context.Context, f *source.File, rows []leaf.Range, out *leaf.Column) error {
	first, path := out.N, out.Path
	out.Path = leaf.Flat
	err := b.descriptors.Read(ctx, f, rows, out)
	if out.Path = path; err != nil {
		return err
	}
	if out.N != out.Entries {
		return errCounts
	}
	positions, sizes := &out.Children[0], &out.Children[1]
	for i := first; i < out.N; i++ {
		position := binary.LittleEndian.Uint64(positions.At(i))
		if position == 0 || binary.LittleEndian.Uint64(sizes.At(i)) != 0 {
			continue
		}
		// Lance declares the levels of a column's first batch for all of them.
		def := path[len(path)-1].Null
		if level := position >> 16; level > 0 && level < uint64(len(b.defLevels)) {
			def = b.defLevels[level]
		}
		out.LastDefs(out.N - i)[0] = def
		clear(positions.At(i))
	}
	return nil
}

func (e *Encoder) blob(c *leaf.Column) Encoded {
	d := declare(c, false)
	for i, def := range c.Def {
		if def > 0 {
			binary.LittleEndian.PutUint64(c.Children[0].At(i), uint64(d.toPage[def])<<16)
			clear(c.Children[1].At(i))
		}
	}
	descriptors := &leaf.Column{Path: leaf.Flat, Entries: c.Entries, Values: c.Values}
	chunker := codec.PackedChunker(&descriptors.Values)
	e.planChunks(descriptors, chunker)
	p := e.miniBlock(descriptors, chunker, nil)
	p.Layout = &layoutpb.PageLayout{Blob: &layoutpb.Blob{Descriptors: p.Layout, Layers: d.layers}}
	return p
}
