// Package batch writes the small files of one commit together.
//
// On a disk that is much faster than writing them one by one. Files that are all
// created before any is synced share the writes of their folders and inodes, and
// a file that must take its name late can have its bytes synced early. Any other
// store is sent the same requests as without a batch.
package batch

import (
	"context"

	"golang.org/x/sync/errgroup"
)

// Role says when a file may be seen.
type Role int

const (
	// Whole is an ordinary put.
	Whole Role = iota
	// Unlisted has a random key that nobody learns until the batch is written, so
	// it may be seen, or be left by a crash, in part.
	Unlisted
	// Deferred is not seen until [File.Create].
	Deferred
)

// File is one object to write. It is for one goroutine at a time.
type File struct {
	Key  string
	Data []byte
	Role Role
	// Draft is set by a [Writer] on a deferred file whose bytes it has made durable.
	Draft Draft

	written bool
}

// Draft is a file that lacks only its name. One of its methods is called, once.
type Draft interface {
	// Create gives it the name if that is free, as a store's Create does.
	Create() error
	Discard()
}

// Writer is a store that gains by writing files together.
type Writer interface {
	// WriteBatch makes every file durable, and drafts the deferred ones. If it
	// fails, it leaves no draft, and any of the others may exist.
	WriteBatch(ctx context.Context, files []*File) error
}

// maxFiles bounds the files that are open, or the requests in flight.
const maxFiles = 32

// Write stores those files that are not deferred, unless an earlier call has. It
// takes a function that puts one object, for a store that is no [Writer].
func Write(ctx context.Context, store any, files []*File, put func(ctx context.Context, key string, data []byte) error) error {
	writer, together := store.(Writer)
	var todo []*File
	for _, f := range files {
		if !f.written && (together || f.Role != Deferred) {
			todo = append(todo, f)
		}
	}
	if together {
		for rest := todo; len(rest) > 0; rest = rest[min(len(rest), maxFiles):] {
			if err := writer.WriteBatch(ctx, rest[:min(len(rest), maxFiles)]); err != nil {
				return err
			}
		}
	} else {
		var group errgroup.Group
		group.SetLimit(maxFiles)
		for _, f := range todo {
			group.Go(func() error { return put(ctx, f.Key, f.Data) })
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
	for _, f := range todo {
		f.written = true
	}
	return nil
}

// Create makes a deferred file if its key is free, from its draft or else with create.
func (f *File) Create(ctx context.Context, create func(ctx context.Context, key string, data []byte) error) error {
	if draft := f.Draft; draft != nil {
		f.Draft = nil
		return draft.Create()
	}
	return create(ctx, f.Key, f.Data)
}

// Discard removes the file's draft, if it has one.
func (f *File) Discard() {
	if f.Draft != nil {
		f.Draft.Discard()
		f.Draft = nil
	}
}
