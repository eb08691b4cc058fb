package lanceformat

import (
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// ErrCorrupt reports a file that is truncated, damaged or not a Lance file.
var ErrCorrupt = errors.New("damaged Lance file")

// fileError names the file in an error met while reading it. Whatever is not
// known to be the store's fault or a limit of ours is a fault in the bytes.
func fileError(name string, err error) error {
	if _, store := errors.AsType[source.Error](err); store || errors.Is(err, errors.ErrUnsupported) || isOverfull(err) {
		return fmt.Errorf("read %s: %w", name, err)
	}
	return fmt.Errorf("read %s: %w: %w", name, ErrCorrupt, err)
}

// isOverfull reports an error that a batch of fewer rows may avoid.
func isOverfull(err error) bool {
	return errors.Is(err, leaf.ErrTooLarge) || errors.Is(err, leaf.ErrTooManyKeys)
}
