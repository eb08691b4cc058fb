// Package yamlfile decodes a YAML file of settings into tagged structs, and
// remembers where each value was written, so that any fault can name its line.
//
// A value is known by its path, as in "policies.base.applies_to[0]". A null is
// the same as no value. A key written twice is always a fault.
package yamlfile

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
)

// File is a decoded file.
type File struct {
	// Faults are the values that could not be decoded, and were left zero.
	Faults []Fault

	name   string
	places map[string]*yaml.Node
}

// Fault is one thing wrong with a file.
type Fault struct {
	Kind    Kind
	Path    string
	Message string
}

// Kind tells apart the faults that a caller may treat differently.
type Kind int

// The kinds of fault.
const (
	Malformed Kind = iota
	UnknownKey
	DuplicateKey
)

// Decode fills the struct that into points to. Only fields with a yaml tag are
// set. The text may be in any Unicode encoding.
func Decode(name string, data []byte, into any) *File {
	f := &File{name: name, places: map[string]*yaml.Node{}}
	text, err := textenc.Decode(data, "")
	var root yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	if err == nil {
		err = decoder.Decode(&root)
	}
	switch {
	case errors.Is(err, io.EOF):
	case err != nil:
		f.fail(Malformed, "", "%s", strings.TrimPrefix(err.Error(), "yaml: "))
	case !errors.Is(decoder.Decode(new(yaml.Node)), io.EOF):
		f.fail(Malformed, "", "the file holds more than one YAML document: join them")
	default:
		f.Part("", root.Content[0], into)
	}
	return f
}

// Part decodes a value that may take several shapes, and so was kept as a [yaml.Node].
func (f *File) Part(path string, n *yaml.Node, into any) {
	f.decode(path, n, reflect.ValueOf(into).Elem())
}

// Place returns "file:line:column" for a path, or for the nearest one above it that was written.
func (f *File) Place(path string) string {
	for ; path != ""; path = path[:max(0, strings.LastIndexAny(path, ".["))] {
		if n := f.places[path]; n != nil {
			return fmt.Sprintf("%s:%d:%d", f.name, n.Line, n.Column)
		}
	}
	return f.name
}

func (f *File) fail(kind Kind, path, format string, args ...any) {
	f.Faults = append(f.Faults, Fault{kind, path, f.Place(path) + ": " + fmt.Sprintf(format, args...)})
}

// decode goes no deeper than the type does, so no chain of aliases can make it loop.
func (f *File) decode(path string, n *yaml.Node, v reflect.Value) {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if n.IsZero() || n.ShortTag() == "!!null" {
		return
	}
	switch kind := v.Kind(); {
	case v.Type() == reflect.TypeFor[yaml.Node]():
		v.Set(reflect.ValueOf(*n))
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.decode(path, n, v.Elem())
	case kind == reflect.Struct || kind == reflect.Map:
		f.mapping(path, n, v)
	case kind == reflect.Slice:
		f.list(path, n, v)
	case kind == reflect.Interface && n.Kind == yaml.SequenceNode && !strings.HasSuffix(path, "]"):
		var items []any
		f.Part(path, n, &items)
		v.Set(reflect.ValueOf(items))
	case kind == reflect.Interface && n.ShortTag() == "!!timestamp":
		v.Set(reflect.ValueOf(n.Value)) // as written: a date must not gain a time
	case n.Kind != yaml.ScalarNode:
		f.fail(Malformed, path, "%s must be a single value", path)
	case n.Decode(v.Addr().Interface()) == nil && (kind != reflect.Int || n.ShortTag() == "!!int"):
	case kind == reflect.Bool:
		f.fail(Malformed, path, "%s must be true or false", path)
	case kind == reflect.Int:
		f.fail(Malformed, path, "%s must be a whole number", path)
	default:
		f.fail(Malformed, path, "%s is not a valid %s", path, n.ShortTag())
	}
}

func (f *File) list(path string, n *yaml.Node, v reflect.Value) {
	if n.Kind != yaml.SequenceNode {
		f.fail(Malformed, path, "%s must be a list, as in [a, b]", path)
		return
	}
	v.Set(reflect.MakeSlice(v.Type(), len(n.Content), len(n.Content)))
	for i, item := range n.Content {
		at := fmt.Sprintf("%s[%d]", path, i)
		f.places[at] = item
		f.decode(at, item, v.Index(i))
	}
}

func (f *File) mapping(path string, n *yaml.Node, v reflect.Value) {
	if n.Kind != yaml.MappingNode {
		f.fail(Malformed, path, "%s must hold lines of the form key: value", strings.TrimSpace("the file's "+path))
		return
	}
	var keys []string
	var fields []reflect.Value
	if v.Kind() == reflect.Map {
		v.Set(reflect.MakeMap(v.Type()))
	} else {
		for i := range v.NumField() {
			if key, _, _ := strings.Cut(v.Type().Field(i).Tag.Get("yaml"), ","); key != "" {
				keys, fields = append(keys, key), append(fields, v.Field(i))
			}
		}
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(n.Content, 2) {
		key := pair[0].Value
		at := strings.TrimPrefix(path+"."+key, ".")
		f.places[at] = pair[0]
		switch field := slices.Index(keys, key); {
		case seen[key]:
			f.fail(DuplicateKey, at, "%s is written twice: keep one", at)
		case v.Kind() == reflect.Map:
			item := reflect.New(v.Type().Elem()).Elem()
			f.decode(at, pair[1], item)
			v.SetMapIndex(reflect.ValueOf(key), item)
		case field < 0:
			f.fail(UnknownKey, at, "%s is not a known key: those here are %s", at, strings.Join(keys, ", "))
		default:
			f.decode(at, pair[1], fields[field])
		}
		seen[key] = true
	}
}
