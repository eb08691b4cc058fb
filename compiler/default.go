package compiler

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// A schema may have annotations of its own, and earlier releases took @default and
// @required for such. So a use of either that makes no sense is not refused: it
// has no effect, and lint says why.

// defaultOf returns the value of a property's @default, or why it has no effect.
// It returns neither for a property without one.
func defaultOf(p *catalog.Property) (any, error) {
	a, marked := p.Annotations.Get("default")
	switch {
	case !marked:
		return nil, nil
	case p.Type.Nullable:
		return nil, errors.New("the property is optional, and stays null when a write leaves it out; remove its ? to have it filled")
	case p.Embed != nil:
		return nil, errors.New("@embed fills the property")
	case !a.HasValue:
		return nil, errors.New("it has no value")
	}
	var v any = a.Value
	if kind := p.Type.Kind; p.Type.List || kind == catalog.Vector || kind == catalog.Bool || kind.Numeric() {
		decoder := json.NewDecoder(strings.NewReader(a.Value))
		if decoder.UseNumber(); !json.Valid([]byte(a.Value)) || decoder.Decode(&v) != nil {
			return nil, fmt.Errorf("%s is not a value of type %s", value.Describe(a.Value), p.Type)
		}
	}
	return value.Coerce(v, p.Type)
}

// whyNotRequired says why @required would have no effect on a type, or returns "".
func whyNotRequired(e *catalog.Entity) string {
	a, _ := e.Annotations.Get("required")
	switch {
	case !e.IsEdge():
		return "it goes on an edge type"
	case a.HasValue:
		return "it takes no value"
	case e.Card.Min == 0:
		return "the edge type has no minimum; give it one, as in @card(1..) @required"
	}
	return ""
}

// IdleAnnotations visits each @default and @required that has no effect, with a
// sentence that says why. property is empty for one on a type.
func IdleAnnotations(cat *catalog.Catalog, visit func(e *catalog.Entity, property, message string)) {
	for _, e := range cat.Entities() {
		if _, marked := e.Annotations.Get("required"); marked && !e.Required {
			visit(e, "", fmt.Sprintf("@required on %s has no effect: %s", e.Name, whyNotRequired(e)))
		}
		if _, marked := e.Annotations.Get("default"); marked {
			visit(e, "", fmt.Sprintf("@default on %s has no effect: it belongs on a property", e.Name))
		}
		for _, p := range e.Properties {
			if _, marked := p.Annotations.Get("required"); marked {
				visit(e, p.Name, fmt.Sprintf("@required on %s.%s has no effect: a property is required unless its type ends in ?", e.Name, p.Name))
			}
			if _, err := defaultOf(p); err != nil {
				visit(e, p.Name, fmt.Sprintf("@default on %s.%s has no effect: %v", e.Name, p.Name, err))
			}
		}
	}
}
