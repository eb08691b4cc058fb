package policy

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// document walks a YAML file by hand, so that every fault has its place. It
// keeps the first fault, and gives zero values from then on.
type document struct {
	file string
	err  error
}

// open returns the fields of a file that holds one mapping, of version 1.
func open(file string, src []byte, keys ...string) (*document, mapping) {
	d := &document{file: file}
	var root yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(src))
	switch err := decoder.Decode(&root); {
	case errors.Is(err, io.EOF):
		d.fail(&yaml.Node{Line: 1, Column: 1}, "the file is empty: begin it with \"version: 1\"")
		return d, mapping{}
	case err != nil:
		d.err = fault.New(fault.Invalid, "%s: %s", file, strings.TrimPrefix(err.Error(), "yaml: "))
		return d, mapping{}
	}
	if err := decoder.Decode(new(yaml.Node)); !errors.Is(err, io.EOF) {
		d.fail(&root, "the file holds more than one YAML document: join them")
	}
	top := d.mapping(root.Content[0], "the file", append([]string{"version"}, keys...)...)
	if version := d.required(top, "version"); d.text(version, "version") != "1" {
		d.fail(version, "the version must be 1")
	}
	return d, top
}

func (d *document) fail(at *yaml.Node, format string, args ...any) {
	if d.err == nil {
		d.err = fault.New(fault.Invalid, "%s:%d:%d: %s", d.file, at.Line, at.Column, fmt.Sprintf(format, args...))
	}
}

// value follows an alias, and returns nil for a null, or after a fault.
func (d *document) value(n *yaml.Node) *yaml.Node {
	if n != nil && n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if d.err != nil || n == nil || n.ShortTag() == "!!null" {
		return nil
	}
	return n
}

type mapping struct {
	node   *yaml.Node
	what   string
	keys   []string // as written
	values map[string]*yaml.Node
}

// mapping reads a mapping, which may have only the keys given, if any are. A
// misspelt key must not pass, since a rule without its scope allows more.
func (d *document) mapping(n *yaml.Node, what string, keys ...string) mapping {
	m := mapping{node: n, what: what, values: map[string]*yaml.Node{}}
	if n = d.value(n); n == nil {
		return m
	}
	if n.Kind != yaml.MappingNode {
		d.fail(n, "%s must be a mapping of keys to values", what)
		return m
	}
	for pair := range slices.Chunk(n.Content, 2) {
		key := d.text(pair[0], "a key")
		if _, twice := m.values[key]; twice {
			d.fail(pair[0], "%s has %q twice", what, key)
		}
		if len(keys) > 0 && !slices.Contains(keys, key) {
			d.fail(pair[0], "%s cannot have %q: its keys are %s", what, key, strings.Join(keys, ", "))
		}
		m.keys, m.values[key] = append(m.keys, key), pair[1]
	}
	return m
}

func (d *document) required(m mapping, key string) *yaml.Node {
	n := d.value(m.values[key])
	if n == nil {
		d.fail(m.node, "%s needs %q", m.what, key)
	}
	return n
}

// optional returns the text under a key, or "" if there is none.
func (d *document) optional(m mapping, key string) string {
	if n := d.value(m.values[key]); n != nil {
		return d.text(n, key)
	}
	return ""
}

func (d *document) list(n *yaml.Node, what string) []*yaml.Node {
	if n = d.value(n); n == nil {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		d.fail(n, "%s must be a list, as in [a, b]", what)
		return nil
	}
	return n.Content
}

func (d *document) text(at *yaml.Node, what string) string {
	n := d.value(at)
	switch {
	case n != nil && n.Kind != yaml.ScalarNode:
		d.fail(n, "%s must be a single word or text", what)
	case n == nil || strings.TrimSpace(n.Value) == "":
		d.fail(at, "%s is blank", what)
	default:
		return n.Value
	}
	return ""
}

func (d *document) action(n *yaml.Node) Action {
	action, err := ParseAction(d.text(n, "an action"))
	if err != nil {
		d.fail(n, "%v", err)
	}
	return action
}

// id returns the "id" of a rule or a case, which must not be among those seen.
func (d *document) id(m mapping, seen map[string]bool) string {
	n := d.required(m, "id")
	id := d.text(n, "an id")
	if seen[id] {
		d.fail(n, "the id %q is used twice", id)
	}
	seen[id] = true
	return id
}
