package segments

import (
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
)

// openFiles are the files of the segments that a set has opened. Their pages are
// checked only when first read, so each search starts by seeing that none has been cut short.
type openFiles struct {
	mu    sync.RWMutex
	files []*blockfile.File
}

func (o *openFiles) add(f *blockfile.File) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !slices.Contains(o.files, f) {
		o.files = append(o.files, f)
	}
}

// Intact fails if the file of a segment that s has opened was cut short since.
func (s *Set) Intact() error {
	o := &s.opened
	o.mu.RLock()
	defer o.mu.RUnlock()
	for _, f := range o.files {
		if err := f.Intact(); err != nil {
			return err
		}
	}
	return nil
}
