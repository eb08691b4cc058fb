package objstore

import (
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// The usual disks of Windows and macOS ignore case. Only the names of branches and
// tags come from people, and each has a file below Lance's folder of refs, which
// is read before anything else of it. So it is enough to keep those files exact.
// Otherwise "FIX" would pass for the branch "fix" in some places and not in
// others, and a cleanup or a deletion could take files that are in use.
const refsFolder = "_refs"

// refsBeside lists the folder of a key that is a ref on a disk that ignores case.
func (l *local) refsBeside(key string) (names []string, folds bool, _ error) {
	at := strings.Index(key, refsFolder+"/")
	if at < 0 || !l.isFolder(filepath.Join(l.root, key[:at]+strings.ToUpper(refsFolder))) {
		return nil, false, nil
	}
	entries, err := l.fs.ReadDir(filepath.Join(l.root, path.Dir(key)))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, true, err
}

// requireSpelling fails with ErrNotExist for a ref that is there only in another case.
func (l *local) requireSpelling(key string) error {
	names, folds, err := l.refsBeside(key)
	if err == nil && folds && !slices.Contains(names, path.Base(key)) {
		return &fs.PathError{Op: "open", Path: filepath.Join(l.root, key), Err: ErrNotExist}
	}
	return err
}

// refuseTwin keeps two refs from naming one folder. A ref's own name is
// percent-encoded, so beyond ASCII the disk would let both be.
func (l *local) refuseTwin(key string) error {
	plain := func(name string) string {
		if unescaped, err := url.PathUnescape(name); err == nil {
			name = unescaped
		}
		return strings.TrimSuffix(name, ".json")
	}
	names, _, _ := l.refsBeside(key) // a missing folder holds no twin, and the write meets any other fault
	ours := plain(path.Base(key))
	for _, name := range names {
		if other := plain(name); other != ours && strings.EqualFold(other, ours) {
			return fmt.Errorf("%w: the disk of %s ignores case, so it cannot hold %q beside %q: choose another name", fs.ErrInvalid, l.root, ours, other)
		}
	}
	return nil
}
