package objstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/internal/storage/vfs"
)

const separator = string(filepath.Separator)

// local keeps each object as the file of the same relative path.
type local struct {
	fs   vfs.FS
	root string

	mu       sync.Mutex
	anchored map[string]vfs.DirID // folders whose own names, up to the top, are known to be durable
}

// NewLocal returns the store in the folder dir, which its first write creates.
// Any number of handles and processes may share the folder.
func NewLocal(dir string) Store {
	root, err := filepath.Abs(dir)
	if err != nil {
		// The working directory is gone, which the first use will report.
		root = filepath.Clean(dir)
	}
	return &local{fs: vfs.OS{}, root: root}
}

// On returns a new handle on the same path of another file system. Tests reach
// it through internal/test/storetest.
func (l *local) On(fsys vfs.FS) Store { return &local{fs: fsys, root: l.root} }

func (l *local) URI() string { return l.root }

func (l *local) path(ctx context.Context, key string) (string, error) {
	if err := admit(ctx, key); err != nil {
		return "", err
	}
	rel, err := filepath.Localize(key)
	// Windows drops a dot or a space that ends a name, so "a." would be "a".
	if err != nil || runtime.GOOS == "windows" && (strings.Contains(key+"/", "./") || strings.Contains(key+"/", " /")) {
		return "", fmt.Errorf("object key %q: %w: this operating system allows no such file name", key, fs.ErrInvalid)
	}
	// Both parts are clean already, and every read of a graph's head comes through here.
	return strings.TrimSuffix(l.root, separator) + separator + rel, nil
}

// existing is path for an object that is to be read.
func (l *local) existing(ctx context.Context, key string) (string, error) {
	name, err := l.path(ctx, key)
	if err != nil {
		return "", err
	}
	return name, l.requireSpelling(key)
}

func (l *local) Get(ctx context.Context, key string) ([]byte, error) {
	o, err := l.Open(ctx, key, -1)
	if err != nil {
		return nil, err
	}
	defer func() { _ = o.Close() }()
	if o.Size() >= math.MaxInt {
		return nil, fmt.Errorf("%s is too large to hold in memory: read it in ranges", o.Name())
	}
	data := make([]byte, o.Size())
	if err := o.ReadAt(ctx, data, 0); err != nil {
		return nil, err
	}
	return data, nil
}

// Open ignores the caller's size: the true one costs little here, and a wrong
// one must never reach a mapping.
func (l *local) Open(ctx context.Context, key string, _ int64) (Object, error) {
	name, err := l.existing(ctx, key)
	if err != nil {
		return nil, err
	}
	file, err := l.fs.Open(name)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = &fs.PathError{Op: "open", Path: name, Err: ErrNotExist}
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return &localObject{file: file, name: name, size: info.Size()}, nil
}

func (l *local) Stat(ctx context.Context, key string) (Info, error) {
	name, err := l.existing(ctx, key)
	if err != nil {
		return Info{}, err
	}
	info, err := l.fs.Stat(name)
	if err != nil {
		return Info{}, err
	}
	if info.IsDir() {
		return Info{}, &fs.PathError{Op: "stat", Path: name, Err: ErrNotExist}
	}
	return Info{Key: key, Size: info.Size(), ModTime: info.ModTime()}, nil
}

func (l *local) List(ctx context.Context, dir string) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		prefix, err := objkey.Prefix(dir)
		if err == nil && prefix != "" {
			_, err = l.path(ctx, prefix[:len(prefix)-1])
		}
		if err == nil {
			err = l.walk(ctx, prefix, func(info Info) bool {
				return objkey.Check(info.Key) != nil || yield(info, nil)
			})
		}
		if err != nil && !errors.Is(err, fs.SkipAll) {
			yield(Info{}, err)
		}
	}
}

// walk visits, in key order, every file whose key starts with the folder
// prefix, and returns [fs.SkipAll] once visit says to stop. What is deleted
// meanwhile is skipped.
func (l *local) walk(ctx context.Context, prefix string, visit func(Info) bool) error {
	keys, err := l.children(ctx, prefix)
	if err != nil {
		return err
	}
	for _, key := range keys {
		if strings.HasSuffix(key, "/") {
			if err := l.walk(ctx, key, visit); err != nil {
				return err
			}
			continue
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		info, err := l.fs.Stat(filepath.Join(l.root, key))
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return err
		case info.Mode().IsRegular() && !visit(Info{Key: key, Size: info.Size(), ModTime: info.ModTime()}):
			return fs.SkipAll
		}
	}
	return nil
}

// children returns the keys of a folder's entries, sorted. Those of folders end
// in a slash, which puts each where the keys below it belong.
func (l *local) children(ctx context.Context, prefix string) ([]string, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entries, err := l.fs.ReadDir(filepath.Join(l.root, prefix))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	keys := make([]string, len(entries))
	for i, entry := range entries {
		keys[i] = prefix + entry.Name()
		isDir := entry.IsDir()
		if !isDir && !entry.Type().IsRegular() {
			target, err := l.fs.Stat(filepath.Join(l.root, keys[i]))
			isDir = err == nil && target.IsDir()
		}
		if isDir {
			keys[i] += "/"
		}
	}
	slices.Sort(keys)
	return keys, nil
}

type localObject struct {
	file vfs.File
	name string
	size int64
}

func (o *localObject) Name() string { return o.name }
func (o *localObject) Size() int64  { return o.size }
func (o *localObject) Close() error { return o.file.Close() }

// Map lends internal/index/blockfile the object's bytes, or nil where it cannot.
func (o *localObject) Map() (data []byte, release func()) { return vfs.Map(o.file, o.size) }

func (o *localObject) ReadAt(ctx context.Context, p []byte, off int64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := objkey.CheckRange(o.name, o.size, off, int64(len(p))); err != nil {
		return err
	}
	n, err := o.file.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return fmt.Errorf("%s was cut short while it was open: %w", o.name, io.ErrUnexpectedEOF)
	}
	return err
}
