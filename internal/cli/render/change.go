package render

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// valueWidth keeps a vector or a blob from burying the rest. JSON output has them whole.
const valueWidth = 120

// fields are the ends and the properties of a record, as JSON by name. They are
// nil for a record that is null.
type fields map[string]json.RawMessage

func fieldsOf(record api.Record) fields {
	var parsed struct {
		From, To json.RawMessage
		Data     fields
	}
	if json.Unmarshal(record, &parsed) != nil || parsed.Data == nil {
		return nil
	}
	delete(parsed.Data, "id")
	if parsed.From != nil {
		parsed.Data["@src"], parsed.Data["@dst"] = parsed.From, parsed.To
	}
	return parsed.Data
}

func (f fields) names() []string {
	names := slices.Sorted(maps.Keys(f))
	if len(names) >= 2 && names[0] == "@dst" {
		names[0], names[1] = names[1], names[0]
	}
	return names
}

func (f fields) value(name string) string {
	// No more of a large value than this can show.
	text := f[name][:min(len(f[name]), 64*valueWidth)]
	return cmp.Or(Shorten(Escape(string(text)), valueWidth), null)
}

// Entity gives what a record holds on one line, without its nulls.
func Entity(record api.Record) string {
	f := fieldsOf(record)
	if f == nil {
		return "(absent)"
	}
	var pairs []string
	for _, name := range f.names() {
		if value := f.value(name); value != null {
			pairs = append(pairs, name+": "+value)
		}
	}
	return "{" + strings.Join(pairs, ", ") + "}"
}

// Change gives an insert or a delete as a line, and an update with a line more
// for each property that differs. A change to the schema has a line for each step.
func Change(c api.Change, renames Renames) string {
	subject := Escape(c.Table + " " + c.ID)
	switch c.Op {
	case api.SchemaOp:
		var text strings.Builder
		for _, step := range c.Steps {
			text.WriteString("* " + Escape(step.Description) + "\n")
		}
		return text.String()
	case api.Insert:
		return fmt.Sprintf("+ %s %s\n", subject, Entity(c.After))
	case api.Delete:
		return fmt.Sprintf("- %s %s\n", subject, Entity(c.Before))
	}
	before, after, all := renames.apply(c, fieldsOf(c.Before)), fieldsOf(c.After), fields{}
	maps.Copy(all, before)
	maps.Copy(all, after)
	text := "~ " + subject + "\n"
	for _, name := range all.names() {
		was, is := before.value(name), after.value(name)
		if was != is || was != null && !bytes.Equal(before[name], after[name]) {
			text += fmt.Sprintf("    %s: %s -> %s\n", name, was, is)
		}
	}
	return text
}

// Renames are the later names of properties across one change to a schema.
type Renames struct {
	commit string
	names  map[[2]string]string // by the table's later key and the property's earlier name
}

// RenamesOf returns those of a change to the schema.
func RenamesOf(c api.Change) Renames {
	r := Renames{c.Commit, map[[2]string]string{}}
	for _, step := range c.Steps {
		table := step.TypeKind + ":" + step.TypeName
		switch step.Kind {
		case migrate.RenameProperty:
			r.names[[2]string{table, step.From}] = step.To
		case migrate.DropProperty:
			// Another property may have taken its name.
			if slices.ContainsFunc(c.Steps, func(s api.SchemaStep) bool {
				return s.TypeName == step.TypeName && (s.Kind == migrate.AddProperty && s.PropertyName == step.PropertyName || s.Kind == migrate.RenameProperty && s.To == step.PropertyName)
			}) {
				r.names[[2]string{table, step.PropertyName}] = step.PropertyName + " (dropped)"
			}
		}
	}
	return r
}

// apply gives the properties that an entity had before a change their later names.
func (r Renames) apply(c api.Change, before fields) fields {
	if len(r.names) == 0 || r.commit != c.Commit {
		return before
	}
	renamed := fields{}
	for name, value := range before {
		renamed[cmp.Or(r.names[[2]string{c.Table, name}], name)] = value
	}
	return renamed
}
