package api

import (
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

// PlanSchema works out a schema change and writes nothing. No server offers it.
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
	return &omnigraph.SchemaOptions{Actor: l.Actor, Message: req.Message, AllowDataLoss: req.AllowDataLoss, File: req.File}
}

func (l Local) planOutput(plan omnigraph.SchemaPlan) (SchemaPlanOutput, error) {
	steps := make([]SchemaStep, len(plan.Steps))
	for i, step := range plan.Steps {
		if err := json.Unmarshal(Marshal(step, false), &steps[i]); err != nil {
			return SchemaPlanOutput{}, err
		}
		steps[i].Description = step.String()
	}
	return SchemaPlanOutput{l.URI, plan.Supported, len(steps), steps}, nil
}
