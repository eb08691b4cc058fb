package catalog

import (
	"fmt"
	"strconv"
	"strings"
)

// Annotation is an @name, @name(value) or @name(value, key=value) as written.
type Annotation struct {
	Name     string
	Value    string
	HasValue bool
	Options  map[string]string
}

// Annotations is a list sorted by name and then by value.
type Annotations []Annotation

// Get returns the first annotation of that name.
func (as Annotations) Get(name string) (Annotation, bool) {
	for _, a := range as {
		if a.Name == name {
			return a, true
		}
	}
	return Annotation{}, false
}

// Value returns the value of the first annotation of that name, or "".
func (as Annotations) Value(name string) string {
	a, _ := as.Get(name)
	return a.Value
}

// ConstraintKind is the word after a constraint's @.
type ConstraintKind string

// The kinds of constraint.
const (
	KeyConstraint    ConstraintKind = "key"
	UniqueConstraint ConstraintKind = "unique"
	IndexConstraint  ConstraintKind = "index"
	RangeConstraint  ConstraintKind = "range"
	CheckConstraint  ConstraintKind = "check"
)

// Constraint is a constraint by the names of its columns, which lets it be
// compared between catalogs.
type Constraint struct {
	Kind     ConstraintKind
	Columns  []string // sorted; one for a range or a check
	Min, Max any      // of a range, as in Range
	Pattern  string   // of a check
}

// String spells c as a schema does.
func (c Constraint) String() string {
	args := strings.Join(c.Columns, ", ")
	switch c.Kind {
	case RangeConstraint:
		args += ", " + spellRange(c.Min, c.Max)
	case CheckConstraint:
		args += ", " + strconv.Quote(c.Pattern)
	}
	return "@" + string(c.Kind) + "(" + args + ")"
}

// String spells the bounds as "min..max".
func (r Range) String() string { return spellRange(r.Min, r.Max) }

// String spells the bounds as "min..max".
func (c Cardinality) String() string {
	if c.Bounded {
		return spellRange(c.Min, c.Max)
	}
	return spellRange(c.Min, nil)
}

func spellRange(lo, hi any) string {
	spell := func(bound any) string {
		if bound == nil {
			return ""
		}
		return fmt.Sprint(bound)
	}
	return spell(lo) + ".." + spell(hi)
}
