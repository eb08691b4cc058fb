package api

import (
	"cmp"
	"context"

	"github.com/omnigraph-go/omnigraph"
)

// MergeChoice settles the [MergeConflict] with the same table and ID. See [omnigraph.MergeChoice].
type MergeChoice struct {
	Table string `json:"table_key"`
	ID    string `json:"row_id,omitempty"`
	// Take is "ours" or "theirs".
	Take string `json:"take"`
}

func mergeChoices(list []MergeChoice) []omnigraph.MergeChoice {
	choices := make([]omnigraph.MergeChoice, len(list))
	for i, c := range list {
		choices[i] = omnigraph.MergeChoice{Table: c.Table, ID: c.ID, Take: omnigraph.Side(c.Take)}
	}
	return choices
}

// PickVerb is a way to bring one commit to bear on a branch. It is the last part of its route.
type PickVerb string

// The verbs.
const (
	Revert     PickVerb = "revert"
	CherryPick PickVerb = "cherry-pick"
	Restore    PickVerb = "restore"
)

// PickRequest asks for a revert, a cherry-pick or a restore. See [omnigraph.MergeOptions].
type PickRequest struct {
	Verb       PickVerb      `json:"-"`
	Commit     string        `json:"commit"`
	Branch     string        `json:"branch,omitempty"`
	Prefer     string        `json:"prefer,omitempty"`
	ByProperty bool          `json:"by_property,omitempty"`
	Choices    []MergeChoice `json:"choices,omitempty"`
	DryRun     bool          `json:"dry_run,omitempty"`
	Conditions
}

// PickOutput is what a revert, a cherry-pick or a restore did.
type PickOutput struct {
	// Picked is the ID of the commit that the request named.
	Picked string `json:"picked_commit_id"`
	Branch string `json:"branch"`
	// Changed is false if the branch was as asked already.
	Changed bool `json:"changed"`
	Written
	Inserted int64 `json:"inserted"`
	Updated  int64 `json:"updated"`
	Deleted  int64 `json:"deleted"`
	DryRun   bool  `json:"dry_run,omitempty"`
	// SchemaChanged says that the branch gets another schema. The counts leave out what that alone does to rows.
	SchemaChanged bool `json:"schema_changed,omitempty"`
}

// Pick reverts, cherry-picks or restores a commit.
func (l Local) Pick(ctx context.Context, req PickRequest) (PickOutput, error) {
	run := l.Graph.Restore
	switch req.Verb {
	case Revert:
		run = l.Graph.Revert
	case CherryPick:
		run = l.Graph.CherryPick
	}
	r, err := run(ctx, req.Commit, &omnigraph.MergeOptions{
		WriteOptions: l.writeOptions(req.Branch, req.Conditions),
		Prefer:       omnigraph.Side(req.Prefer), ByProperty: req.ByProperty, Choices: mergeChoices(req.Choices), DryRun: req.DryRun,
		CheckSchema: l.schemaCheck(ctx, req.Branch),
	})
	if err != nil {
		return PickOutput{}, err
	}
	picked := r.Source
	if req.Verb == Revert {
		picked = r.Base
	}
	return PickOutput{
		Picked: picked, Branch: cmp.Or(req.Branch, omnigraph.Main), Changed: r.Outcome != omnigraph.UpToDate, Written: l.written(r.Written),
		Inserted: r.Inserted, Updated: r.Updated, Deleted: r.Deleted, DryRun: req.DryRun, SchemaChanged: r.SchemaChanged,
	}, nil
}
