package column

import (
	"fmt"
	"strconv"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// TuplePrefix starts the [NodeID] of every key of several properties.
const TuplePrefix = `["`

// NodeID returns the ID of the node whose key is the given values: one for each
// of e.KeyProps, in that order, as value.Coerce returns them. With one key
// property it is that value's KeyText; with several, a JSON array of those
// texts, such as ["a","1"].
func NodeID(e *catalog.Entity, key ...any) string {
	if len(key) == 1 {
		return KeyText(key[0], e.KeyProps[0].Type.Kind)
	}
	id := []byte{'['}
	for i, v := range key {
		if i > 0 {
			id = append(id, ',')
		}
		id = value.AppendString(id, KeyText(v, e.KeyProps[i].Type.Kind))
	}
	return string(append(id, ']'))
}

// KeyText spells a scalar of the given kind so that two values are equal exactly
// when their texts are. A Date or a DateTime is its count of days or
// milliseconds, and a float has the fewest digits that tell it from others of
// its width, with no exponent.
func KeyText(v any, kind catalog.Kind) string {
	switch v := v.(type) {
	case string:
		return v
	case int64:
		return strconv.FormatInt(v, 10)
	case value.Date:
		return strconv.FormatInt(int64(v), 10)
	case value.DateTime:
		return strconv.FormatInt(int64(v), 10)
	case float64:
		switch {
		case v == 0:
			return "0"
		case kind == catalog.F32:
			return strconv.FormatFloat(v, 'f', -1, 32)
		}
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return fmt.Sprint(v)
}
