package storetest

import (
	"bytes"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/storage/vfs"
)

var (
	errIsFolder       = errors.New("is a folder")
	errNotEmptyFolder = errors.New("not an empty folder")
)

// diskFS is one process's view of a Disk.
type diskFS struct {
	disk   *Disk
	before func(call, path string) error
}

// resolve finds the node at path and the folder that holds or would hold it.
// Either may be nil.
func (d *Disk) resolve(path string) (folder *node, name string, n *node) {
	path = filepath.ToSlash(path[len(filepath.VolumeName(path)):])
	n = d.root
	for name = range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if n == nil || n.entries == nil {
			return nil, "", nil
		}
		folder, n = n, n.entries[name]
	}
	return folder, name, n
}

// call runs the hook, then do with the disk locked.
func (f *diskFS) call(call, path string, do func() error) error {
	err := f.before(call, path)
	if err == nil {
		f.disk.mu.Lock()
		defer f.disk.mu.Unlock()
		err = do()
	}
	if err != nil {
		return &fs.PathError{Op: call, Path: path, Err: err}
	}
	return nil
}

// existing is call for a path that must exist.
func (f *diskFS) existing(call, path string, do func(folder *node, name string, n *node) error) error {
	return f.call(call, path, func() error {
		folder, name, n := f.disk.resolve(path)
		if n == nil {
			return fs.ErrNotExist
		}
		return do(folder, name, n)
	})
}

func (f *diskFS) add(call, path string, n *node) error {
	return f.call(call, path, func() error {
		folder, name, old := f.disk.resolve(path)
		switch {
		case old != nil:
			return fs.ErrExist
		case folder == nil:
			return fs.ErrNotExist
		}
		folder.change(change{add: name, node: n})
		return nil
	})
}

func (f *diskFS) Create(path string) (vfs.File, error) {
	n := newFile()
	return &diskFile{f, path, n}, f.add("create", path, n)
}

func (f *diskFS) Mkdir(path string) error { return f.add("mkdir", path, newFolder()) }

func (f *diskFS) Open(path string) (file vfs.File, err error) {
	err = f.existing("open", path, func(_ *node, _ string, n *node) error {
		file = &diskFile{f, path, n}
		return nil
	})
	return file, err
}

func (f *diskFS) Stat(path string) (info fs.FileInfo, err error) {
	err = f.existing("stat", path, func(_ *node, name string, n *node) error {
		info = n.info(name)
		return nil
	})
	return info, err
}

func (f *diskFS) ReadDir(path string) (entries []fs.DirEntry, err error) {
	err = f.existing("readdir", path, func(_ *node, _ string, n *node) error {
		if n.entries == nil {
			return fs.ErrNotExist
		}
		for name, child := range n.entries {
			entries = append(entries, fs.FileInfoToDirEntry(child.info(name)))
		}
		return nil
	})
	return entries, err
}

func (f *diskFS) Rename(from, to string) error          { return f.rename(from, to, true) }
func (f *diskFS) RenameNoReplace(from, to string) error { return f.rename(from, to, false) }

func (f *diskFS) rename(from, to string, replace bool) error {
	return f.existing("rename", from, func(folder *node, name string, n *node) error {
		target, newName, old := f.disk.resolve(to)
		switch {
		case target != folder:
			return errors.ErrUnsupported
		case old != nil && !replace:
			return fs.ErrExist
		case old != nil && old.entries != nil:
			return errIsFolder
		}
		folder.change(change{remove: name, add: newName, node: n})
		return nil
	})
}

func (f *diskFS) Remove(path string) error {
	return f.existing("remove", path, func(folder *node, name string, n *node) error {
		if n.entries != nil {
			return errIsFolder
		}
		folder.change(change{remove: name})
		return nil
	})
}

func (f *diskFS) RemoveDir(path string) error {
	return f.existing("rmdir", path, func(folder *node, name string, n *node) error {
		if n.entries == nil || len(n.entries) > 0 {
			return errNotEmptyFolder
		}
		folder.change(change{remove: name})
		return nil
	})
}

func (f *diskFS) SyncDir(path string) (id vfs.DirID, err error) {
	err = f.existing("syncdir", path, func(_ *node, _ string, n *node) error {
		if n.entries == nil {
			return fs.ErrNotExist
		}
		id.Inode = n.id
		if !f.disk.IgnoreDirSyncs {
			for _, c := range n.pending {
				c.apply(n.durable)
			}
			n.pending = nil
		}
		return nil
	})
	return id, err
}

type diskFile struct {
	fs   *diskFS
	path string
	node *node
}

func (f *diskFile) Close() error { return nil }

func (f *diskFile) Stat() (fs.FileInfo, error) {
	f.fs.disk.mu.Lock()
	defer f.fs.disk.mu.Unlock()
	return f.node.info(filepath.Base(f.path)), nil
}

func (f *diskFile) ReadAt(p []byte, off int64) (int, error) {
	var data []byte
	if err := f.fs.call("read", f.path, func() error { data = f.node.data; return nil }); err != nil {
		return 0, err
	}
	return bytes.NewReader(data).ReadAt(p, off)
}

func (f *diskFile) Write(p []byte) (n int, err error) {
	err = f.fs.call("write", f.path, func() error {
		f.node.data, n = append(f.node.data, p...), len(p)
		return nil
	})
	return n, err
}

func (f *diskFile) Sync() error {
	return f.fs.call("sync", f.path, func() error {
		if !f.fs.disk.IgnoreFileSyncs {
			f.node.synced = len(f.node.data)
		}
		return nil
	})
}
