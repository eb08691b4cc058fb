package guard

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// requireCursor requires read wherever the commits after a cursor were made, since
// a branch's log begins with those of the branches that it came from. It replaces
// a cursor that is a commit's name with the ID.
func (s Service) requireCursor(ctx context.Context, branch string, cursor *string) error {
	if *cursor == "" || *cursor == api.Now || s.readsAll() {
		return nil
	}
	head, err := s.g.Graph.Snapshot(ctx, omnigraph.At{Branch: branch})
	if err != nil || head.Commit().ID == *cursor {
		return err
	}
	log, err := head.Log(ctx)
	if err == nil && *cursor != api.Beginning {
		log, err = s.commitsAfter(ctx, log, cursor)
	}
	if err != nil {
		return err
	}
	for _, c := range slices.CompactFunc(log, func(a, b omnigraph.Commit) bool { return a.Branch == b.Branch }) {
		if s.require(ctx, policy.Read, c.Branch, "") != nil {
			return api.Errorf(api.Forbidden, "policy denied read for actor %q on a branch whose commits follow that cursor: start from a later one, or from %s", s.local.Actor, api.Now)
		}
	}
	return nil
}

// commitsAfter returns the commits of a log of which something comes after a cursor.
func (s Service) commitsAfter(ctx context.Context, log []omnigraph.Commit, cursor *string) ([]omnigraph.Commit, error) {
	id, _, within := strings.Cut(*cursor, ".")
	named := func(c omnigraph.Commit) bool { return c.ID == id }
	at := slices.IndexFunc(log, named)
	if at < 0 {
		c, err := s.commitNamed(ctx, policy.Read, *cursor)
		if err != nil && !errors.Is(err, omnigraph.ErrNotFound) {
			return nil, err
		}
		id, within = c.ID, false
		if at = slices.IndexFunc(log, named); at < 0 {
			return nil, api.Errorf(api.NotFound, "the cursor %q names no commit of this branch", *cursor)
		}
		*cursor = id
	}
	if !within {
		at++
	}
	return log[at:], nil
}
