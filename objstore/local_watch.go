package objstore

import (
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// watchLife bounds what a watch cannot see: the move of a folder above the root,
// or a mount over it.
const watchLife = 100 * time.Millisecond

// Watch lends manifest a function that is true only while no object
// directly in the folders has changed. It costs a tenth of looking for one object.
// Watch returns nil where the file system cannot tell.
func (l *local) Watch(dirs ...string) (unchanged func() bool) {
	watcher, ok := l.fs.(interface{ Watch([]string) func() bool })
	if !ok {
		return nil
	}
	paths := []string{l.root}
	for _, dir := range dirs {
		path := l.root
		for name := range strings.SplitSeq(dir, "/") {
			if path = filepath.Join(path, name); !slices.Contains(paths, path) {
				paths = append(paths, path)
			}
		}
	}
	began, quiet := time.Now(), watcher.Watch(paths)
	if quiet == nil {
		return nil
	}
	return func() bool { return time.Since(began) < watchLife && quiet() }
}
