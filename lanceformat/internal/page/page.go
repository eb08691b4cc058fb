// Package page reads and writes the pages of formats 2.1 and 2.2.
//
// A page is whole rows of one column, in one of four layouts, each drawn in
// its own file. [Open] loads what it takes to find rows (a table of chunks, a
// dictionary), and the [Reader] then fetches only the bytes of the rows asked
// for. [Encoder] picks a layout and encodings from the values.
package page

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// TypeURL names a page's description in a column's metadata.
const TypeURL = "/lance.encodings21.PageLayout"

// Stored is a page as the footer lists it.
type Stored struct {
	Rows        int
	Buffers     []source.Span // within the file
	Description []byte
}

// Reader reads rows of one page. It is immutable and holds no file.
type Reader interface {
	// Read appends rows, which ascend and lie within the page, to out.
	Read(ctx context.Context, f *source.File, rows []leaf.Range, out *leaf.Column) error
}

var (
	errBuffers = errors.New("a page lacks a buffer that its layout needs")
	errCounts  = errors.New("the counts of a page's rows, levels and values disagree")
)

// Unmarshal parses a description, which may be nested only so deep.
func Unmarshal(description []byte, m proto.Message) error {
	if err := (proto.UnmarshalOptions{RecursionLimit: 256}).Unmarshal(description, m); err != nil {
		return fmt.Errorf("a page's description: %w", err)
	}
	return nil
}

// Open prepares to read a page of a leaf. The values of a blob column of
// version 1 are its descriptors, and so its shape is [leaf.Span].
func Open(ctx context.Context, f *source.File, p Stored, path leaf.Path, shape *leaf.Shape) (Reader, error) {
	var layout layoutpb.PageLayout
	if err := Unmarshal(p.Description, &layout); err != nil {
		return nil, err
	}
	if layout.Blob != nil {
		return openBlob(ctx, f, p, layout.Blob, path, shape)
	}
	return open(ctx, f, p, &layout, path, shape)
}

func open(ctx context.Context, f *source.File, p Stored, layout *layoutpb.PageLayout, path leaf.Path, shape *leaf.Shape) (Reader, error) {
	switch {
	case layout.GetMiniBlock() != nil:
		return openMiniBlock(ctx, f, p, layout.MiniBlock, path, shape)
	case layout.GetFullZip() != nil:
		return openFullZip(ctx, f, p, layout.FullZip, path, shape)
	case layout.GetConstant() != nil:
		return openConstant(ctx, f, p, layout.Constant, path, shape)
	}
	return nil, fmt.Errorf("%w: a page has a layout that is newer than this reader", errors.ErrUnsupported)
}

// scratch is the memory of one call to Open or Read.
type scratch struct {
	batch   source.Batch
	input   codec.Input
	chunks  []int
	buffers [][]byte
	ranges  []leaf.Range
	indices []uint32
	words   leaf.Values // levels or dictionary indices, as stored
	levels  leaf.Column // the levels of a whole chunk
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// Describe returns a page's layout and its encodings, for people to read.
func Describe(p Stored) (layout, encoding string, err error) {
	var l layoutpb.PageLayout
	if err := Unmarshal(p.Description, &l); err != nil {
		return "", "", err
	}
	layout, encoding = describe(&l, len(p.Buffers))
	return layout, encoding, nil
}

func describe(l *layoutpb.PageLayout, buffers int) (layout, encoding string) {
	var parts []string
	add := func(role string, e *layoutpb.Encoding) {
		if e != nil {
			parts = append(parts, role+"="+codec.Describe(e))
		}
	}
	switch {
	case l.GetMiniBlock() != nil:
		layout = "mini-block"
		add("values", l.MiniBlock.Values)
		add("dictionary", l.MiniBlock.Dictionary)
		add("rep", l.MiniBlock.Rep)
		add("def", l.MiniBlock.Def)
	case l.GetFullZip() != nil:
		layout = "full-zip"
		add("values", l.FullZip.Values)
		if bits := l.FullZip.BitsRep; bits > 0 {
			add("rep", codec.FlatOf(int(bits)))
		}
		if bits := l.FullZip.BitsDef; bits > 0 {
			add("def", codec.FlatOf(int(bits)))
		}
	case l.GetConstant() != nil:
		if layout = "all-null"; hasValue(l.Constant, buffers) {
			layout = "constant"
		}
		add("rep", l.Constant.Rep)
		add("def", l.Constant.Def)
	case l.GetBlob() != nil:
		_, encoding = describe(l.Blob.Descriptors, buffers)
		return "blob", encoding
	default:
		layout = "unknown"
	}
	return layout, strings.Join(parts, " ")
}
