package datafile

import (
	"bytes"
	"errors"
	"hash/maphash"
	"math"

	"github.com/omnigraph-go/omnigraph/internal/datafile/jsonscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/parquetscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// kinds is a set of catalog.Kind.
type kinds uint16

const anyKind = ^kinds(0)

func kindsOf(list ...catalog.Kind) (set kinds) {
	for _, k := range list {
		set |= 1 << k
	}
	return set
}

// preference is the order in which kinds that fit are proposed.
var preference = []catalog.Kind{
	catalog.I32, catalog.U32, catalog.I64, catalog.U64, catalog.F32, catalog.F64,
	catalog.Bool, catalog.Date, catalog.DateTime, catalog.Blob, catalog.String,
}

const (
	endpointSample = 1000
	minVectorDim   = 8 // shorter runs of floats are more often lists
)

// A seenColumn is what a column's values have shown.
type seenColumn struct {
	name         string
	values       int64 // that are not null
	fits         kinds // every value, or every item of the lists
	typed        bool  // some value is not from CSV, where any can be a String
	declaredList bool  // by a Parquet file, which may hold only nulls
	lists        int64
	dim          int   // the length of every list, or -1
	needs        error // what an option has to settle before the values load
	scanner      jsonscan.Scanner

	// distinct holds the hashes of a possible key's values, until one repeats.
	distinct   map[uint64]struct{}
	digest     uint64 // of those values in their order
	isEndpoint bool
	sample     []uint64 // hashes of an endpoint's first values
}

var hashSeed = maphash.MakeSeed()

func newSeenColumn(name string, mayBeKey bool) *seenColumn {
	c := &seenColumn{name: name, fits: anyKind}
	if mayBeKey {
		c.distinct = map[uint64]struct{}{}
	}
	return c
}

func (c *seenColumn) wantsText() bool {
	return c.distinct != nil || c.isEndpoint && len(c.sample) < endpointSample
}

func (c *seenColumn) count(text []byte) {
	if c.values++; !c.wantsText() {
		return
	}
	hash := maphash.Bytes(hashSeed, text)
	if _, repeated := c.distinct[hash]; repeated {
		c.distinct = nil
	} else if c.distinct != nil {
		c.distinct[hash], c.digest = struct{}{}, c.digest*31+hash
	} else {
		c.sample = append(c.sample, hash)
	}
}

func (c *seenColumn) countList(length int) {
	if c.lists++; c.lists == 1 {
		c.dim = length
	} else if c.dim != length {
		c.dim = -1
	}
}

// seeText notes a CSV cell that is not empty.
func (c *seenColumn) seeText(text []byte, style spelling.Style) {
	c.count(text)
	if text[0] == '[' && c.seeArray(text, style) {
		return
	}
	fits := c.stringKinds(text, style)
	if c.fits&kindsOf(catalog.I64, catalog.U64, catalog.F64) != 0 && !isCode(text) {
		fits |= c.numberKinds(text, style.Mark)
	}
	if _, err := spelling.Bool(text); err == nil && len(text) > 1 {
		fits |= kindsOf(catalog.Bool)
	}
	c.fits &= fits
}

// isCode reports whether a number would lose part of text, as of 007 or +4420.
func isCode(text []byte) bool {
	return text[0] == '+' || len(text) > 1 && text[0] == '0' && text[1] >= '0' && text[1] <= '9'
}

func (c *seenColumn) seeJSON(v jsonscan.Value, style spelling.Style) {
	if v.Kind == jsonscan.Null {
		return
	}
	c.typed = true
	if c.count(v.Text); v.Kind != jsonscan.Array || !c.seeArray(v.Text, style) {
		c.fits &= c.jsonKinds(v, style)
	}
}

func (c *seenColumn) seeArray(text []byte, style spelling.Style) bool {
	length, fits, hasNull := 0, anyKind, false
	err := c.scanner.Items(text, func(item jsonscan.Value) error {
		length++
		hasNull = hasNull || item.Kind == jsonscan.Null
		fits &= c.jsonKinds(item, style)
		return nil
	})
	if err != nil {
		return false
	}
	if c.fits &= fits; hasNull {
		length = -1
	}
	c.countList(length)
	return true
}

func (c *seenColumn) jsonKinds(v jsonscan.Value, style spelling.Style) kinds {
	switch v.Kind {
	case jsonscan.Null:
		return anyKind
	case jsonscan.Bool:
		return kindsOf(catalog.Bool)
	case jsonscan.Number:
		return c.numberKinds(v.Text, spelling.Exact)
	case jsonscan.String:
		return c.stringKinds(v.Text, style)
	}
	return 0
}

// numberKinds proposes the wide kinds, since later files may hold more.
func (c *seenColumn) numberKinds(text []byte, mark spelling.Mark) (fits kinds) {
	negative, magnitude, err := spelling.Int(text, mark)
	fraction := "."
	if mark == spelling.Comma {
		fraction = ","
	}
	if err == nil && !bytes.ContainsAny(text, fraction+"eE") {
		if magnitude <= math.MaxInt64 || negative && magnitude == -math.MinInt64 {
			fits |= kindsOf(catalog.I64)
		}
		if !negative {
			fits |= kindsOf(catalog.U64)
		}
	}
	if _, err := spelling.Float(text, mark, 64); c.accepts(err) {
		fits |= kindsOf(catalog.F64)
	}
	return fits
}

func (c *seenColumn) stringKinds(text []byte, style spelling.Style) kinds {
	fits := kindsOf(catalog.String)
	if bytes.HasPrefix(text, []byte("base64:")) {
		fits |= kindsOf(catalog.Blob)
	}
	// Eight bare digits are as likely a code as a date.
	if c.fits&kindsOf(catalog.DateTime) == 0 || !bytes.ContainsAny(text, "-/. ") {
		return fits
	}
	if _, err := spelling.DateTime(text, style); c.accepts(err) {
		if fits |= kindsOf(catalog.DateTime); !bytes.Contains(text, []byte(":")) {
			fits |= kindsOf(catalog.Date)
		}
	}
	return fits
}

// accepts reports whether a value loads, at least with the right option.
func (c *seenColumn) accepts(err error) bool {
	if errors.Is(err, spelling.ErrAmbiguousDate) || errors.Is(err, spelling.ErrAmbiguousNumber) || errors.Is(err, spelling.ErrTooFine) {
		c.needs = err
		return true
	}
	return err == nil
}

func (c *seenColumn) seeParquetType(declared parquetscan.Column) {
	c.fits, c.typed, c.declaredList = c.fits&parquetKinds(declared.Type), true, declared.List
}

func parquetKinds(t parquetscan.Type) kinds {
	switch kind := t.Kind; {
	case kind == parquetscan.Int && t.Bits <= 32, kind == parquetscan.Uint && t.Bits < 32:
		return kindsOf(catalog.I32, catalog.I64, catalog.F64)
	case kind == parquetscan.Uint && t.Bits == 32:
		return kindsOf(catalog.U32, catalog.I64, catalog.U64, catalog.F64)
	case kind == parquetscan.Float && t.Bits <= 32:
		return kindsOf(catalog.F32, catalog.F64)
	case kind == parquetscan.Decimal && t.Scale == 0:
		return kindsOf(catalog.I64, catalog.F64)
	}
	return map[parquetscan.Kind]kinds{
		parquetscan.Null:    anyKind,
		parquetscan.Bool:    kindsOf(catalog.Bool),
		parquetscan.Int:     kindsOf(catalog.I64, catalog.F64),
		parquetscan.Uint:    kindsOf(catalog.U64, catalog.F64),
		parquetscan.Float:   kindsOf(catalog.F64),
		parquetscan.Decimal: kindsOf(catalog.F64),
		parquetscan.Date:    kindsOf(catalog.Date, catalog.DateTime),
		parquetscan.Time:    kindsOf(catalog.DateTime),
		parquetscan.Text:    kindsOf(catalog.String),
		parquetscan.Binary:  kindsOf(catalog.Blob),
	}[t.Kind]
}

func (c *seenColumn) seeParquet(cursor *parquetscan.Cursor) {
	var text []byte
	length, hasNull := 0, false
	present, _ := cursor.Next(func(v *parquetscan.Value) error {
		length++
		if hasNull = hasNull || v.Kind == parquetscan.Null; v.Finer {
			c.needs = spelling.ErrTooFine
		}
		if c.wantsText() && !cursor.List {
			text = v.AppendText(text)
		}
		return nil
	})
	if !present {
		return
	}
	if c.count(text); hasNull {
		length = -1
	}
	if cursor.List {
		c.countList(length)
	}
}

// proposal returns the narrowest type that holds the values, and false if none
// does.
func (c *seenColumn) proposal(rows int64) (catalog.Type, bool) {
	t := catalog.Type{Kind: catalog.String, List: (c.lists > 0 || c.declaredList) && c.lists == c.values, Nullable: c.values < rows || rows == 0}
	switch {
	case c.lists > 0 && !t.List:
		return t, !c.typed
	case c.fits == anyKind:
		return t, true
	}
	for _, t.Kind = range preference {
		if c.fits&kindsOf(t.Kind) == 0 || t.List && t.Kind == catalog.Blob {
			continue
		}
		if t.List && (t.Kind == catalog.F32 || t.Kind == catalog.F64) && c.dim >= minVectorDim && c.dim <= catalog.MaxVectorDim {
			t.Kind, t.List, t.Dim = catalog.Vector, false, c.dim
		}
		return t, true
	}
	return catalog.Type{Kind: catalog.String, Nullable: t.Nullable}, !c.typed
}
