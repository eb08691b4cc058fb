package datafile

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"math"

	"github.com/omnigraph-go/omnigraph/internal/datafile/jsonscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

var errNotBlob = errors.New(`is not a Blob; write "base64:" and the bytes, or a URI such as s3://bucket/key or file:///path`)

// addText appends the value that text spells in the column's type.
func (b *builder) addText(text []byte, style spelling.Style) error {
	var bits uint64
	var err error
	switch kind := b.typ.Kind; {
	case b.layout == stringLayout:
		b.addString(text)
		return nil
	case b.layout == listLayout || b.layout == vectorLayout:
		return b.addArray(text, style)
	case kind.Integer():
		return b.refuse(text, b.parseInteger(text, style.Mark))
	case kind == catalog.Blob:
		return b.refuse(text, b.parseBlob(text))
	case kind == catalog.F32:
		var f float64
		f, err = spelling.Float(text, style.Mark, 32)
		bits = uint64(math.Float32bits(float32(f)))
	case kind == catalog.F64:
		var f float64
		f, err = spelling.Float(text, style.Mark, 64)
		bits = math.Float64bits(f)
	case kind == catalog.Bool:
		var yes bool
		if yes, err = spelling.Bool(text); yes {
			bits = 1
		}
	case kind == catalog.Date:
		var days int32
		days, err = spelling.Date(text, style)
		bits = uint64(days)
	default:
		var millis int64
		millis, err = spelling.DateTime(text, style)
		bits = uint64(millis)
	}
	if err != nil {
		return b.refuse(text, err)
	}
	b.addBits(bits)
	return nil
}

// addJSON appends a value of the JSON type that the column calls for.
func (b *builder) addJSON(v jsonscan.Value, style spelling.Style) error {
	kind := b.typ.Kind
	isTime := kind == catalog.Date || kind == catalog.DateTime
	fits := false
	switch {
	case v.Kind == jsonscan.Null && b.typ.Nullable:
		b.addNull()
		return nil
	case b.layout == listLayout || b.layout == vectorLayout:
		fits = v.Kind == jsonscan.Array
	case v.Kind == jsonscan.String:
		fits = kind == catalog.String || kind == catalog.Blob || isTime
	case v.Kind == jsonscan.Number && isTime: // a count of days or milliseconds
		return b.refuse(v.Text, b.parseInteger(v.Text, spelling.Exact))
	case v.Kind == jsonscan.Number:
		fits = kind.Numeric()
	case v.Kind == jsonscan.NonFinite:
		return withNullHint(fmt.Errorf("%s is not a finite number", v.Text), v.Text)
	case v.Kind == jsonscan.Bool:
		fits = kind == catalog.Bool
	}
	if !fits {
		return fmt.Errorf("expected %s, got %s", plainType(b.typ), describeJSON(v))
	}
	return b.addText(v.Text, style)
}

func (b *builder) addArray(text []byte, style spelling.Style) error {
	style.Mark = spelling.Exact
	start, count := b.items.n, 0
	err := b.scanner.Items(text, func(item jsonscan.Value) error {
		if count++; b.layout == vectorLayout && count > b.typ.Dim {
			return nil // counted for the message, and not kept
		}
		if err := b.items.addJSON(item, style); err != nil {
			return fmt.Errorf("item %d: %w", b.items.n-start+1, err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return b.endItems(count)
}

// endItems ends a list or a vector of count items.
func (b *builder) endItems(count int) error {
	if b.layout == vectorLayout && count != b.typ.Dim {
		return fmt.Errorf("expected %s, got %d numbers", plainType(b.typ), count)
	}
	b.endList()
	return nil
}

func (b *builder) parseInteger(text []byte, mark spelling.Mark) error {
	negative, magnitude, err := spelling.Int(text, mark)
	if err != nil {
		return err
	}
	return b.addInteger(negative, magnitude)
}

// addInteger appends to a column of integers, days or milliseconds.
func (b *builder) addInteger(negative bool, magnitude uint64) error {
	var above, below uint64
	switch b.typ.Kind {
	case catalog.I32, catalog.Date:
		above, below = math.MaxInt32, -math.MinInt32
	case catalog.U32:
		above = math.MaxUint32
	case catalog.U64:
		above = math.MaxUint64
	default:
		above, below = math.MaxInt64, -math.MinInt64
	}
	switch {
	case negative && magnitude <= below:
		b.addBits(-magnitude)
	case !negative && magnitude <= above:
		b.addBits(magnitude)
	default:
		return spelling.ErrRange
	}
	return nil
}

func (b *builder) parseBlob(text []byte) error {
	if payload, inline := bytes.CutPrefix(text, []byte("base64:")); inline {
		data, err := base64.StdEncoding.AppendDecode(b.items.bytes, payload)
		if err != nil {
			return fmt.Errorf("is not valid base64: %w", err)
		}
		b.items.bytes = data
		b.items.endString()
	} else if bytes.Index(text, []byte(":/")) > 0 {
		b.uris.addString(text)
	} else {
		return errNotBlob
	}
	b.endBlob()
	return nil
}

// refuse puts the value before an error's predicate. It passes nil through.
func (b *builder) refuse(text []byte, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, spelling.ErrRange):
		return fmt.Errorf("%s %w for %s", quote(text), err, b.typ.Kind)
	}
	return fmt.Errorf("%s %w", quote(text), err)
}

// quote spells text for a message, cut short when it is long.
func quote(text []byte) string { return value.Describe(string(text[:min(len(text), 100)])) }

func describeJSON(v jsonscan.Value) string {
	switch v.Kind {
	case jsonscan.String:
		return "the string " + quote(v.Text)
	case jsonscan.Array:
		return "an array"
	case jsonscan.Object:
		return "an object"
	}
	return string(v.Text[:min(len(v.Text), 60)])
}

func plainType(t catalog.Type) string {
	t.Nullable = false
	return t.String()
}
