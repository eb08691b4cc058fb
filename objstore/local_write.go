package objstore

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/omnigraph-go/omnigraph/internal/storage/vfs"
)

// writeMode says how a finished temporary file takes its name.
type writeMode int

const (
	replace writeMode = iota
	replaceUnsynced
	exclusive
)

const (
	// createAttempts bounds the race between making a folder and a Delete that
	// prunes it while it is still empty.
	createAttempts = 100
	// maxAnchored bounds what a long-lived handle remembers of folders.
	maxAnchored = 4096
	// writeBuffer gathers a Writer's small writes.
	writeBuffer = 64 << 10
	// writeBack is how often a Writer has the disk start on what it has so far.
	writeBack = 8 << 20
)

func (l *local) Put(ctx context.Context, key string, data []byte, opts ...WriteOption) error {
	if slices.Contains(opts, NoSync) {
		return l.write(ctx, key, data, replaceUnsynced)
	}
	return l.write(ctx, key, data, replace)
}

// Overwrite implements [objkey.Overwriter].
func (l *local) Overwrite(ctx context.Context, key string, data []byte) bool {
	name, err := l.existing(ctx, key)
	_, onDisk := l.fs.(vfs.OS)
	return err == nil && onDisk && vfs.Overwrite(name, data)
}

func (l *local) Create(ctx context.Context, key string, data []byte) error {
	return l.write(ctx, key, data, exclusive)
}

func (l *local) write(ctx context.Context, key string, data []byte, mode writeMode) error {
	t, err := l.newTemporary(ctx, key)
	if err != nil {
		return err
	}
	if _, err := t.file.Write(data); err != nil {
		t.discard()
		return err
	}
	return t.publish(mode)
}

// temporary is an object being written, beside its final name. While it
// exists its folder is not empty, so no Delete can prune that.
type temporary struct {
	store        *local
	file         vfs.File
	name, target string
}

func (l *local) newTemporary(ctx context.Context, key string) (*temporary, error) {
	return l.newFile(ctx, key, false)
}

