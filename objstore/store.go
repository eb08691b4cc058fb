package objstore

import (
	"context"
	"io"
	"io/fs"
	"iter"
	"time"
)

var (
	// ErrNotExist reports that a key names no object. It is [fs.ErrNotExist].
	ErrNotExist = fs.ErrNotExist
	// ErrExist reports that [Store.Create] found its key taken. It is [fs.ErrExist].
	ErrExist = fs.ErrExist
)

// Store is a flat map from slash-separated keys to whole objects.
//
// An object appears whole or not at all, and a write that returns nil is
// durable and visible to every other handle on the same place. A write that
// fails with anything but [ErrExist] may or may not have happened.
// A Store is safe for concurrent use.
//
// Other packages may implement it: no method will be added to it, to [Object] or
// to [Writer]. A later ability will be an optional method, as [io.WriterTo] is.
type Store interface {
	// URI names the store's root: an absolute path, or a URL with a scheme.
	URI() string

	// Get returns a whole object. The caller must not change the bytes.
	Get(ctx context.Context, key string) ([]byte, error)

	// Open returns a handle for ranged reads. A caller that knows the object's
	// size passes it, which saves a remote store a request, and may then learn
	// of a missing object only at the first read. Others pass -1.
	Open(ctx context.Context, key string, size int64) (Object, error)

	// Stat describes one object.
	Stat(ctx context.Context, key string) (Info, error)

	// List yields, in key order, every object below the folder dir at any
	// depth. The root is "". A folder with no objects yields nothing.
	List(ctx context.Context, dir string) iter.Seq2[Info, error]

	// Put writes an object, replacing any that is there.
	Put(ctx context.Context, key string, data []byte, opts ...WriteOption) error

	// Create writes an object if the key is free and fails with [ErrExist]
	// otherwise. Of any number of racing calls exactly one succeeds, and the
	// winner's object is durable by the time any of them returns.
	Create(ctx context.Context, key string, data []byte) error

	// NewWriter streams an object of any size, in bounded memory.
	NewWriter(ctx context.Context, key string) (Writer, error)

	// Delete removes an object. A missing object is not an error.
	Delete(ctx context.Context, key string, opts ...WriteOption) error
}

// Info describes an object.
type Info struct {
	Key     string
	Size    int64
	ModTime time.Time
}

// Object reads ranges of one object. It is safe for concurrent use.
type Object interface {
	// Name is the object's full URI, for error messages.
	Name() string
	// Size is the object's length in bytes.
	Size() int64
	// ReadAt fills p from offset off, or fails. A range that runs past the
	// end fails with [io.ErrUnexpectedEOF].
	ReadAt(ctx context.Context, p []byte, off int64) error
	io.Closer
}

// Writer streams one object, which appears only at Commit.
type Writer interface {
	io.Writer
	// Commit makes the object durable and visible.
	Commit() error
	// Abort discards what was written. After Commit it does nothing.
	Abort()
}

// WriteOption changes how [Store.Put] or [Store.Delete] behaves. Each only
// permits something, so a store may ignore any, and those that it does not know.
type WriteOption int

// NoSync lets a power cut undo the call, or leave the object cut short or
// zeroed. It is for hints and other objects whose loss costs only time.
const NoSync WriteOption = 1
