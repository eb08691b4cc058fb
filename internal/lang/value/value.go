// Package value defines the Go values that stand for literals, parameters and
// cells, and how they compare, convert and print.
//
// A value is an `any` holding exactly one of:
//
//	nil        null, of any type
//	bool       Bool
//	int64      I32, I64
//	uint64     U32, U64
//	float64    F32 (then exactly a float32), F64
//	string     String, enum
//	Date       Date
//	DateTime   DateTime
//	[]any      a list
//	Object     an object
//	[]float32  Vector
//	Blob       Blob
//
// Values are never modified once made.
package value

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Blob is bytes that the graph holds or, when URI is set, a reference to bytes
// held elsewhere.
type Blob struct {
	Data []byte
	URI  string
}

// Object is a value with named fields, in the order of its type. Objects of one
// type share their Names.
type Object struct {
	Names  []string
	Values []any
}

const blobPrefix = "base64:"

// ParseBlob reads "base64:PAYLOAD" as bytes and any other text as a URI.
func ParseBlob(s string) (Blob, error) {
	payload, inline := strings.CutPrefix(s, blobPrefix)
	if !inline {
		if s == "" {
			return Blob{}, fmt.Errorf("a Blob is %q followed by its bytes, or a URI, not an empty string", blobPrefix)
		}
		return Blob{URI: s}, nil
	}
	data, err := base64.StdEncoding.DecodeString(payload)
	if err != nil {
		return Blob{}, fmt.Errorf("the Blob is not valid base64: %w", err)
	}
	return Blob{Data: data}, nil
}

// String is the inverse of ParseBlob.
func (b Blob) String() string {
	if b.URI != "" {
		return b.URI
	}
	return blobPrefix + base64.StdEncoding.EncodeToString(b.Data)
}

// Compare returns -1, 0 or +1 as a sorts before, with or after b. The order is
// total. Null is below everything. Numbers compare by their exact values,
// whatever their Go types, with NaN below all others and -0 equal to 0. Strings
// compare by bytes, false is below true, and lists, objects and vectors compare item by
// item. Values that no query can compare, such as a string and a date, sort by
// their types.
func Compare(a, b any) int {
	switch a := a.(type) {
	case int64:
		switch b := b.(type) {
		case int64:
			return cmp.Compare(a, b)
		case uint64:
			return CompareIntUint(a, b)
		case float64:
			return CompareIntFloat(a, b)
		}
	case uint64:
		switch b := b.(type) {
		case int64:
			return -CompareIntUint(b, a)
		case uint64:
			return cmp.Compare(a, b)
		case float64:
			return CompareUintFloat(a, b)
		}
	case float64:
		switch b := b.(type) {
		case int64:
			return -CompareIntFloat(b, a)
		case uint64:
			return -CompareUintFloat(b, a)
		case float64:
			return cmp.Compare(a, b)
		}
	case string:
		if b, ok := b.(string); ok {
			return strings.Compare(a, b)
		}
	case Date:
		if b, ok := b.(Date); ok {
			return cmp.Compare(a, b)
		}
	case DateTime:
		if b, ok := b.(DateTime); ok {
			return cmp.Compare(a, b)
		}
	case []any:
		if b, ok := b.([]any); ok {
			return slices.CompareFunc(a, b, Compare)
		}
	case Object:
		if b, ok := b.(Object); ok {
			return slices.CompareFunc(a.Values, b.Values, Compare)
		}
	case []float32:
		if b, ok := b.([]float32); ok {
			return slices.Compare(a, b)
		}
	case Blob:
		if b, ok := b.(Blob); ok {
			return cmp.Or(strings.Compare(a.URI, b.URI), slices.Compare(a.Data, b.Data))
		}
	}
	return cmp.Compare(rank(a), rank(b))
}

func rank(v any) int {
	switch v := v.(type) {
	case nil:
		return 0
	case bool:
		if v {
			return 2
		}
		return 1
	case int64, uint64, float64:
		return 3
	case string:
		return 4
	case Date:
		return 5
	case DateTime:
		return 6
	case []any:
		return 7
	case []float32:
		return 8
	}
	return 9
}

// CompareIntUint is Compare without the boxing.
func CompareIntUint(a int64, b uint64) int {
	if a < 0 {
		return -1
	}
	return cmp.Compare(uint64(a), b)
}

// CompareIntFloat is Compare without the boxing.
func CompareIntFloat(a int64, b float64) int {
	switch {
	case math.IsNaN(b) || b < -1<<63:
		return 1
	case b >= 1<<63:
		return -1
	}
	whole, fraction := math.Modf(b)
	return cmp.Or(cmp.Compare(a, int64(whole)), cmp.Compare(0, fraction))
}

// CompareUintFloat is Compare without the boxing.
func CompareUintFloat(a uint64, b float64) int {
	switch {
	case math.IsNaN(b) || b < 0:
		return 1
	case b >= 1<<64:
		return -1
	}
	whole, fraction := math.Modf(b)
	return cmp.Or(cmp.Compare(a, uint64(whole)), cmp.Compare(0, fraction))
}

// InRange reports whether v, a value of r's property, satisfies r.
func InRange(v any, r catalog.Range) bool {
	switch v := v.(type) {
	case nil:
		return true
	case []any:
		return !slices.ContainsFunc(v, func(item any) bool { return !InRange(item, r) })
	case float64:
		if math.IsNaN(v) {
			return false
		}
	}
	kind := r.Property.Type.Kind
	return (r.Min == nil || Compare(v, Written(r.Min, kind)) >= 0) && (r.Max == nil || Compare(v, Written(r.Max, kind)) <= 0)
}

// Written returns what a number written in source code means beside a property
// of the given kind. No float is exactly 0.1, so beside an F32 the decimal
// stands for the nearest F32, which is what storing it would give. Everything
// else stands for itself.
func Written(v any, kind catalog.Kind) any {
	if f, ok := v.(float64); ok && kind == catalog.F32 && math.Abs(f) <= math.MaxFloat32 {
		return float64(float32(f))
	}
	return v
}
