// Package objkey holds the rules for object keys and byte ranges, so that every
// backend accepts the same ones and a graph can be copied between them.
package objkey

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"
)

// Check refuses a key that could escape its store's root, name one object in
// two ways or be taken for an unfinished write. The error is [fs.ErrInvalid].
func Check(key string) error {
	switch {
	case key == "." || !fs.ValidPath(key) || strings.ContainsAny(key, "\\\x00"):
		return fmt.Errorf(`object key %q: %w: use a relative, slash-separated UTF-8 path with no backslash and no empty, "." or ".." part`, key, fs.ErrInvalid)
	case IsTemporary(key):
		return fmt.Errorf(`object key %q: %w: an ending of "#" and digits is kept for unfinished writes`, key, fs.ErrInvalid)
	}
	return nil
}

// Prefix returns what every key below the folder dir starts with. The root is
// "", and one trailing slash is allowed.
func Prefix(dir string) (string, error) {
	if dir == "" {
		return "", nil
	}
	dir = strings.TrimSuffix(dir, "/")
	return dir + "/", Check(dir)
}

// IsTemporary reports whether name ends in "#" and digits. Lance stages its
// local writes under such names and leaves them out of its listings.
func IsTemporary(name string) bool {
	stem := strings.TrimRight(name, "0123456789")
	return len(stem) < len(name) && strings.HasSuffix(stem, "#")
}

// Tidier is a store in which writers that die leave temporary files. S3 is none,
// as it has lifecycle rules for that.
type Tidier interface {
	// RemoveUnfinished removes those last written before the given time. A writer
	// that was only slow then fails; no object is touched.
	RemoveUnfinished(ctx context.Context, before time.Time) (removed int, _ error)
}

// CheckRange refuses, with [io.ErrUnexpectedEOF], to read n bytes at off unless
// the named object of that size holds them all.
func CheckRange(name string, size, off, n int64) error {
	if off < 0 || n < 0 || off > size || n > size-off {
		return fmt.Errorf("read %d bytes at offset %d of %s, which has %d: %w", n, off, name, size, io.ErrUnexpectedEOF)
	}
	return nil
}

// Overwriter is a store that can change a small object in place, which on a disk costs a
// fraction of replacing it. A reader may see a mixture of the old and the new bytes.
type Overwriter interface {
	// Overwrite reports false if the object must be put instead.
	Overwrite(ctx context.Context, key string, data []byte) bool
}
