package datafile

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strconv"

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

const minVectorDim = 8 // shorter runs of floats are more often lists

// A seenColumn is what a column's values have shown, and what becomes of it.
type seenColumn struct {
	name   string
	role   string // in Neo4j's layout, or roleEnvelope
	space  string
	mapped bool // --map gave the name
	counts bool // it only numbers the rows

	values       int64 // that are not null
	fits         kinds // every value, or every item of the lists
	fixed        bool  // a header declares the type, so values do not narrow it
	typed        bool  // some value is not from CSV, where any can be a String
	declaredList bool  // by the file, which may hold only nulls
	lists        int64
	dim          int   // the length of every list, or -1
	needs        error // what an option has to settle before the values load
	scanner      jsonscan.Scanner

	// words counts those of nullWords that it holds, and missing says which turned out to mean null.
	words   [len(nullWords)]wordCount
	missing [len(nullWords)]bool
	truths  [2]bool // whether a word for false, and one for true, was seen
	isCode  bool    // its name says that digits are not a quantity
	// numbers counts those among its first values, and odd is the first value that is none.
	numbers int64
	odd     string
	// fractions has the numbers with one decimal place, and whether they were written with a second that is zero.
	fractions map[string]bool

	keyWatch
	// wholes samples the values as integers, once one is written as 7.0 and until one is notWhole.
	wholes   *keyWatch
	notWhole bool

	property string    // its name in the schema, or what --map would call an ID or a link
	asJSON   bool      // its values are of no one type, and are kept as JSON text
	link     *seenType // the node type whose keys it holds
	// linkGiven says that --link settles that, and possible has the types that it might mean otherwise.
	linkGiven bool
	possible  []*seenType
}

type wordCount struct{ bare, quoted int64 }

var codeWords = []string{"id", "code", "sku", "zip", "postcode", "postal", "phone", "fax", "isbn", "version", "section", "ip", "key"}

func newSeenColumn(name string) *seenColumn {
	list := splitWords(name)
	return &seenColumn{name: name, fits: anyKind, isCode: len(list) > 0 && slices.Contains(codeWords, list[len(list)-1])}
}

// declare takes what a header says of the column.
func (c *seenColumn) declare(h heading, mapped bool) {
	c.mapped = c.mapped || mapped
	if h.role != "" {
		c.role, c.space = h.role, h.space
	}
	if h.role == roleID {
		c.watchKeys(true, true)
	}
	kind, known := map[string]catalog.Kind{
		"string": catalog.String, "char": catalog.String, "boolean": catalog.Bool, "float": catalog.F64, "double": catalog.F64,
		"byte": catalog.I64, "short": catalog.I64, "int": catalog.I64, "long": catalog.I64, "date": catalog.Date,
	}[h.declared]
	if h.list && !known {
		kind, known = catalog.String, true
	}
	if known {
		c.fits, c.fixed, c.declaredList = kindsOf(kind), true, h.list
	}
}

func (c *seenColumn) countList(length int) {
	if c.lists++; c.lists == 1 {
		c.dim = length
	} else if c.dim != length {
		c.dim = -1
	}
}

func (c *seenColumn) count(text []byte) {
	c.values++
	c.seeWhole(text)
	c.seeKey(text)
}

func (c *seenColumn) seeWord(word int, bare bool) {
	if bare {
		c.words[word].bare++
	} else {
		c.words[word].quoted++
	}
}

// countAsText notes a word that turned out not to mean null.
func (c *seenColumn) countAsText(word string, times int64) {
	if times == 0 {
		return
	}
	c.count([]byte(word))
	c.values, c.repeats, c.fits = c.values+times-1, c.repeats+times-1, c.fits&kindsOf(catalog.String)
	if c.fixed && c.declaredList {
		c.lists += times
	}
}

// isTyped reports whether the values so far are of a type other than String.
func (c *seenColumn) isTyped() bool {
	t, _ := c.proposal(c.values)
	return (c.values > 0 || c.fixed) && (t.Kind != catalog.String || t.List && !c.fixed)
}

var errCommaOrText = errors.New("such as 1,2 may be a number or text; pass --decimal comma for a number, or --decimal point to keep it as text")

