package exec

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// CreateTag names the commit of a state of the graph. It takes the actor and the message of w.
func (e *Engine) CreateTag(ctx context.Context, w Write, name string, at At) (manifest.Tag, error) {
	if err := errors.Join(manifest.CheckTagName(name), w.check()); err != nil {
		return manifest.Tag{}, err
	}
	for tried := ""; ; {
		s, err := e.resolve(ctx, at, e.m.Head)
		if err != nil {
			return manifest.Tag{}, err
		}
		// A cleanup can overtake a head between the two steps.
		tag, err := e.m.CreateTag(ctx, name, s.Head(), w.Actor, w.Message)
		if !errors.Is(err, fault.Gone) || s.Head().ID == tried {
			return tag, err
		}
		tried = s.Head().ID
	}
}
