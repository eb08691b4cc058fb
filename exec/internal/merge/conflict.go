package merge

import (
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Kind is a kind of conflict.
type Kind string

// The kinds.
const (
	DivergentInsert          Kind = "divergent_insert"
	DivergentUpdate          Kind = "divergent_update"
	DeleteVsUpdate           Kind = "delete_vs_update"
	OrphanEdge               Kind = "orphan_edge"
	UniqueViolation          Kind = "unique_violation"
	CardinalityViolation     Kind = "cardinality_violation"
	ValueConstraintViolation Kind = "value_constraint_violation"
)

// ofConstraint reports whether the kind is a constraint that the merged graph would break.
func (k Kind) ofConstraint() bool {
	return k == OrphanEdge || k == UniqueViolation || k == CardinalityViolation || k == ValueConstraintViolation
}

// ofSchema reports whether the conflict is between the schemas, and not about rows.
func (c Conflict) ofSchema() bool {
	return !c.Kind.ofConstraint() && c.Kind != DivergentInsert && c.Kind != DivergentUpdate && c.Kind != DeleteVsUpdate
}

// Conflict is one row that cannot be merged.
type Conflict struct {
	Kind    Kind
	Entity  *catalog.Entity
	ID      string
	Message string
	// Base, Ours and Theirs are the row's values on each side, or nil where it is
	// absent. A cardinality violation is about a source node, and has none.
	Base, Ours, Theirs []any
}

// ConflictError lists every conflict of a merge, which published nothing.
type ConflictError struct{ Conflicts []Conflict }

func (e *ConflictError) Error() string { return fmt.Sprintf("%d merge conflicts", len(e.Conflicts)) }

// Unwrap gives the error its kind.
func (e *ConflictError) Unwrap() error { return fault.Conflict }

// verdict returns the error that keeps the operation from being published, if there is one.
func (m *merger) verdict() error {
	if len(m.conflicts) > 0 {
		return &ConflictError{m.conflicts}
	}
	return nil
}

func (m *merger) addViolations(ctx context.Context, violations []stage.Violation) error {
	kinds := map[stage.Rule]Kind{
		stage.Endpoint: OrphanEdge, stage.Unique: UniqueViolation, stage.Key: UniqueViolation,
		stage.Cardinality: CardinalityViolation, stage.Value: ValueConstraintViolation,
	}
	for _, v := range violations {
		c := Conflict{Kind: kinds[v.Rule], Entity: v.Entity, ID: v.ID, Message: v.String()}
		if v.Rule != stage.Cardinality {
			if err := m.addValues(ctx, &c); err != nil {
				return err
			}
		}
		m.conflicts = append(m.conflicts, c)
	}
	return nil
}

// addValues gives a conflict its row on each side.
func (m *merger) addValues(ctx context.Context, c *Conflict) error {
	s, err := m.sidesOf(ctx, c.Entity)
	if err != nil {
		return err
	}
	for values, side := range map[*[]any]diff.Side{&c.Base: s.baseSide, &c.Ours: s.ourSide, &c.Theirs: s.theirSide} {
		rows, err := side.Rows(ctx, idColumn([]string{c.ID}))
		if err == nil {
			*values, err = rows[0].Values(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
