package jsonb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"unicode/utf8"
)

var errMalformed = errors.New("it is not JSONB")

// Decode appends the JSON text of a JSONB document, with no spaces. A number that is not
// finite, which Lance accepts, becomes null, as it does there.
func Decode(dst, b []byte) ([]byte, error) { return appendContainer(dst, b, 0) }

// cursor walks a list of entries and their bytes.
type cursor struct{ entries, body []byte }

func (c *cursor) next() (kind uint32, b []byte, err error) {
	entry := binary.BigEndian.Uint32(c.entries)
	n := int(entry & lengthMask)
	if n > len(c.body) {
		return 0, nil, errMalformed
	}
	b, c.entries, c.body = c.body[:n], c.entries[4:], c.body[n:]
	return entry &^ lengthMask, b, nil
}

func appendContainer(dst, b []byte, depth int) (_ []byte, err error) {
	if len(b) < 4 || depth > maxDepth {
		return nil, errMalformed
	}
	word := binary.BigEndian.Uint32(b)
	n, keys, brackets := int(word&lengthMask), 0, "[]"
	switch word &^ lengthMask {
	case arrayWord:
	case objectWord:
		keys, brackets = n, "{}"
	case scalarWord:
		n, brackets = 1, ""
	default:
		return nil, errMalformed
	}
	if keys+n > len(b)/4-1 {
		return nil, errMalformed
	}
	names := cursor{b[4:], b[4+4*(keys+n):]}
	values := names
	for range keys {
		if kind, _, err := values.next(); err != nil || kind != stringEntry {
			return nil, errMalformed
		}
	}
	dst = append(dst, brackets[:len(brackets)/2]...)
	for i := range n {
		if i > 0 {
			dst = append(dst, ',')
		}
		if keys > 0 {
			if dst, err = names.appendNext(dst, depth); err != nil {
				return nil, err
			}
			dst = append(dst, ':')
		}
		if dst, err = values.appendNext(dst, depth); err != nil {
			return nil, err
		}
	}
	return append(dst, brackets[len(brackets)/2:]...), nil
}

func (c *cursor) appendNext(dst []byte, depth int) ([]byte, error) {
	kind, b, err := c.next()
	switch {
	case err != nil:
		return nil, err
	case kind == nullEntry:
		return append(dst, "null"...), nil
	case kind == falseEntry, kind == trueEntry:
		return strconv.AppendBool(dst, kind == trueEntry), nil
	case kind == stringEntry && utf8.Valid(b):
		return appendString(dst, b), nil
	case kind == numberEntry && len(b) > 0:
		return appendNumber(dst, b[0], b[1:])
	case kind == containerEntry:
		return appendContainer(dst, b, depth+1)
	}
	return nil, errMalformed
}

func appendString(dst, s []byte) []byte {
	dst = append(dst, '"')
	for _, c := range s {
		if c >= ' ' && c != '"' && c != '\\' {
			dst = append(dst, c)
		} else if i := strings.IndexByte("\"\\\b\f\n\r\t", c); i >= 0 {
			dst = append(dst, '\\', `"\bfnrt`[i])
		} else {
			dst = fmt.Appendf(dst, `\u%04x`, c)
		}
	}
	return append(dst, '"')
}

func appendNumber(dst []byte, kind byte, b []byte) ([]byte, error) {
	var n uint64
	for _, c := range b {
		n = n<<8 | uint64(c)
	}
	switch fits, spare := len(b) > 0 && len(b) <= 8, 64-8*len(b); {
	case kind == zero:
		return append(dst, '0'), nil
	case kind == notANumber, kind == infinity, kind == negativeInfinity:
		return append(dst, "null"...), nil
	case kind == unsigned && fits:
		return strconv.AppendUint(dst, n, 10), nil
	case kind == signed && fits:
		return strconv.AppendInt(dst, int64(n)<<spare>>spare, 10), nil
	case kind == float && len(b) == 8:
		return appendFloat(dst, math.Float64frombits(n)), nil
	case kind == decimal && len(b) > 8 && len(b) <= 34:
		// A signed integer of 8, 16 or 32 bytes comes first, and its scale last.
		return appendDecimal(dst, b[:len(b)&^7], int(b[len(b)-1])), nil
	}
	return nil, errMalformed
}

// appendFloat spells x as Lance does, so that it is not taken for an integer.
func appendFloat(dst []byte, x float64) []byte {
	start := len(dst)
	switch size := math.Abs(x); {
	case math.IsNaN(x) || math.IsInf(x, 0):
		return append(dst, "null"...)
	case size != 0 && (size < 1e-5 || size >= 1e16):
		dst = strconv.AppendFloat(dst, x, 'e', -1, 64)
		if n := len(dst); dst[n-3] == '-' && dst[n-2] == '0' {
			dst = append(dst[:n-2], dst[n-1])
		}
		return dst
	}
	if dst = strconv.AppendFloat(dst, x, 'f', -1, 64); bytes.IndexByte(dst[start:], '.') < 0 {
		dst = append(dst, ".0"...)
	}
	return dst
}

func appendDecimal(dst, integer []byte, scale int) []byte {
	n := new(big.Int).SetBytes(integer)
	if integer[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(integer))))
	}
	unit := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)
	return append(dst, new(big.Rat).SetFrac(n, unit).FloatString(scale)...)
}
