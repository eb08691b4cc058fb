package omnigraph

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// MarshalJSON gives the record that [Graph.Load] takes for the entity.
func (e Entity) MarshalJSON() ([]byte, error) {
	field := func(text []byte, before, s string) []byte { return value.AppendString(append(text, before...), s) }
	text := field(nil, `{"type":`, e.Type)
	if e.isEdge() {
		text = field(field(field(nil, `{"edge":`, e.Type), `,"from":`, e.From), `,"to":`, e.To)
	}
	text = field(text, `,"data":{"id":`, e.ID)
	for _, p := range e.declared() {
		text = value.AppendJSON(append(field(text, ",", p.Name), ':'), e.values[p.Column])
	}
	if e.decoded != nil {
		for _, name := range slices.Sorted(maps.Keys(e.decoded.data)) {
			text = append(append(field(text, ",", name), ':'), e.decoded.data[name]...)
		}
	}
	return append(text, "}}"...), nil
}

// UnmarshalJSON reads what [Entity.MarshalJSON] gives. Every value is kept as it is
// written, so the entity marshals and loads as the original does.
func (e *Entity) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	var record struct {
		Type, Edge, ID, From, To string
		Data                     map[string]json.RawMessage
	}
	if err := json.Unmarshal(text, &record); err != nil {
		return err
	}
	if id, given := record.Data["id"]; given {
		if err := json.Unmarshal(id, &record.ID); err != nil {
			return err
		}
		delete(record.Data, "id")
	}
	*e = Entity{Type: cmp.Or(record.Edge, record.Type), ID: record.ID, From: record.From, To: record.To, decoded: &decodedEntity{record.Edge != "", record.Data}}
	return nil
}

// decodedEntity is what JSON says of an entity, which is not its schema.
type decodedEntity struct {
	edge bool
	data map[string]json.RawMessage
}

func (d *decodedEntity) properties(convert func(any) any) map[string]any {
	properties := make(map[string]any, len(d.data))
	for name, text := range d.data {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		var v any
		_ = decoder.Decode(&v) // it was decoded once already
		properties[name] = convert(v)
	}
	return properties
}

// goNumbers replaces each [json.Number] in a decoded value. We write every float
// with a point or an exponent, so a number with neither is an integer.
func goNumbers(v any) any {
	switch v := v.(type) {
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return n
		}
		if n, err := strconv.ParseUint(string(v), 10, 64); err == nil {
			return n
		}
		f, _ := v.Float64() // one that is out of range is infinite
		return f
	case []any:
		for i := range v {
			v[i] = goNumbers(v[i])
		}
	}
	return v
}
