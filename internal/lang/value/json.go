package value

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"
)

// AppendJSON appends v as a query result prints it. Integers keep every digit.
func AppendJSON(dst []byte, v any) []byte {
	switch v := v.(type) {
	case nil:
		return append(dst, "null"...)
	case bool:
		return strconv.AppendBool(dst, v)
	case int64:
		return strconv.AppendInt(dst, v, 10)
	case uint64:
		return strconv.AppendUint(dst, v, 10)
	case float64:
		return AppendFloat(dst, v)
	case string:
		return AppendString(dst, v)
	case Date:
		return append(appendTime(append(dst, '"'), v.Time(), time.DateOnly), '"')
	case DateTime:
		return append(appendTime(append(dst, '"'), v.Time(), dateTimeLayout), '"')
	case Blob:
		if v.URI == "" {
			// Room for what follows too, as growing again would copy it all.
			dst = slices.Grow(dst, base64.StdEncoding.EncodedLen(len(v.Data))+len(v.Data)/64+16)
			return append(base64.StdEncoding.AppendEncode(append(dst, `"`+blobPrefix...), v.Data), '"')
		}
	case []any:
		return appendList(dst, v, AppendJSON)
	case Object:
		dst = append(dst, '{')
		for i, name := range v.Names {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = AppendJSON(append(AppendString(dst, name), ':'), v.Values[i])
		}
		return append(dst, '}')
	case []float32:
		return appendList(dst, v, func(dst []byte, f float32) []byte { return AppendFloat(dst, float64(f)) })
	}
	return AppendString(dst, fmt.Sprint(v))
}

func appendList[T any](dst []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	dst = append(dst, '[')
	for i, item := range items {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendItem(dst, item)
	}
	return append(dst, ']')
}

// AppendFloat appends the shortest JSON that reads back as f and shows that it
// is a float: 2.0, 0.00001, 1e+16, 1.5e-7. JSON has no number for NaN and the
// infinities, so they become the strings "NaN", "Infinity" and "-Infinity".
func AppendFloat(dst []byte, f float64) []byte {
	switch size := math.Abs(f); {
	case math.IsNaN(f):
		return append(dst, `"NaN"`...)
	case math.IsInf(f, 1):
		return append(dst, `"Infinity"`...)
	case math.IsInf(f, -1):
		return append(dst, `"-Infinity"`...)
	case size != 0 && (size < 1e-5 || size >= 1e16):
		dst = strconv.AppendFloat(dst, f, 'e', -1, 64)
		if n := len(dst); dst[n-3] == '-' && dst[n-2] == '0' {
			dst = append(dst[:n-2], dst[n-1])
		}
		return dst
	}
	start := len(dst)
	dst = strconv.AppendFloat(dst, f, 'f', -1, 64)
	if bytes.IndexByte(dst[start:], '.') < 0 {
		dst = append(dst, ".0"...)
	}
	return dst
}

// AppendString appends s as a JSON string, escaping only what JSON requires.
// Node IDs and the schema hash depend on these exact bytes.
func AppendString(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	start := 0
	for i := range len(s) {
		c := s[i]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		dst = append(append(dst, s[start:i]...), '\\')
		start = i + 1
		switch c {
		case '"', '\\':
			dst = append(dst, c)
		case '\b', '\t', '\n', '\f', '\r':
			dst = append(dst, "btn.fr"[c-'\b'])
		default:
			dst = append(dst, 'u', '0', '0', hex[c>>4], hex[c&15])
		}
	}
	return append(append(dst, s[start:]...), '"')
}

// Describe spells v for an error message, cut short when it is long.
func Describe(v any) string {
	const limit = 60
	var text []byte
	switch v := v.(type) {
	case json.Number:
		text = []byte(v)
	case map[string]any, Object:
		return "an object"
	case []any:
		return fmt.Sprintf("a list of length %d", len(v))
	case nil, bool, int64, uint64, float64, string, Date, DateTime, []float32:
		text = AppendJSON(nil, v)
	default:
		return fmt.Sprintf("a Go %T", v)
	}
	if len(text) <= limit {
		return string(text)
	}
	end := limit
	for end > 0 && !utf8.RuneStart(text[end]) {
		end--
	}
	return string(text[:end]) + "…"
}
