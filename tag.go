package omnigraph

import (
	"context"
	"time"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Tag is a lasting name for a commit. The commit stays readable for as long as the
// tag exists, whatever [Graph.Cleanup] removes and even if its branch is deleted.
type Tag struct {
	Name   string
	Commit Commit
	// Actor, Message and Time are those of the tag, and not of its commit.
	Actor, Message string
	Time           time.Time
	// Gone says that another program has removed the commit in spite of the tag.
	// Commit then has only its ID, branch and version.
	Gone bool
}

func tagOf(t manifest.Tag) Tag {
	return Tag{t.Name, commitOf(t.Commit), t.Actor, t.Message, t.Created, t.Gone}
}

// TagOptions describes a new tag.
type TagOptions struct {
	// Actor and Message are recorded in the tag.
	Actor, Message string

	_ growable
}

// CreateTag names the commit of a state of the graph. A name is letters, digits,
// ".", "-" and "_". It fails with [ErrExist] if a tag or a branch has the name,
// and with [ErrGone] if a cleanup has let go of the commit.
func (g *Graph) CreateTag(ctx context.Context, name string, at At, opts *TagOptions) (Tag, error) {
	o := orZero(opts)
	if err := g.writable(); err != nil {
		return Tag{}, err
	}
	t, err := g.engine.CreateTag(ctx, exec.Write{Actor: o.Actor, Message: o.Message}, name, exec.At(at))
	if err != nil {
		return Tag{}, public(err)
	}
	return tagOf(t), nil
}

// Tag returns the tag with a name, or fails with [ErrNotFound].
func (g *Graph) Tag(ctx context.Context, name string) (Tag, error) {
	t, err := g.m.Tag(ctx, name)
	if err != nil {
		return Tag{}, public(err)
	}
	return tagOf(t), nil
}

// Tags lists the tags by name.
func (g *Graph) Tags(ctx context.Context) ([]Tag, error) {
	tags, err := g.m.Tags(ctx)
	if err != nil {
		return nil, public(err)
	}
	return convert(tags, tagOf), nil
}

// DeleteTag deletes a tag. The next [Graph.Cleanup] may then remove its commit.
func (g *Graph) DeleteTag(ctx context.Context, name string) error {
	if err := g.writable(); err != nil {
		return err
	}
	return public(g.m.DeleteTag(ctx, name))
}
