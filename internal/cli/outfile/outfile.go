// Package outfile writes the files that a user names, so that each is whole or
// as it was before, whenever the writer fails or is stopped.
package outfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces a file with what fill writes, if fill succeeds. A file that was
// there keeps its permissions and the links to its name. A device or a pipe is
// written in place.
func Write(path string, fill func(io.Writer) error) error {
	old, err := os.Stat(path)
	if err == nil && !old.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return unwritable(path, err)
		}
		return errors.Join(fill(f), f.Close())
	}
	final := path
	if linked, err := filepath.EvalSymlinks(path); err == nil {
		final = linked
	}
	temp := tempName(filepath.Dir(final))
	defer func() { _ = os.Remove(temp) }()
	if err := create(temp, path, fill); err != nil {
		return err
	}
	return unwritable(path, os.Rename(temp, final))
}

// WriteFolder puts the files that fill creates into a folder, if fill succeeds.
// A new folder appears whole. In one that exists, other files stay, and none is
// replaced before all have been written.
func WriteFolder(path string, fill func(create func(name string, fill func(io.Writer) error) error) error) error {
	path = filepath.Clean(path)
	_, missing := os.Stat(path)
	stage := tempName(path)
	if missing != nil {
		stage = tempName(filepath.Dir(path))
	}
	if err := os.MkdirAll(stage, 0o777); err != nil {
		return unwritable(path, err)
	}
	defer func() { _ = os.RemoveAll(stage) }()
	var names []string
	err := fill(func(name string, fill func(io.Writer) error) error {
		names = append(names, name)
		return create(filepath.Join(stage, name), filepath.Join(path, name), fill)
	})
	if err != nil {
		return err
	}
	if missing != nil {
		return unwritable(path, os.Rename(stage, path))
	}
	for _, name := range names {
		if err := os.Rename(filepath.Join(stage, name), filepath.Join(path, name)); err != nil {
			return unwritable(filepath.Join(path, name), err)
		}
	}
	return nil
}

// MoveFolder gives a folder the name of one that is missing or empty, durably.
func MoveFolder(from, to string) error {
	if err := os.MkdirAll(filepath.Dir(to), 0o777); err != nil {
		return err
	}
	// To replace the working directory would leave the shell in a folder that is gone.
	if here, err := os.Getwd(); err == nil && here == to {
		return fs.ErrExist
	}
	if info, err := os.Lstat(to); err == nil && info.IsDir() {
		if err := os.Remove(to); err != nil {
			return err
		}
	}
	if err := os.Rename(from, to); err != nil {
		return err
	}
	for dir := to; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if parent, err := os.Open(filepath.Dir(dir)); err == nil {
			_ = parent.Sync() // not every system can sync a folder
			_ = parent.Close()
		}
	}
	return nil
}

// tempName is hidden, so that a load of the folder passes over it.
func tempName(dir string) string { return filepath.Join(dir, ".omnigraph-"+rand.Text()[:12]+".tmp") }

// create writes and syncs the file that will become final.
func create(temp, final string, fill func(io.Writer) error) error {
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return unwritable(final, err)
	}
	if old, missing := os.Stat(final); missing == nil {
		err = unwritable(final, f.Chmod(old.Mode().Perm()))
	}
	if err == nil {
		err = fill(f)
	}
	if err == nil {
		err = unwritable(final, f.Sync())
	}
	return errors.Join(err, unwritable(final, f.Close()))
}

// unwritable names the user's path in place of the temporary one.
func unwritable(path string, err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		err = e.Err
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}
