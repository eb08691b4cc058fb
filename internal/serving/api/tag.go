package api

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph"
)

// Tag is a lasting name for a commit.
type Tag struct {
	Name string `json:"name"`
	// Commit is the commit's ID, and Branch is where that was made.
	Commit  string  `json:"graph_commit_id"`
	Branch  string  `json:"branch"`
	Actor   *string `json:"actor_id"`
	Message string  `json:"message,omitempty"`
	// CreatedAt is when the tag was made, in microseconds since 1970.
	CreatedAt int64 `json:"created_at"`
	// Gone says that another program has removed the commit in spite of the tag.
	Gone bool `json:"gone,omitempty"`
}

func tagOf(t omnigraph.Tag) Tag {
	return Tag{t.Name, t.Commit.ID, t.Commit.Branch, nullable(t.Actor), t.Message, t.Time.UnixMicro(), t.Gone}
}

// TagCreateRequest asks for a tag.
type TagCreateRequest struct {
	Name string `json:"name"`
	// Commit is a commit's name, or a branch for its head. Empty means main.
	Commit  string `json:"commit,omitempty"`
	Message string `json:"message,omitempty"`
}

// CreateTag names a commit.
func (l Local) CreateTag(ctx context.Context, req TagCreateRequest) (Tag, error) {
	at, err := l.Resolve(ctx, req.Commit)
	if err != nil {
		return Tag{}, err
	}
	t, err := l.Graph.CreateTag(ctx, req.Name, at.Graph(), &omnigraph.TagOptions{Actor: l.Actor, Message: req.Message})
	return tagOf(t), err
}

// TagListOutput has the tags, in order of name.
type TagListOutput struct {
	Tags []Tag `json:"tags"`
}

// Tags lists the tags.
func (l Local) Tags(ctx context.Context) (TagListOutput, error) {
	all, err := l.Graph.Tags(ctx)
	tags := []Tag{}
	for _, t := range all {
		tags = append(tags, tagOf(t))
	}
	return TagListOutput{tags}, err
}

// TagDeleteOutput names a deleted tag.
type TagDeleteOutput struct {
	Name string `json:"name"`
	// Commit is the ID that it stood for, or empty if the tag could not be read.
	Commit string `json:"graph_commit_id,omitempty"`
}

// DeleteTag deletes a tag.
func (l Local) DeleteTag(ctx context.Context, name string) (TagDeleteOutput, error) {
	t, err := l.Graph.Tag(ctx, name)
	if err != nil && !errors.Is(err, omnigraph.ErrDamaged) {
		return TagDeleteOutput{}, err
	}
	return TagDeleteOutput{name, t.Commit.ID}, l.Graph.DeleteTag(ctx, name)
}
