package dataset

import (
	"context"
	"fmt"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Without its newest manifest, a dataset looks like the sound dataset of one version
// before. A hint with a checksum is a witness against that: it is written only after its
// version is durable, so a listing that ends below it has lost a file. Other programs
// read it as an ordinary hint, and replace it with one that proves nothing.

// LostError reports that the newest version of a branch has been removed. It is a [lanceformat.ErrCorrupt].
type LostError struct {
	Version uint64
	uri     string
}

func (e *LostError) Error() string {
	return fmt.Sprintf("%s is missing, though version %d was committed", e.uri, e.Version)
}

func (e *LostError) Unwrap() error { return lanceformat.ErrCorrupt }

// Witness is [Dataset.WriteHint] for a dataset whose newest version must not go missing unnoticed.
func (d *Dataset) Witness(ctx context.Context) error {
	text := checksum.SealJSON(fmt.Appendf(nil, `{"version":%d}`, d.version))
	key := d.home.key(versionsDir, hintFile)
	// Half of a write fails the checksum, and so counts as no hint.
	if disk, ok := d.home.store.(objkey.Overwriter); ok && disk.Overwrite(ctx, key, text) {
		return nil
	}
	return d.home.store.Put(ctx, key, text, objstore.NoSync)
}

// OfferWitness is to [Dataset.Witness] what [Dataset.OfferHint] is to [Dataset.WriteHint].
func (d *Dataset) OfferWitness(ctx context.Context, request time.Duration) bool {
	return d.home.offer(ctx, request, d.Witness)
}

// Witnessed returns the version that the witness of d's branch names, or 0 if there is none.
func (d *Dataset) Witnessed(ctx context.Context) (uint64, error) {
	return d.home.witnessed(ctx)
}

func (h *home) witnessed(ctx context.Context) (uint64, error) {
	version, sealed, err := h.readSealedMarker(ctx, hintFile)
	if !sealed {
		return 0, err
	}
	return version, err
}

// checkWitness fails if a listing, whose highest version was top, has missed a version that is lost.
// A version made since the listing exists, and one whose branch is being deleted has no witness.
func (h *home) checkWitness(ctx context.Context, top uint64) error {
	version, err := h.witnessed(ctx)
	if err != nil || version <= top {
		return err
	}
	again, err := h.newestListed(ctx)
	if err != nil || again.version >= version {
		return err
	}
	if still, err := h.witnessed(ctx); err != nil || still != version {
		return err
	}
	return &LostError{version, h.uri(h.manifestKey(version))}
}
