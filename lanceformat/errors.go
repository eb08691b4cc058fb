package lanceformat

import (
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

var (
	// ErrCorrupt reports a file that is truncated, damaged or not a Lance file.
	ErrCorrupt = errors.New("damaged Lance file")
	// ErrTooLarge reports a batch that would need a buffer of over 2 GiB, or more
	// keys than a dictionary's index type has. Fewer rows may fit.
	ErrTooLarge = leaf.ErrTooLarge
)

// fileError names the file in an error met while reading it. Whatever is not
// known to be the store's fault or a limit of ours is a fault in the bytes.
func fileError(name string, err error) error {
	if _, store := errors.AsType[source.Error](err); store || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, ErrTooLarge) {
		return fmt.Errorf("read %s: %w", name, err)
	}
	return fmt.Errorf("read %s: %w: %w", name, ErrCorrupt, err)
}
