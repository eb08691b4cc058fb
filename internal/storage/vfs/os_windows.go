package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/windows"
)

// call waits out the short refusals that Windows gives while a virus scanner,
// a reader or a pending delete holds a name.
func call(op, name string, f func(name *uint16) error) error {
	wide, err := windows.UTF16PtrFromString(name)
	if err != nil {
		return pathError(op, name, err)
	}
	for pause := time.Millisecond; ; pause *= 2 {
		err := f(wide)
		busy := errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_ACCESS_DENIED)
		if !busy || pause > time.Second/2 {
			return pathError(op, name, err)
		}
		time.Sleep(pause)
	}
}

// open differs from os.OpenFile in letting others delete the file meanwhile.
func open(name string, access, disposition uint32) (*os.File, error) {
	const share = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	const flags = windows.FILE_ATTRIBUTE_NORMAL | windows.FILE_FLAG_BACKUP_SEMANTICS
	var h windows.Handle
	err := call("open", name, func(wide *uint16) (err error) {
		h, err = windows.CreateFile(wide, access, share, nil, disposition, flags, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(h), name), nil
}

func (OS) Open(name string) (File, error) {
	return open(name, windows.GENERIC_READ, windows.OPEN_EXISTING)
}

func (OS) Create(name string) (File, error) {
	return open(name, windows.GENERIC_WRITE, windows.CREATE_NEW)
}

func (OS) Stat(name string) (fs.FileInfo, error) { return os.Stat(name) }

func (OS) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := os.ReadDir(name)
	if errors.Is(err, windows.ERROR_DIRECTORY) {
		err = fmt.Errorf("%w (%w)", err, fs.ErrNotExist)
	}
	return entries, err
}

func (OS) Mkdir(name string) error {
	return call("mkdir", name, func(wide *uint16) error { return windows.CreateDirectory(wide, nil) })
}

func move(from, to string, flags uint32) error {
	source, err := windows.UTF16PtrFromString(from)
	if err != nil {
		return pathError("rename", from, err)
	}
	return call("rename", to, func(target *uint16) error {
		err := windows.MoveFileEx(source, target, flags|windows.MOVEFILE_WRITE_THROUGH)
		if flags&windows.MOVEFILE_REPLACE_EXISTING != 0 && errors.Is(err, windows.ERROR_ACCESS_DENIED) && replaceOpen(from, to) {
			return nil
		}
		return err
	})
}

// replaceOpen replaces a file that a reader has open, which MoveFileEx cannot do.
// [os.Root] asks for the POSIX kind of rename, which can, but is not written through.
func replaceOpen(from, to string) bool {
	dir, err := os.OpenRoot(filepath.Dir(to))
	if err != nil {
		return false
	}
	defer func() { _ = dir.Close() }()
	return dir.Rename(filepath.Base(from), filepath.Base(to)) == nil
}

func (OS) Rename(from, to string) error { return move(from, to, windows.MOVEFILE_REPLACE_EXISTING) }

func (OS) RenameNoReplace(from, to string) error { return move(from, to, 0) }

func (OS) Remove(name string) error { return call("remove", name, windows.DeleteFile) }

func (OS) RemoveDir(name string) error {
	// Windows would remove a junction or link even if its target holds files.
	if info, err := os.Lstat(name); err != nil || info.Mode().Type() != fs.ModeDir {
		return pathError("remove", name, windows.ERROR_DIRECTORY)
	}
	return os.Remove(name)
}

// SyncDir flushes the folder where the file system and our rights allow that.
// Elsewhere durability rests on renames being written through.
func (OS) SyncDir(name string) (DirID, error) {
	dir, err := os.OpenFile(name, os.O_WRONLY|windows.O_FILE_FLAG_BACKUP_SEMANTICS, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return DirID{}, err
	}
	if err != nil {
		return DirID{}, nil
	}
	defer func() { _ = dir.Close() }()
	_ = dir.Sync()
	var info windows.ByHandleFileInformation
	err = windows.GetFileInformationByHandle(windows.Handle(dir.Fd()), &info)
	id := DirID{Inode: uint64(info.FileIndexHigh)<<32 | uint64(info.FileIndexLow), Born: info.CreationTime.Nanoseconds()}
	return id, pathError("stat", name, err)
}

// Map never maps on Windows, where a mapped file cannot be deleted.
func Map(File, int64) (data []byte, release func()) { return nil, nil }

// Overwrite does nothing here, so the caller replaces the file.
func Overwrite(string, []byte) bool { return false }