// seeText notes a CSV cell that is not empty. With commasDoubtful, the file also uses commas between cells.
func (c *seenColumn) seeText(text []byte, style spelling.Style, commasDoubtful bool) {
	c.count(text)
	if c.fixed && c.declaredList {
		c.countList(-1)
	}
	if c.values <= sampleRows {
		if _, _, isNumber := spelling.MarkOf(text); isNumber {
			c.numbers++
		} else if c.odd == "" {
			c.odd = shorten(string(text))
		}
	}
	if c.fixed || text[0] == '[' && c.seeArray(text, style) {
		return
	}
	fits := c.stringKinds(text, style)
	if c.fits&kindsOf(catalog.I64, catalog.U64, catalog.F64) != 0 && !c.losesAsNumber(text) {
		if fits |= c.numberKinds(text, style.Mark); commasDoubtful && style.Mark == spelling.LikelyComma && c.needs == nil {
			c.needs = errCommaOrText
		}
	}
	if c.fits&kindsOf(catalog.Bool) != 0 && len(text) > 1 {
		if yes, err := spelling.Bool(text); err == nil {
			// One word alone, such as NO, may be anything but for true and false.
			plain := len(text) > 3
			c.truths[0], c.truths[1] = c.truths[0] || !yes || plain, c.truths[1] || yes || plain
			fits |= kindsOf(catalog.Bool)
		}
	}
	c.fits &= fits
}

// maxFractions bounds what is remembered to find 1.1 beside 1.10.
const maxFractions = 1 << 14

// losesAsNumber reports whether text is a code of which a number would lose part, as of 007,
// +4420, 12E3, an IP address, or 1.10 beside 1.1.
func (c *seenColumn) losesAsNumber(text []byte) bool {
	digits := bytes.TrimPrefix(text, []byte("-"))
	if text[0] == '+' || len(digits) > 1 && digits[0] == '0' && isDigit(digits[1]) {
		return true
	}
	at := bytes.IndexFunc(digits, func(r rune) bool { return r < '0' || r > '9' })
	if at < 0 {
		return len(digits) > 20
	}
	rest := digits[at+1:]
	switch {
	case c.isCode:
		return digits[at] != '.' || string(rest) != "0" // a data frame writes 7.0 in a column that has nulls
	case digits[at]|0x20 == 'e':
		return len(rest) > 0 && isDigit(rest[0])
	case digits[at] != '.':
		return false
	case bytes.Count(rest, []byte(".")) == 2 && !bytes.Contains(rest, []byte(",")):
		return true
	case len(rest) == 0 || rest[0] == '0' || len(rest) > 2 || len(rest) == 2 && rest[1] != '0':
		return false
	}
	short, padded := text[:len(text)-len(rest)+1], len(rest) == 2
	if was, seen := c.fractions[string(short)]; seen {
		return was != padded
	}
	if c.fractions == nil {
		c.fractions = map[string]bool{}
	}
	if len(c.fractions) < maxFractions {
		c.fractions[string(short)] = padded
	}
	return false
}

var errNaN = errors.New("is NaN, which no float here can be; pass --null NaN to load it as null")

func (c *seenColumn) seeJSON(v jsonscan.Value, set *settings) {
	if v.Kind == jsonscan.Null || v.Kind == jsonscan.NonFinite && set.isNull(v.Text) {
		return
	}
	c.typed = true
	if c.count(v.Text); v.Kind != jsonscan.Array || !c.seeArray(v.Text, set.typedStyle()) {
		c.fits &= c.jsonKinds(v, set.typedStyle())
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
		c.truths = [2]bool{true, true}
		return kindsOf(catalog.Bool)
	case jsonscan.Number:
		return c.numberKinds(v.Text, spelling.Exact)
	case jsonscan.NonFinite:
		if string(v.Text) == "NaN" {
			c.needs = errNaN
		}
		return kindsOf(catalog.F64)
	case jsonscan.String:
		return c.stringKinds(v.Text, style)
	}
	return 0
}

