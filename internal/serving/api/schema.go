package api

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
)

// SchemaOutput is the text of a schema.
type SchemaOutput struct {
	Source string `json:"schema_source"`
}

// Schema returns the schema that a state of the graph has.
func (l Local) Schema(ctx context.Context, at At) (SchemaOutput, error) {
	s, err := l.Graph.Snapshot(ctx, at.Graph())
	if err != nil {
		return SchemaOutput{}, err
	}
	source, err := s.Schema(ctx)
	return SchemaOutput{source}, err
}

// SchemaApplyRequest asks for a schema change.
type SchemaApplyRequest struct {
	Source        string `json:"schema_source"`
	Branch        string `json:"branch,omitempty"`
	AllowDataLoss bool   `json:"allow_data_loss,omitempty"`
	Message       string `json:"message,omitempty"`
	// File names the source in errors. It is never opened.
	File string `json:"file,omitempty"`
}

// SchemaPlanOutput is the way from the graph's schema to another.
type SchemaPlanOutput struct {
	URI       string       `json:"uri"`
	Supported bool         `json:"supported"`
	StepCount int          `json:"step_count"`
	Steps     []SchemaStep `json:"steps"`
	Warnings  []string     `json:"warnings,omitempty"`
}

// SchemaStep is one change to a schema, as fields and as a line for people.
type SchemaStep struct {
	migrate.Step
	Description string `json:"description,omitempty"`
}

// SchemaApplyOutput is what a schema change did.
type SchemaApplyOutput struct {
	SchemaPlanOutput
	Applied bool   `json:"applied"`
	Version uint64 `json:"manifest_version"`
	Commit  string `json:"graph_commit_id,omitempty"`
}

// PlanSchema works out a schema change and writes nothing.
func (l Local) PlanSchema(ctx context.Context, req SchemaApplyRequest) (SchemaPlanOutput, error) {
	plan, err := l.Graph.PlanSchema(ctx, req.Source, l.schemaOptions(req))
	if err != nil {
		return SchemaPlanOutput{}, err
	}
	return l.planOutput(plan)
}

// ApplySchema changes the schema.
func (l Local) ApplySchema(ctx context.Context, req SchemaApplyRequest) (SchemaApplyOutput, error) {
	r, err := l.Graph.ApplySchema(ctx, req.Source, l.schemaOptions(req))
	if err != nil {
		return SchemaApplyOutput{}, err
	}
	plan, err := l.planOutput(r.Plan)
	return SchemaApplyOutput{plan, r.Commit != "", r.Version, r.Commit}, err
}

func (l Local) schemaOptions(req SchemaApplyRequest) *omnigraph.SchemaOptions {
	return &omnigraph.SchemaOptions{Branch: req.Branch, Actor: l.Actor, Message: req.Message, AllowDataLoss: req.AllowDataLoss, File: req.File}
}

func (l Local) planOutput(plan omnigraph.SchemaPlan) (SchemaPlanOutput, error) {
	steps, err := schemaSteps(plan.Steps)
	return SchemaPlanOutput{l.URI, plan.Supported, len(steps), steps, plan.Warnings}, err
}

func schemaSteps(all []omnigraph.SchemaStep) ([]SchemaStep, error) {
	steps := make([]SchemaStep, len(all))
	for i, step := range all {
		if err := json.Unmarshal(Marshal(step, false), &steps[i]); err != nil {
			return nil, err
		}
		steps[i].Description = step.String()
	}
	return steps, nil
}

// schemaCheck returns what a merge into a branch must ask before it changes that branch's
// schema. A branch that only catches up with main's schema needs nobody's leave.
func (l Local) schemaCheck(ctx context.Context, branch string) func(source string) error {
	if l.CheckSchema == nil {
		return nil
	}
	return func(source string) error {
		branch = cmp.Or(branch, omnigraph.Main)
		if branch != omnigraph.Main {
			if main, err := l.Schema(ctx, At{}); err != nil || main.Source == source {
				return err
			}
		}
		return l.CheckSchema(ctx, branch, source)
	}
}