// newFile starts an object. One that is written in place has its final name from the start.
func (l *local) newFile(ctx context.Context, key string, inPlace bool) (*temporary, error) {
	target, err := l.path(ctx, key)
	if err == nil {
		err = l.refuseTwin(key)
	}
	if err != nil {
		return nil, err
	}
	t := &temporary{store: l, target: target}
	for range createAttempts {
		if t.name = target; !inPlace {
			t.name += "#" + strconv.FormatUint(rand.Uint64(), 10)
		}
		if t.file, err = l.fs.Create(t.name); err == nil {
			return t, nil
		}
		// An earlier try may have left the name.
		inPlace = inPlace && !errors.Is(err, fs.ErrExist)
		if errors.Is(err, fs.ErrNotExist) {
			err = l.makeFolder(filepath.Dir(target))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("write %s: cannot make its folder: see that no part of the path is a file or a broken link", target)
}

// makeFolder makes dir and its missing parents. settle makes them durable.
func (l *local) makeFolder(dir string) error {
	err := l.fs.Mkdir(dir)
	if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err = l.makeFolder(parent); err == nil {
			err = l.fs.Mkdir(dir)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

func (t *temporary) discard() {
	_ = t.file.Close()
	_ = t.store.fs.Remove(t.name)
}

// publish syncs the bytes, then names them, then syncs the name.
func (t *temporary) publish(mode writeMode) error {
	if err := t.close(mode != replaceUnsynced); err != nil {
		return err
	}
	return t.rename(mode)
}

// close removes the file if it fails.
func (t *temporary) close(sync bool) error {
	if sync {
		if err := t.file.Sync(); err != nil {
			t.discard()
			return err
		}
	}
	err := t.file.Close()
	if err != nil {
		_ = t.store.fs.Remove(t.name)
	}
	return err
}

func (t *temporary) rename(mode writeMode) (err error) {
	l := t.store
	switch {
	case mode == exclusive:
		err = l.fs.RenameNoReplace(t.name, t.target)
	case t.name != t.target:
		err = l.fs.Rename(t.name, t.target)
	}
	if err != nil {
		_ = l.fs.Remove(t.name)
		if l.isFolder(t.target) {
			return fmt.Errorf("write %s: a folder has that name: choose another key", t.target)
		}
	}
	// A loser syncs the winner's name: it is about to rely on that object, and
	// the winner may have died before its own sync.
	if mode != replaceUnsynced && (err == nil || errors.Is(err, ErrExist)) {
		if err := l.settle(filepath.Dir(t.target)); err != nil {
			return err
		}
	}
	return err
}

func (l *local) isFolder(name string) bool {
	info, err := l.fs.Stat(name)
	return err == nil && info.IsDir()
}

// settle makes the entries of dir durable, and dir's own name with them. That
// a folder exists proves nothing, as its maker may have died before syncing,
// so a handle syncs each folder's parents the first time it meets that folder.
func (l *local) settle(dir string) error {
	id, err := l.fs.SyncDir(dir)
	parent := filepath.Dir(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist) && parent != dir:
		return l.settle(parent) // pruned meanwhile: its absence is what must last
	case len(dir) < len(l.root) && (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)):
		return nil // above the root and closed to us, so not of our making
	case err != nil || parent == dir:
		return err
	}
	l.mu.Lock()
	known, ok := l.anchored[dir]
	l.mu.Unlock()
	if ok && known == id {
		return nil
	}
	if err := l.settle(parent); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.anchored == nil || len(l.anchored) >= maxAnchored {
		l.anchored = map[string]vfs.DirID{}
	}
	l.anchored[dir] = id
	return nil
}

func (l *local) Delete(ctx context.Context, key string, opts ...WriteOption) error {
	name, err := l.path(ctx, key)
	if err != nil {
		return err
	}
	if err := l.unlink(key); err != nil {
		return err
	}
	// Even a name that was already gone is synced: its remover may not have.
	if !slices.Contains(opts, NoSync) {
		if err := l.settle(filepath.Dir(name)); err != nil {
			return err
		}
	}
	l.prune(key)
	return nil
}

// unlink sees to it that key names no file.
func (l *local) unlink(key string) error {
	name := filepath.Join(l.root, key)
	err := l.requireSpelling(key)
	if err == nil {
		err = l.fs.Remove(name)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !l.isFolder(name) {
		return err
	}
	return nil
}

// prune removes the folders that key leaves empty, as Lance takes a folder for
// a branch or an index. Those directly under the root stay: they are few, and
// one that every commit fills and empties would be remade each time.
func (l *local) prune(key string) {
	for dir := path.Dir(key); strings.Contains(dir, "/"); dir = path.Dir(dir) {
		if err := l.fs.RemoveDir(filepath.Join(l.root, dir)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return
		}
	}
}

func (l *local) NewWriter(ctx context.Context, key string) (Writer, error) {
	t, err := l.newTemporary(ctx, key)
	if err != nil {
		return nil, err
	}
	return &localWriter{ctx: ctx, key: key, temp: t, buf: bufio.NewWriterSize(t.file, writeBuffer)}, nil
}

type localWriter struct {
	ctx   context.Context
	key   string
	temp  *temporary
	buf   *bufio.Writer // keeps the first error; nil after Commit or Abort
	dirty int           // bytes since the last write-back
}

func (w *localWriter) check() error {
	if w.buf == nil {
		return &fs.PathError{Op: "write", Path: w.temp.target, Err: fs.ErrClosed}
	}
	return w.ctx.Err()
}

func (w *localWriter) Write(p []byte) (int, error) {
	if err := w.check(); err != nil {
		return 0, err
	}
	n, err := w.buf.Write(p)
	if w.dirty += n; w.dirty >= writeBack {
		vfs.WriteBack(w.temp.file)
		w.dirty = 0
	}
	return n, err
}

func (w *localWriter) Commit() error {
	err := w.check()
	if err == nil {
		err = w.buf.Flush()
	}
	if err != nil {
		w.Abort()
		return err
	}
	w.buf = nil
	return w.temp.publish(replace)
}

func (w *localWriter) Abort() {
	if w.buf != nil {
		w.buf = nil
		w.temp.discard()
		w.temp.store.prune(w.key)
	}
}
