package embedfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// object is a JSON object with its members in order and their values as written.
type object []member

type member struct {
	name  string
	value json.RawMessage
}

func parseObject(text []byte) (object, error) {
	if !bytes.HasPrefix(text, []byte("{")) {
		return nil, errors.New("a JSON object is expected")
	}
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		return nil, fmt.Errorf("not valid JSON: %w", err)
	}
	var o object
	decoder := json.NewDecoder(bytes.NewReader(text))
	_, err := decoder.Token()
	for err == nil && decoder.More() {
		var name json.Token
		if name, err = decoder.Token(); err == nil {
			o = append(o, member{name: name.(string)})
			err = decoder.Decode(&o[len(o)-1].value)
		}
	}
	return o, err
}

func (o object) index(name string) int {
	return slices.IndexFunc(o, func(m member) bool { return m.name == name })
}

// get returns nil for a member that is not there.
func (o object) get(name string) json.RawMessage {
	if i := o.index(name); i >= 0 {
		return o[i].value
	}
	return nil
}

// with returns the text of the object with a member set, or removed if v is nil.
func (o object) with(name string, v json.RawMessage) []byte {
	if o.index(name) < 0 {
		o = append(o, member{name: name})
	}
	text := []byte{'{'}
	for _, m := range o {
		if m.name == name {
			m.value = v
		}
		if m.value != nil {
			text = append(append(append(value.AppendString(text, m.name), ':'), m.value...), ',')
		}
	}
	return append(bytes.TrimSuffix(text, []byte(",")), '}')
}

// plain spells a value without quotes or brackets. It is empty for null and for nil.
func plain(v json.RawMessage) string {
	var text string
	if json.Unmarshal(v, &text) == nil {
		return strings.TrimSpace(text)
	}
	var items []json.RawMessage
	if json.Unmarshal(v, &items) != nil {
		return string(v)
	}
	var texts []string
	for _, item := range items {
		if text := plain(item); text != "" {
			texts = append(texts, text)
		}
	}
	return strings.Join(texts, ", ")
}

// holdsItems is false for nil, null and an empty list.
func holdsItems(v json.RawMessage) bool {
	inside := bytes.Trim(v, "[] \t")
	return len(inside) > 0 && string(inside) != "null"
}
