//go:build unix

package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"

	"golang.org/x/sys/unix"
)

// call runs a system call to its end, whatever signals arrive.
func call(op, name string, f func() error) error {
	err := f()
	for errors.Is(err, unix.EINTR) {
		err = f()
	}
	return missing(pathError(op, name, err))
}

// missing reports a path that leads through a file as one that does not exist.
func missing(err error) error {
	if errors.Is(err, unix.ENOTDIR) {
		return fmt.Errorf("%w (%w)", err, fs.ErrNotExist)
	}
	return err
}

// open skips the five calls in which os.OpenFile offers a file to the poller.
func open(name string, flags int) (*os.File, error) {
	var fd int
	err := call("open", name, func() (err error) {
		fd, err = unix.Open(name, flags|unix.O_CLOEXEC, 0o666)
		return err
	})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

func (OS) Open(name string) (File, error) { return open(name, unix.O_RDONLY) }

func (OS) Create(name string) (File, error) {
	return open(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
}

func (OS) Stat(name string) (fs.FileInfo, error) {
	info, err := os.Stat(name)
	return info, missing(err)
}

func (OS) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := os.ReadDir(name)
	return entries, missing(err)
}

func (OS) Mkdir(name string) error { return missing(os.Mkdir(name, 0o777)) }

func (OS) Rename(from, to string) error {
	return call("rename", to, func() error { return unix.Rename(from, to) })
}

func (OS) RenameNoReplace(from, to string) error {
	err := call("rename", to, func() error { return renameNoReplace(from, to) })
	// Kernels, sandboxes and file systems each refuse the flag in their own way.
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EPERM) {
		return linkAndUnlink(from, to)
	}
	return err
}

// linkAndUnlink is a no-replace rename for file systems that lack one.
func linkAndUnlink(from, to string) error {
	err := missing(os.Link(from, to))
	switch {
	case errors.Is(err, fs.ErrExist) && sameFile(from, to):
		// NFS resent a link whose answer was lost, and collided with itself.
	case errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w: this file system has neither hard links nor a no-replace rename, so writers could overwrite each other; use another disk", err)
	case err != nil:
		return err
	}
	_ = unix.Unlink(from) // the new name stands either way
	return nil
}

func sameFile(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(x, y)
}

func (OS) Remove(name string) error {
	return call("remove", name, func() error { return unix.Unlink(name) })
}

func (OS) RemoveDir(name string) error {
	return call("remove", name, func() error { return unix.Rmdir(name) })
}

func (OS) SyncDir(name string) (DirID, error) {
	dir, err := open(name, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return DirID{}, err
	}
	defer func() { _ = dir.Close() }()
	// Some network and FUSE file systems cannot sync a folder and say so.
	if err := dir.Sync(); err != nil && !errors.Is(err, unix.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return DirID{}, err
	}
	return dirID(dir)
}

func inodeID(dir *os.File) (DirID, error) {
	var st unix.Stat_t
	err := unix.Fstat(int(dir.Fd()), &st)
	return DirID{Inode: st.Ino}, pathError("stat", dir.Name(), err)
}

// Map maps the first size bytes of f for reading, until release is called. The
// mapping outlives f and its name. It returns nil where it cannot map.
func Map(f File, size int64) (data []byte, release func()) {
	const largestOn32Bits = 32 << 20 // address space is scarce there
	file, ok := f.(*os.File)
	if !ok || bits.UintSize == 32 && size > largestOn32Bits {
		return nil, nil
	}
	data, err := unix.Mmap(int(file.Fd()), 0, int(size), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil, nil
	}
	return data, func() { _ = unix.Munmap(data) }
}

// Overwrite puts data in the place of a file's bytes, neither atomically nor durably, and
// reports whether it has. It leaves alone a file of another size, and one with a second
// name, which may be in a backup that was made with hard links.
func Overwrite(name string, data []byte) bool {
	fd, err := unix.Open(name, unix.O_WRONLY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil || st.Nlink != 1 || st.Size != int64(len(data)) {
		return false
	}
	n, err := unix.Pwrite(fd, data, 0)
	return err == nil && n == len(data)
}
