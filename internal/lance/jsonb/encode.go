package jsonb

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"
)

// Encode appends the JSONB of a JSON text. As in Lance, a number that is not an integer
// of 64 bits becomes the nearest float64, and an object may not have a key twice.
func Encode(dst, text []byte) ([]byte, error) {
	if !json.Valid(text) {
		return nil, json.Unmarshal(text, new(json.RawMessage))
	}
	if !utf8.Valid(text) {
		return nil, errors.New("it is not UTF-8")
	}
	e := encoder{rest: text, out: dst}
	if c := e.peek(); c == '[' || c == '{' {
		_, err := e.value()
		return e.out, err
	}
	e.out = append(binary.BigEndian.AppendUint32(e.out, scalarWord), 0, 0, 0, 0)
	entry, err := e.value()
	binary.BigEndian.PutUint32(e.out[len(dst)+4:], entry)
	return e.out, err
}

// encoder reads a text that is known to be valid.
type encoder struct{ rest, out []byte }

// peek returns the first byte of the next value, or a closing bracket.
func (e *encoder) peek() byte {
	e.rest = bytes.TrimLeft(e.rest, " \t\r\n,:")
	return e.rest[0]
}

// value appends the bytes of the next value and returns its entry.
func (e *encoder) value() (entry uint32, err error) {
	start := len(e.out)
	switch c := e.peek(); c {
	case 'n':
		entry, e.rest = nullEntry, e.rest[len("null"):]
	case 't':
		entry, e.rest = trueEntry, e.rest[len("true"):]
	case 'f':
		entry, e.rest = falseEntry, e.rest[len("false"):]
	case '"':
		entry, err = stringEntry, e.text()
	case '[', '{':
		entry, err = containerEntry, e.container(c == '{')
	default:
		entry, err = numberEntry, e.number()
	}
	if err == nil && len(e.out)-start > lengthMask {
		err = errors.New("a value has over 256 MiB")
	}
	return entry | uint32(len(e.out)-start), err
}

func (e *encoder) text() error {
	end, escaped := 1, false
	for ; e.rest[end] != '"'; end++ {
		if e.rest[end] == '\\' {
			end, escaped = end+1, true
		}
	}
	quoted := e.rest[:end+1]
	if e.rest = e.rest[end+1:]; !escaped {
		e.out = append(e.out, quoted[1:end]...)
		return nil
	}
	var s string
	if err := json.Unmarshal(quoted, &s); err != nil {
		return err
	}
	start, replacement := len(e.out), []byte(string(utf8.RuneError))
	e.out = append(e.out, s...)
	// Unmarshal turns half of a surrogate pair into the replacement character.
	if n := bytes.Count(e.out[start:], replacement); n > 0 && n > bytes.Count(quoted, replacement)+bytes.Count(bytes.ToLower(quoted), []byte(`\ufffd`)) {
		return fmt.Errorf("the string %.40s has half of a surrogate pair", quoted)
	}
	return nil
}

func (e *encoder) number() error {
	end := bytes.IndexAny(e.rest, " \t\r\n,]}")
	if end < 0 {
		end = len(e.rest)
	}
	digits := string(e.rest[:end])
	e.rest = e.rest[end:]
	if digits == "0" || digits == "-0" {
		e.out = append(e.out, zero)
	} else if n, err := strconv.ParseUint(digits, 10, 64); err == nil {
		e.integer(unsigned, n, n)
	} else if n, err := strconv.ParseInt(digits, 10, 64); err == nil {
		e.integer(signed, uint64(n), uint64(^n)<<1)
	} else if x, err := strconv.ParseFloat(digits, 64); err == nil {
		e.out = binary.BigEndian.AppendUint64(append(e.out, float), math.Float64bits(x))
	} else {
		return fmt.Errorf("the number %.40s is too large", digits)
	}
	return nil
}

// integer appends n in as many bytes, of 1, 2, 4 and 8, as it takes to hold magnitude.
func (e *encoder) integer(kind byte, n, magnitude uint64) {
	width := 1
	for width < 8 && magnitude>>(8*width) != 0 {
		width *= 2
	}
	e.out = append(e.out, kind)
	for ; width > 0; width-- {
		e.out = append(e.out, byte(n>>(8*width-8)))
	}
}

// part is a key or a value that has been encoded, and where its bytes start.
type part struct {
	entry uint32
	at    int
}

func (p part) of(b []byte) []byte { return b[p.at:][:p.entry&lengthMask] }

// container encodes the members one after another, and then puts them behind their entries.
func (e *encoder) container(isObject bool) (err error) {
	const key, value = 0, 1
	start, first, word := len(e.out), value, uint32(arrayWord)
	if isObject {
		first, word = key, objectWord
	}
	var members [][2]part
	for e.rest = e.rest[1:]; e.peek() != ']' && e.peek() != '}'; {
		var m [2]part
		for i := first; i <= value; i++ {
			m[i].at = len(e.out) - start
			if m[i].entry, err = e.value(); err != nil {
				return err
			}
		}
		members = append(members, m)
	}
	e.rest = e.rest[1:]
	body := slices.Clone(e.out[start:])
	if isObject {
		byKey := func(a, b [2]part) int { return bytes.Compare(a[key].of(body), b[key].of(body)) }
		slices.SortFunc(members, byKey)
		for i := 1; i < len(members); i++ {
			if byKey(members[i-1], members[i]) == 0 {
				return fmt.Errorf("an object has the key %.40q twice", members[i][key].of(body))
			}
		}
	}
	e.out = binary.BigEndian.AppendUint32(e.out[:start], word|uint32(len(members)))
	for i := first; i <= value; i++ {
		for _, m := range members {
			e.out = binary.BigEndian.AppendUint32(e.out, m[i].entry)
		}
	}
	for i := first; i <= value; i++ {
		for _, m := range members {
			e.out = append(e.out, m[i].of(body)...)
		}
	}
	return nil
}
