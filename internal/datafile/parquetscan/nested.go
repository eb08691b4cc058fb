package parquetscan

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/schema"

	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// A shape is a node of a file's schema as its values see it, without the groups that only wrap a list.
type shape struct {
	name string
	form form
	Type // of a leaf
	// present is the definition level from which it is not null. A list or a map has an item
	// at the level above that, and another wherever the repetition level is repeats.
	present, repeats int16
	children         []*shape // fields; a list's item; a map's key and value
	first, end       int      // its leaves
}

type form uint8

const (
	leafForm form = iota
	structForm
	listForm
	mapForm
)

func isRepeated(n schema.Node) bool { return n.RepetitionType() == parquet.Repetitions.Repeated }

// shapeOf takes the levels of a node's parent, and the number of its first leaf.
func shapeOf(n schema.Node, defined, repeats int16, leaf int) *shape {
	if isRepeated(n) {
		return listOf(n.Name(), defined, repeats, bareShape(n, defined+1, repeats+1, leaf))
	}
	if n.RepetitionType() == parquet.Repetitions.Optional {
		defined++
	}
	return bareShape(n, defined, repeats, leaf)
}

func listOf(name string, defined, repeats int16, item *shape) *shape {
	return &shape{name: name, form: listForm, present: defined, repeats: repeats + 1, children: []*shape{item}, first: item.first, end: item.end}
}

// bareShape takes the node's own levels.
func bareShape(n schema.Node, defined, repeats int16, leaf int) *shape {
	s := &shape{name: n.Name(), present: defined, first: leaf, end: leaf}
	group, isGroup := n.(*schema.GroupNode)
	if !isGroup {
		s.Type, s.end = typeOf(n), leaf+1
		return s
	}
	kind := n.ConvertedType()
	isMap := kind == schema.ConvertedTypes.Map || kind == schema.ConvertedTypes.MapKeyValue
	if child := onlyChild(n); child != nil && isRepeated(child) && (isMap || kind == schema.ConvertedTypes.List) {
		// Older writers leave out the group around each item, and mark that by these names.
		item, inner := bareShape(child, defined+1, repeats+1, leaf), onlyChild(child)
		if inner != nil && !isRepeated(inner) && child.Name() != "array" && child.Name() != n.Name()+"_tuple" {
			item = item.children[0]
		}
		list := listOf(n.Name(), defined, repeats, item)
		if isMap && inner == nil && len(item.children) == 2 {
			list.form, list.children = mapForm, item.children
		}
		return list
	}
	s.form = structForm
	for i := range group.NumFields() {
		child := shapeOf(group.Field(i), defined, repeats, s.end)
		s.children, s.end = append(s.children, child), child.end
	}
	return s
}

func onlyChild(n schema.Node) schema.Node {
	if group, ok := n.(*schema.GroupNode); ok && group.NumFields() == 1 {
		return group.Field(0)
	}
	return nil
}

// isBlob reports the struct in which an export keeps a blob.
func (s *shape) isBlob() bool {
	has := func(i int, name string, kind Kind) bool {
		field := s.children[i]
		return field.name == name && field.form == leafForm && field.present > s.present && field.Kind == kind
	}
	return s.form == structForm && len(s.children) == 2 && has(0, "data", Binary) && has(1, "uri", Text)
}

// maxJSON bounds the text of one nested value, of which a few bytes of levels can make any amount.
const maxJSON = 128 << 20

var errHugeJSON = fmt.Errorf("the value is longer than the limit of %d MiB", maxJSON>>20)

// assemble appends the next value of a shape to c.text as JSON. It moves over all of the
// value, whatever it finds.
func (c *Cursor) assemble(s *shape) {
	if len(c.text) > maxJSON {
		c.text, c.failed = c.text[:0], errHugeJSON
	}
	leaves := c.leaves[s.first-c.shape.first : s.end-c.shape.first]
	if len(leaves) == 0 {
		c.text = append(c.text, "{}"...)
		return
	}
	level, brackets := leaves[0].peek(), map[bool]string{false: "{}", true: "[]"}[s.form == listForm]
	switch {
	case s.form == leafForm:
		_, v := leaves[0].next()
		var err error
		if c.text, err = v.AppendJSON(c.text); c.failed == nil {
			c.failed = err
		}
		return
	case level < s.present || level == s.present && s.form != structForm:
		for _, l := range leaves {
			l.next()
		}
		if level < s.present {
			brackets = "null"
		}
		c.text = append(c.text, brackets...)
		return
	}
	c.text = append(c.text, brackets[0])
	for more := true; more; more = s.form != structForm && leaves[0].continuesAt(s.repeats) {
		for i, child := range s.children {
			if s.form == structForm {
				c.text = append(value.AppendString(c.text, child.name), ':')
			}
			start := len(c.text)
			if c.assemble(child); s.form == mapForm && i == 0 {
				c.text = EndKey(c.text, min(start, len(c.text)-1))
			} else {
				c.text = append(c.text, ',')
			}
		}
	}
	c.text[len(c.text)-1] = brackets[1]
}

// EndKey makes the JSON value at text[start:] the key of an object's member.
func EndKey(text []byte, start int) []byte {
	if start < len(text) && text[start] != '"' {
		text = value.AppendString(text[:start], string(text[start:]))
	}
	return append(text, ':')
}

// AppendJSON appends the value with all its digits. Times are text, and bytes are "base64:…".
func (v *Value) AppendJSON(dst []byte) ([]byte, error) {
	switch v.Kind {
	case Null:
		return append(dst, "null"...), nil
	case Float:
		if math.IsNaN(v.Float) || math.IsInf(v.Float, 0) {
			return append(dst, '0'), fmt.Errorf("it holds %v, which JSON cannot; load its other fields with a dotted --map", v.Float)
		}
		return strconv.AppendFloat(dst, v.Float, 'g', -1, v.bits), nil
	case Decimal:
		return v.AppendDecimal(dst), nil
	case Date, Time:
		layout := map[Kind]string{Date: time.DateOnly, Time: time.RFC3339Nano}[v.Kind]
		return append(time.UnixMilli(v.Millis).Add(time.Duration(v.Nanos)).UTC().AppendFormat(append(dst, '"'), layout), '"'), nil
	case Text:
		if !utf8.Valid(v.Bytes) {
			return append(dst, '0'), errors.New("it holds a string that is not UTF-8")
		}
		return value.AppendString(dst, string(v.Bytes)), nil
	case Binary:
		return append(base64.StdEncoding.AppendEncode(append(dst, `"base64:`...), v.Bytes), '"'), nil
	case Other:
		return append(dst, '0'), errors.New("it holds a type that no property holds")
	}
	return v.AppendText(dst), nil
}

// AppendDecimal appends a Decimal with a point in place of its exponent, as in -0.50.
func (v *Value) AppendDecimal(dst []byte) []byte {
	digits, exponent, _ := bytes.Cut(v.Bytes, []byte("e-"))
	scale, err := strconv.Atoi(string(exponent))
	if err != nil || scale > 3*maxDecimalBytes {
		return append(dst, v.Bytes...)
	}
	if digits[0] == '-' {
		dst, digits = append(dst, '-'), digits[1:]
	}
	digits = append(bytes.Repeat([]byte("0"), max(0, scale+1-len(digits))), digits...)
	return append(append(append(dst, digits[:len(digits)-scale]...), '.'), digits[len(digits)-scale:]...)
}
