package page

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// A page stores levels as 16-bit integers, and numbers only the definition
// levels that its layers declare, from the innermost layer out.

// numbering maps levels, as its indices, to those of another numbering.
type numbering []byte

var (
	errLayers = errors.New("a page's layers do not match the column's type")
	errLevel  = errors.New("a repetition or definition level is out of range")

	levelShape = leaf.Integer(16)
	identity   = func() (n [128]byte) {
		for i := range n {
			n[i] = byte(i)
		}
		return n
	}()
)

// repLevels maps each repetition level of a path to itself.
func repLevels(path leaf.Path) numbering { return identity[:path.MaxRep()+1] }

// defLevels maps a page's definition levels to those of the path.
func defLevels(layers []layoutpb.Layer, path leaf.Path) (numbering, error) {
	if len(layers) == len(path)+1 && layers[0] == layoutpb.Layer_VALID_ITEM {
		layers = layers[1:] // Lance 7 gives a blob's descriptor a layer of its own
	}
	if len(layers) != len(path) {
		return nil, errLayers
	}
	n := make(numbering, 1, 8)
	for i, layer := range layers {
		step, list := path[len(path)-1-i], true
		switch layer {
		case layoutpb.Layer_VALID_ITEM:
			list = false
		case layoutpb.Layer_NULLABLE_ITEM:
			list, n = false, append(n, step.Null)
		case layoutpb.Layer_VALID_LIST:
		case layoutpb.Layer_NULLABLE_LIST:
			n = append(n, step.Null)
		case layoutpb.Layer_EMPTYABLE_LIST:
			n = append(n, step.Null+1)
		case layoutpb.Layer_NULLABLE_EMPTYABLE_LIST:
			n = append(n, step.Null, step.Null+1)
		default:
			return nil, errLayers
		}
		if list != step.List {
			return nil, errLayers
		}
	}
	return n, nil
}

// narrow fills dst with the mapping of the 16-bit levels in src.
func (n numbering) narrow(dst, src []byte) error {
	i := 0
	if len(n) == 2 {
		// The usual case, a flag, goes four levels at a time.
		var all uint64
		for ; i+4 <= len(dst); i += 4 {
			word := binary.LittleEndian.Uint64(src[2*i:])
			all |= word
			word = (word | word>>8) & 0x0000FFFF0000FFFF
			binary.LittleEndian.PutUint32(dst[i:], uint32(word|word>>16)*uint32(n[1]))
		}
		if all&^0x0001000100010001 != 0 {
			return errLevel
		}
	}
	for dst, src = dst[i:], src[2*i:]; len(dst) >= 4 && len(src) >= 8; dst, src = dst[4:], src[8:] {
		word := binary.LittleEndian.Uint64(src)
		a, b, c, d := int(uint16(word)), int(uint16(word>>16)), int(uint16(word>>32)), int(word>>48)
		if a >= len(n) || b >= len(n) || c >= len(n) || d >= len(n) {
			return errLevel
		}
		dst[0], dst[1], dst[2], dst[3] = n[a], n[b], n[c], n[d]
	}
	for i := range dst {
		level := int(binary.LittleEndian.Uint16(src[2*i:]))
		if level >= len(n) {
			return errLevel
		}
		dst[i] = n[level]
	}
	return nil
}

// widen appends count 16-bit levels, the mapping of a short list.
func (n numbering) widen(dst, levels []byte, count int) []byte {
	at := len(dst)
	dst = leaf.Pad(dst, at+2*count)
	out := dst[at:]
	for i, level := range levels {
		out[2*i] = n[level]
	}
	return dst
}

// declared is the definition levels that a page being written has.
type declared struct {
	layers  []layoutpb.Layer
	toPage  numbering
	highest int
}

// hasStructAboveList reports a path whose full-zip pages Lance 7 misreads once
// that struct declares a level: it then expects a value for a null list.
func hasStructAboveList(path leaf.Path) bool { return slices.ContainsFunc(path, isStructAboveList) }

func isStructAboveList(s leaf.Step) bool { return !s.List && s.Lists > 0 }

// declare lists the levels of a page of c: those that it uses, and some more.
//
// Lance 7 misreads a batch whose pages declare different levels for a layer
// above a list or a fixed-size list, or in full-zip pages of lists. Declaring
// all of them avoids that at the cost of levels that compress to nothing. And
// Lance makes the children of a null struct null only if they declare a level.
func declare(c *leaf.Column, fullZip bool) declared {
	path := c.Path
	all := fullZip || len(path) > 2
	if !path.HasLists() {
		all = path[0].Stride > 1 || len(path) > 1 && !leaf.AllZero(c.Def)
	}
	d := declared{layers: make([]layoutpb.Layer, 0, len(path)), toPage: make(numbering, path[0].Reach+1)}
	use := func(level byte, always bool) bool {
		if !always && bytes.IndexByte(c.Def, level) < 0 {
			return false
		}
		d.highest++
		d.toPage[level] = byte(d.highest)
		return true
	}
	for _, step := range slices.Backward(path) {
		nulls := use(step.Null, all && (!fullZip || !isStructAboveList(step)))
		empties := step.List && use(step.Null+1, all)
		layer := layoutpb.Layer_VALID_ITEM
		switch {
		case nulls && empties:
			layer = layoutpb.Layer_NULLABLE_EMPTYABLE_LIST
		case empties:
			layer = layoutpb.Layer_EMPTYABLE_LIST
		case nulls && step.List:
			layer = layoutpb.Layer_NULLABLE_LIST
		case nulls:
			layer = layoutpb.Layer_NULLABLE_ITEM
		case step.List:
			layer = layoutpb.Layer_VALID_LIST
		}
		d.layers = append(d.layers, layer)
	}
	return d
}
