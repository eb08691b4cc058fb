package stage

import (
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Rule is the kind of rule that a row breaks.
type Rule string

// The rules.
const (
	Syntax      Rule = "syntax"      // the input does not spell a row of the schema
	Value       Rule = "value"       // required, enum, @range, @check
	Key         Rule = "key"         // an ID stands twice, or differs from its @key
	Unique      Rule = "unique"      // @unique
	Endpoint    Rule = "endpoint"    // an edge names a node that is not there
	Cardinality Rule = "cardinality" // @card, @required
)

// Missing begins the message of a violation in which a required property is null.
const Missing = "a value is required"

// Violation is one row that breaks one rule.
type Violation struct {
	Rule Rule
	// Entity is nil only for input that names no known type; Type then has the name, if any.
	Entity *catalog.Entity
	Type   string
	// ID is that of the row. For a cardinality it is that of the source node.
	ID       string
	Property string
	Message  string
	// Source and Line place the row in a loaded file.
	Source string
	Line   int64
}

func (v Violation) String() string {
	var place strings.Builder
	if v.Source != "" {
		place.WriteString(v.Source + ": ")
	}
	if v.Line > 0 {
		fmt.Fprintf(&place, "line %d: ", v.Line)
	}
	if v.Type != "" {
		place.WriteString(v.Type)
		if v.Property != "" {
			place.WriteString("." + v.Property)
		}
		place.WriteString(": ")
	}
	return place.String() + v.Message
}

// MaxViolations is how many violations a write reports, unless it asks for all.
const MaxViolations = 20

// Violations collects violations, up to the limit.
type Violations struct {
	All  bool
	List []Violation
	more bool
}

// Add records a violation.
func (vs *Violations) Add(v Violation) {
	if v.Entity != nil {
		v.Type = v.Entity.Name
	}
	if !vs.All && len(vs.List) >= MaxViolations {
		vs.more = true
		return
	}
	vs.List = append(vs.List, v)
}

// Full reports that there is no point in looking for more.
func (vs *Violations) Full() bool { return vs.more }

// Err returns a [*ViolationError], or nil if nothing was found.
func (vs *Violations) Err() error {
	if len(vs.List) == 0 {
		return nil
	}
	return &ViolationError{vs.List, vs.more}
}

// ViolationError refuses a write.
type ViolationError struct {
	Violations []Violation
	// More says that there are others, which are not listed.
	More bool
}

func (e *ViolationError) Error() string {
	if len(e.Violations) == 1 {
		return e.Violations[0].String() + "; nothing was written"
	}
	var text strings.Builder
	if e.More {
		text.WriteString("the first ")
	}
	fmt.Fprintf(&text, "%d faults; nothing was written:", len(e.Violations))
	for _, v := range e.Violations {
		text.WriteString("\n  " + v.String())
	}
	return text.String()
}

// Unwrap gives the error its kind.
func (e *ViolationError) Unwrap() error { return fault.Invalid }
