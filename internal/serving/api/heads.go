package api

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph"
)

// BranchHeadsRequest asks for the branches with their heads.
type BranchHeadsRequest struct {
	// Against is the branch or commit to count from. Empty means main.
	Against string `json:"against,omitempty"`
}

// BranchHead is where one branch stands.
type BranchHead struct {
	Name string `json:"name"`
	Head Commit `json:"head"`
	// Ahead counts the commits that only the branch has, and Behind those that it lacks.
	Ahead  int `json:"ahead"`
	Behind int `json:"behind"`
}

// BranchHeads is [Local.Branches] with each branch's head.
func (l Local) BranchHeads(ctx context.Context, req BranchHeadsRequest) (BranchListOutput, error) {
	at, err := l.Resolve(ctx, req.Against)
	if err != nil {
		return BranchListOutput{}, err
	}
	against, err := l.Graph.Snapshot(ctx, at.Graph())
	if err != nil {
		return BranchListOutput{}, err
	}
	names, err := l.Graph.Branches(ctx)
	if err != nil {
		return BranchListOutput{}, err
	}
	heads := make([]BranchHead, len(names))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for i, name := range names {
		group.Go(func() error {
			s, err := l.Graph.Snapshot(ctx, omnigraph.At{Branch: name})
			if errors.Is(err, omnigraph.ErrNotFound) {
				return nil // deleted since the listing
			} else if err != nil {
				return err
			}
			ahead, behind, err := s.AheadBehind(ctx, against)
			heads[i] = BranchHead{name, commitOf(s.Commit()), ahead, behind}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return BranchListOutput{}, err
	}
	var out BranchListOutput
	for _, head := range heads {
		if head.Name != "" {
			out.Branches, out.Heads = append(out.Branches, head.Name), append(out.Heads, head)
		}
	}
	return out, nil
}
