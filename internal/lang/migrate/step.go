package migrate

import "encoding/json"

// Kind says what a Step does.
type Kind string

// The kinds of step, each with the fields that it sets besides TypeKind.
const (
	AddType                Kind = "add_type"                 // Name
	RenameType             Kind = "rename_type"              // From, To
	DropType               Kind = "drop_type"                // Name, Mode
	UpdateTypeMetadata     Kind = "update_type_metadata"     // Name, Annotations
	UpdateCardinality      Kind = "update_cardinality"       // Name, From, To
	AddProperty            Kind = "add_property"             // TypeName, PropertyName, PropertyType
	RenameProperty         Kind = "rename_property"          // TypeName, From, To
	DropProperty           Kind = "drop_property"            // TypeName, PropertyName, Mode
	ExtendEnum             Kind = "extend_enum"              // TypeName, PropertyName, AddedValues
	ChangePropertyType     Kind = "change_property_type"     // TypeName, PropertyName, From, To, PropertyType
	EmbedProperty          Kind = "embed_property"           // TypeName, PropertyName
	UpdatePropertyMetadata Kind = "update_property_metadata" // TypeName, PropertyName, Annotations
	AddConstraint          Kind = "add_constraint"           // TypeName, Constraint
	DropConstraint         Kind = "drop_constraint"          // TypeName, Constraint
	UnsupportedChange      Kind = "unsupported_change"       // Entity, Reason and maybe Code; no TypeKind
)

// Mode says what a drop does to the data.
type Mode string

// The modes.
const (
	Soft Mode = "soft" // earlier commits keep it until a cleanup
	Hard Mode = "hard" // it is erased from earlier commits too
)

// The codes of refused changes.
const (
	codeRequiredProperty = "OG-MF-103"
	codeTypeChange       = "OG-MF-106"
)

// Step is one change. Its JSON is that of the Rust implementation, which lacks
// UpdateCardinality, DropConstraint, ChangePropertyType and EmbedProperty.
type Step struct {
	Kind         Kind            `json:"kind"`
	TypeKind     string          `json:"type_kind,omitempty"` // "interface", "node" or "edge"
	Name         string          `json:"name,omitempty"`
	TypeName     string          `json:"type_name,omitempty"`
	PropertyName string          `json:"property_name,omitempty"`
	From         string          `json:"from,omitempty"`
	To           string          `json:"to,omitempty"`
	PropertyType json.RawMessage `json:"property_type,omitempty"`
	Constraint   json.RawMessage `json:"constraint,omitempty"`
	AddedValues  []string        `json:"added_values,omitempty"`
	Annotations  json.RawMessage `json:"annotations,omitempty"`
	Mode         Mode            `json:"mode,omitempty"`
	Entity       string          `json:"entity,omitempty"` // such as "node:Lamp" or "node:Lamp.watts"
	Reason       string          `json:"reason,omitempty"`
	Code         string          `json:"code,omitempty"`

	Text string `json:"-"` // the step as one line for people
}

// owner is the interface, node or edge that a step is about, by its new name.
type owner struct{ kind, name string }

func (o owner) String() string { return o.kind + " " + o.name }

func (o owner) step(kind Kind, s Step) Step {
	s.Kind, s.TypeKind, s.TypeName = kind, o.kind, o.name
	return s
}
