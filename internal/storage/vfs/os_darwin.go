package vfs

import (
	"os"

	"golang.org/x/sys/unix"
)

func renameNoReplace(from, to string) error { return unix.RenamexNp(from, to, unix.RENAME_EXCL) }

// APFS never reuses an inode number.
func dirID(dir *os.File) (DirID, error) { return inodeID(dir) }
