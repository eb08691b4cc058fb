// Package schemair writes the two files that accompany a graph's _schema.pg:
// _schema.ir.json and __schema_state.json.
//
// The Rust implementation compiles _schema.pg each time it opens a graph and
// refuses the graph unless the hashes agree, so the JSON here must be its JSON
// to the byte, mistakes included. Nothing in this project reads these files.
//
//	{"ir_version":1,
//	 "interfaces":[{"name","type_id","properties"}],
//	 "nodes":[{"name","type_id","annotations","implements","properties","constraints"}],
//	 "edges":[{"name","type_id","from_type","to_type","cardinality","annotations","properties","constraints"}]}
package schemair

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// JSON returns the body of _schema.ir.json.
func JSON(c *catalog.Catalog) []byte { return indent(document(c)) }

// Hash returns "sha256:" and the digest of the IR. It ignores comments, layout
// and the order of declarations. It also cannot tell @range(x, ..9) from
// @range(x, 9..), so it does not identify a schema's meaning.
func Hash(c *catalog.Catalog) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(document(c))) }

// State returns the body of __schema_state.json.
func State(c *catalog.Catalog) []byte {
	return indent(object("format_version", number(1), "schema_ir_hash", text(Hash(c)), "schema_identity_version", number(1)))
}

// raw is compact JSON. It is built by hand because encoding/json escapes and
// prints floats in other ways.
type raw = json.RawMessage

func indent(compact raw) []byte {
	var out bytes.Buffer
	if err := json.Indent(&out, compact, "", "  "); err != nil {
		panic(err)
	}
	return out.Bytes()
}

func text(s string) raw   { return value.AppendString(nil, s) }
func number(n uint32) raw { return strconv.AppendUint(nil, uint64(n), 10) }
func flag(b bool) raw     { return strconv.AppendBool(nil, b) }

func orNull(present bool, v raw) raw {
	if !present {
		return raw("null")
	}
	return v
}

// object takes names and raw values in turn.
func object(members ...any) raw {
	out := raw{'{'}
	for i := 0; i < len(members); i += 2 {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(value.AppendString(out, members[i].(string)), ':')
		out = append(out, members[i+1].(raw)...)
	}
	return append(out, '}')
}

func list[T any](items []T, encode func(T) raw) raw {
	out := raw{'['}
	for i, item := range items {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, encode(item)...)
	}
	return append(out, ']')
}

func document(c *catalog.Catalog) raw {
	return object(
		"ir_version", number(1),
		"interfaces", list(c.Interfaces, func(i *catalog.Interface) raw {
			key := "interface:" + i.Name
			return object("name", text(i.Name), "type_id", stableID(key), "properties", properties(key, i.Properties))
		}),
		"nodes", list(c.Nodes, entity),
		"edges", list(c.Edges, entity),
	)
}

func entity(e *catalog.Entity) raw {
	members := []any{"name", text(e.Name), "type_id", stableID(e.Key())}
	if e.IsEdge() {
		card := object("min", number(e.Card.Min), "max", orNull(e.Card.Bounded, number(e.Card.Max)))
		members = append(members, "from_type", text(e.From.Name), "to_type", text(e.To.Name), "cardinality", card, "annotations", Annotations(e.Annotations))
	} else {
		members = append(members, "annotations", Annotations(e.Annotations), "implements", list(e.Implements, text))
	}
	constraints := slices.SortedFunc(slices.Values(e.Constraints), func(a, b catalog.Constraint) int {
		return strings.Compare(sortKey(misread(a)), sortKey(misread(b)))
	})
	encoded := list(constraints, func(c catalog.Constraint) raw { return Constraint(misread(c)) })
	return object(append(members, "properties", properties(e.Key(), e.Properties), "constraints", encoded)...)
}

func stableID(key string) raw {
	h := fnv.New32a()
	h.Write([]byte(key))
	return number(max(h.Sum32(), 1))
}

func properties(owner string, all []*catalog.Property) raw {
	return list(all, func(p *catalog.Property) raw {
		return object("name", text(p.Name), "prop_id", stableID(owner+":"+p.Name), "prop_type", Type(p.Type), "annotations", Annotations(p.Annotations))
	})
}

// Type returns t as the IR and a migration plan hold it.
func Type(t catalog.Type) json.RawMessage {
	scalar := text(t.Kind.String())
	if t.Kind == catalog.Vector {
		scalar = object("Vector", number(uint32(t.Dim)))
	}
	return object("scalar", scalar, "nullable", flag(t.Nullable), "list", flag(t.List), "enum_values", orNull(t.Enum != nil, list(t.Enum, text)))
}

// Annotations returns all as the IR and a migration plan hold them.
func Annotations(all catalog.Annotations) json.RawMessage {
	return list(all, func(a catalog.Annotation) raw {
		members := []any{"name", text(a.Name), "value", orNull(a.HasValue, text(a.Value))}
		var options []any
		for _, key := range slices.Sorted(maps.Keys(a.Options)) {
			options = append(options, key, text(a.Options[key]))
		}
		if options != nil {
			members = append(members, "kwargs", object(options...))
		}
		return object(members...)
	})
}

// Constraint returns c as the IR and a migration plan hold it.
func Constraint(c catalog.Constraint) json.RawMessage {
	switch c.Kind {
	case catalog.RangeConstraint:
		return object("Range", object("property", text(c.Columns[0]), "min", bound(c.Min), "max", bound(c.Max)))
	case catalog.CheckConstraint:
		return object("Check", object("property", text(c.Columns[0]), "pattern", text(c.Pattern)))
	}
	return object(strings.ToUpper(string(c.Kind[:1]))+string(c.Kind[1:]), list(c.Columns, text))
}

func bound(v any) raw {
	switch v := v.(type) {
	case int64:
		return object("Integer", raw(value.AppendJSON(nil, v)))
	case uint64:
		return bound(float64(v))
	case float64:
		return object("Float", raw(value.AppendFloat(nil, v)))
	}
	return raw("null")
}

// misread returns c as the Rust implementation reads it: a lone bound is the
// lower one, whichever side it stands on.
func misread(c catalog.Constraint) catalog.Constraint {
	if c.Min == nil {
		c.Min, c.Max = c.Max, nil
	}
	return c
}

func sortKey(c catalog.Constraint) string {
	key := string(c.Kind) + ":" + strings.Join(c.Columns, ",")
	switch c.Kind {
	case catalog.RangeConstraint:
		return key + ":" + debugBound(c.Min) + ":" + debugBound(c.Max)
	case catalog.CheckConstraint:
		return key + ":" + c.Pattern
	}
	return key
}

// debugBound spells a bound as Rust's debug format does, by which ranges sort.
func debugBound(v any) string {
	switch v := v.(type) {
	case int64:
		return fmt.Sprintf("Some(Integer(%d))", v)
	case uint64:
		return debugBound(float64(v))
	case float64:
		digits := string(value.AppendFloat(nil, v))
		if size := math.Abs(v); size != 0 && (size < 1e-4 || size >= 1e16) {
			digits = strings.NewReplacer("e+", "e", "e-0", "e-").Replace(strconv.FormatFloat(v, 'e', -1, 64))
		}
		return "Some(Float(" + digits + "))"
	}
	return "None"
}
