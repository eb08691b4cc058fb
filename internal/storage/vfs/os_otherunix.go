//go:build unix && !linux && !darwin

package vfs

import (
	"errors"
	"os"
)

func renameNoReplace(_, _ string) error { return errors.ErrUnsupported }

func dirID(dir *os.File) (DirID, error) { return inodeID(dir) }
