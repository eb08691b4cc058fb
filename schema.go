package omnigraph

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// SchemaOptions describes a schema change.
type SchemaOptions struct {
	// Branch is the one whose schema changes. Empty means [Main].
	Branch string
	// Actor is recorded in the commit.
	Actor string
	// Message is recorded in the commit. See [WriteOptions.Message].
	Message string
	// AllowDataLoss erases what is dropped from past commits too, at once and for
	// good. Those commits can then no longer read the tables concerned. It needs [Main]
	// to be the only branch.
	AllowDataLoss bool
	// File names the schema in errors.
	File string

	_ growable
}

// SchemaPlan is the way from a branch's schema to another.
type SchemaPlan struct {
	// Supported is false if any step is refused.
	Supported bool
	Steps     []SchemaStep
	// Warnings names the annotations of the new schema that seem to be mistakes.
	Warnings []string
}

// SchemaStep is one change to a schema.
type SchemaStep struct {
	// Kind is a word such as "add_property". That of a refused step is "unsupported_change".
	Kind string

	step migrate.Step
}

// String describes the step in one line, with the reason if it is refused.
func (s SchemaStep) String() string { return s.step.Text }

// MarshalJSON gives the step as the HTTP API does.
func (s SchemaStep) MarshalJSON() ([]byte, error) { return json.Marshal(s.step) }

func schemaStepsOf(steps []migrate.Step) []SchemaStep {
	all := make([]SchemaStep, len(steps))
	for i, step := range steps {
		all[i] = SchemaStep{string(step.Kind), step}
	}
	return all
}

func schemaPlanOf(plan *migrate.Plan, next *catalog.Catalog) SchemaPlan {
	result := SchemaPlan{Supported: plan.Supported, Steps: schemaStepsOf(plan.Steps)}
	warn := func(_ *catalog.Entity, _, message string) { result.Warnings = append(result.Warnings, message) }
	compiler.NearMisses(next, warn)
	compiler.IdleAnnotations(next, warn)
	return result
}

// PlanSchema works out the change to a schema from the two texts alone. Whether
// the stored rows fit a new constraint or type shows only when it is applied.
func (g *Graph) PlanSchema(ctx context.Context, schema string, opts *SchemaOptions) (SchemaPlan, error) {
	o := orZero(opts)
	next, err := compiler.Schema(o.File, schema)
	if err != nil {
		return SchemaPlan{}, public(err)
	}
	head, err := g.m.Head(ctx, manifest.Lineage(o.Branch))
	var current *catalog.Catalog
	if err == nil {
		current, err = head.Catalog(ctx)
	}
	if err != nil {
		return SchemaPlan{}, public(err)
	}
	return schemaPlanOf(migrate.New(current, next, migrate.Options{AllowDataLoss: o.AllowDataLoss}), next), nil
}

// SchemaResult is what a schema change did.
type SchemaResult struct {
	Plan SchemaPlan
	// Commit is the ID of its commit, or "" if the plan has no step.
	Commit string
	// Version is the manifest version of the branch afterwards.
	Version uint64
}

// ApplySchema changes a branch's schema, with its tables, in one commit. Other branches
// keep theirs until they merge it. A refused step, or stored rows that do not fit,
// make it fail with [ErrInvalid] and change nothing. If only the erasing that
// AllowDataLoss asks for fails, the error comes with a result that has the commit,
// and calling it again finishes that.
func (g *Graph) ApplySchema(ctx context.Context, schema string, opts *SchemaOptions) (SchemaResult, error) {
	o := orZero(opts)
	if err := g.writable(); err != nil {
		return SchemaResult{}, err
	}
	next, err := compiler.Schema(o.File, schema)
	if err != nil {
		return SchemaResult{}, public(err)
	}
	done, err := g.engine.ApplySchema(ctx, exec.Write{Branch: o.Branch, Actor: o.Actor, Message: o.Message}, next, migrate.Options{AllowDataLoss: o.AllowDataLoss})
	if err = public(err); done.Plan == nil {
		return SchemaResult{}, err
	}
	if err != nil {
		changed := "the schema is changed"
		if done.Commit != "" {
			changed += ", in commit " + done.Commit
		}
		err = fmt.Errorf("%s, but past commits may still hold what it dropped; apply it again in the same way to erase that: %w", changed, err)
	}
	return SchemaResult{schemaPlanOf(done.Plan, next), done.Commit, done.Version}, err
}
