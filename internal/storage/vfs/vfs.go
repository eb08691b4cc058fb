// Package vfs is the small part of a file system that the local object store
// needs, so that tests can swap in one that loses power.
//
// The durability model is the weakest that POSIX allows: a file's bytes
// survive a power cut only after [File.Sync], and a name made, moved or removed
// in a folder only after [FS.SyncDir] of that folder.
package vfs

import (
	"io"
	"io/fs"
)

// FS takes the operating system's paths. A path that is missing, or that leads
// through a file, gives [fs.ErrNotExist].
type FS interface {
	// Open opens a file or folder for reading.
	Open(name string) (File, error)
	// Create makes a new file for writing, or fails with [fs.ErrExist].
	Create(name string) (File, error)
	// Stat follows symbolic links.
	Stat(name string) (fs.FileInfo, error)
	// ReadDir lists a folder in any order.
	ReadDir(name string) ([]fs.DirEntry, error)
	// Mkdir makes one folder, or fails with [fs.ErrExist].
	Mkdir(name string) error
	// Rename atomically moves a file within its folder, replacing any other.
	Rename(from, to string) error
	// RenameNoReplace is Rename, but fails with [fs.ErrExist] if to is taken.
	RenameNoReplace(from, to string) error
	// Remove removes a file, never a folder.
	Remove(name string) error
	// RemoveDir removes an empty folder, never a link to one.
	RemoveDir(name string) error
	// SyncDir makes a folder's entries durable and says which folder it was.
	SyncDir(name string) (DirID, error)
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriteCloser
	Stat() (fs.FileInfo, error)
	Sync() error
}

// DirID tells a folder from an earlier one of the same path, as far as the
// file system can. Inode numbers are reused, hence the time of birth.
type DirID struct {
	Inode uint64
	Born  int64
}

// OS is the real file system.
type OS struct{}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
