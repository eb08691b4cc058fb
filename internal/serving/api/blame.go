package api

import "context"

// BlameOutput says where each property of a node or an edge got its value.
type BlameOutput struct {
	Type       string   `json:"type"`
	ID         string   `json:"id"`
	Properties []Origin `json:"properties"`
	// Commit is the newest one of the state that was read.
	Commit string `json:"graph_commit_id"`
}

// Origin is the commit that gave a property its value. See [omnigraph.Origin].
type Origin struct {
	Property string `json:"property"`
	// Commit is null if it was made on a branch that the actor may not read.
	Commit     *Commit `json:"commit"`
	Merge      *Commit `json:"merge,omitempty"`
	AtOrBefore bool    `json:"at_or_before,omitempty"`
}

// Blame finds the origin of each property of a node or an edge.
func (l Local) Blame(ctx context.Context, req EntityRequest) (BlameOutput, error) {
	s, err := l.Graph.Snapshot(ctx, req.Graph())
	if err != nil {
		return BlameOutput{}, err
	}
	origins, err := s.Blame(ctx, req.Type, req.ID)
	out := BlameOutput{Type: req.Type, ID: req.ID, Commit: s.Commit().ID}
	for _, o := range origins {
		origin := Origin{Property: o.Property, Commit: new(commitOf(o.Commit)), AtOrBefore: o.AtOrBefore}
		if o.Merge.ID != "" {
			origin.Merge = new(commitOf(o.Merge))
		}
		out.Properties = append(out.Properties, origin)
	}
	return out, err
}