// numberKinds proposes the wide kinds, since later files may hold more.
func (c *seenColumn) numberKinds(text []byte, mark spelling.Mark) (fits kinds) {
	negative, magnitude, err := spelling.Int(text, mark)
	fraction := ".eE"
	if mark.IsComma() {
		fraction = ",eE"
	}
	if err == nil && !bytes.ContainsAny(text, fraction) {
		if magnitude <= math.MaxInt64 || negative && magnitude == -math.MinInt64 {
			fits |= kindsOf(catalog.I64)
		}
		if !negative {
			fits |= kindsOf(catalog.U64)
		}
		if magnitude < 1<<53 {
			return fits | kindsOf(catalog.F64)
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

func (c *seenColumn) seeDeclaredType(declared fileColumn) {
	c.fits, c.typed, c.declaredList, c.truths = c.fits&declaredKinds(declared.Type), true, declared.List, [2]bool{true, true}
	if declared.Kind == parquetscan.Nested || declared.Scale != 0 {
		c.distinct = nil // text, but no key
	}
}

func declaredKinds(t parquetscan.Type) kinds {
	switch kind := t.Kind; {
	case kind == parquetscan.Int && t.Bits <= 32, kind == parquetscan.Uint && t.Bits < 32:
		return kindsOf(catalog.I32, catalog.I64, catalog.F64)
	case kind == parquetscan.Uint && t.Bits == 32:
		return kindsOf(catalog.U32, catalog.I64, catalog.U64, catalog.F64)
	case kind == parquetscan.Float && t.Bits <= 32:
		return kindsOf(catalog.F32, catalog.F64)
	case kind == parquetscan.Decimal && t.Scale == 0:
		return kindsOf(catalog.I64, catalog.F64, catalog.String)
	}
	return map[parquetscan.Kind]kinds{
		parquetscan.Null:    anyKind,
		parquetscan.Bool:    kindsOf(catalog.Bool),
		parquetscan.Int:     kindsOf(catalog.I64, catalog.F64),
		parquetscan.Uint:    kindsOf(catalog.U64, catalog.F64),
		parquetscan.Float:   kindsOf(catalog.F64),
		parquetscan.Decimal: kindsOf(catalog.F64, catalog.String),
		parquetscan.Date:    kindsOf(catalog.Date, catalog.DateTime),
		parquetscan.Time:    kindsOf(catalog.DateTime),
		parquetscan.Text:    kindsOf(catalog.String),
		parquetscan.Nested:  kindsOf(catalog.String),
		parquetscan.Binary:  kindsOf(catalog.Blob),
	}[t.Kind]
}

// floatDigits is how many decimal digits an F64 always keeps.
const floatDigits = 15

// seeCell notes a cell of a Parquet or Arrow file.
func (c *seenColumn) seeCell(at cursor, from fileColumn, set *settings) {
	var buf [32]byte
	text, length, hasNull := buf[:0], 0, false
	present, _ := at.Next(func(v *parquetscan.Value) error { // the load reports a value that it cannot take
		length++
		switch {
		case v.Kind == parquetscan.Null, set.isNullFloat(v):
			hasNull = true
		case v.Kind == parquetscan.Float && math.IsNaN(v.Float):
			c.needs = errNaN
		case v.Kind == parquetscan.Time && v.Finer() && !set.TruncateTimes:
			c.needs = spelling.ErrTooFine
		case v.Kind == parquetscan.Decimal:
			digits, _, _ := bytes.Cut(v.Bytes, []byte("e"))
			if len(bytes.Trim(digits, "-0")) > floatDigits {
				c.fits &^= kindsOf(catalog.F64)
			}
			if c.numberKinds(digits, spelling.Exact)&kindsOf(catalog.I64) == 0 {
				c.fits &^= kindsOf(catalog.I64)
			}
		}
		switch {
		case from.List:
		case isWholeFloat(v, from.Type):
			text = strconv.AppendFloat(text, v.Float, 'f', 1, 64)
		default:
			text = v.AppendText(text)
		}
		return nil
	})
	if !present || hasNull && !from.List {
		return
	}
	if c.count(text); hasNull {
		length = -1
	}
	if from.List {
		c.countList(length)
	}
}

// proposal returns the narrowest type that holds the values. If none does, it
// returns String, and false unless the values are text.
func (c *seenColumn) proposal(rows int64) (catalog.Type, bool) {
	t := catalog.Type{Kind: catalog.String, List: (c.lists > 0 || c.declaredList) && c.lists == c.values, Nullable: c.values < rows || rows == 0}
	switch {
	case c.lists > 0 && !t.List:
		return t, !c.typed
	case c.fits == anyKind:
		return t, true
	}
	for _, t.Kind = range preference {
		if c.fits&kindsOf(t.Kind) == 0 || t.List && t.Kind == catalog.Blob || t.Kind == catalog.Bool && !c.fixed && c.truths != [2]bool{true, true} {
			continue
		}
		if t.List && (t.Kind == catalog.F32 || t.Kind == catalog.F64) && c.dim >= minVectorDim && c.dim <= catalog.MaxVectorDim {
			t.Kind, t.List, t.Dim = catalog.Vector, false, c.dim
		}
		return t, true
	}
	return catalog.Type{Kind: catalog.String, Nullable: t.Nullable}, !c.typed
}
