package recovery

import (
	"context"
	"encoding/json"
	"errors"
	"path"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A snapshot remembers the latest idempotency keys of its branch. That shows which
// receipts must exist, so that a lost one does not let a write be applied twice.

func receiptKey(keyHash, commit string) string {
	return KeysDir + "/" + keyHash + "/" + commit + ".json"
}

// ReceiptsDue returns the keys of the receipts that a snapshot is known to need.
func ReceiptsDue(ctx context.Context, s *manifest.Snapshot) (keys []string, _ error) {
	uses, err := s.RecentKeys(ctx)
	for _, use := range uses {
		// A receipt is a little older than its commit, and expires by its own age.
		if time.Since(time.UnixMicro(use.Commit.CreatedAt)) < KeyLifetime-time.Hour {
			keys = append(keys, receiptKey(use.Key, use.Commit.ID))
		}
	}
	return keys, err
}

// checkReceiptIsNotLost is for a request whose key has no receipt that counts.
func (c *Coordinator) checkReceiptIsNotLost(ctx context.Context, req *Request, base *manifest.Snapshot) error {
	hash := req.keyHash(base)
	if !base.RemembersKey(hash) {
		return nil
	}
	due, err := ReceiptsDue(ctx, base)
	for _, key := range due {
		if path.Base(path.Dir(key)) != hash {
			continue
		}
		if _, err = c.store.Stat(ctx, key); errors.Is(err, objstore.ErrNotExist) {
			return fault.New(fault.Damaged, "the receipt %s of idempotency key %q is missing. That write has been committed, "+
				"so do not repeat it under another key; `omnigraph repair --confirm --from COPY` fetches the receipt", key, req.Key)
		}
	}
	return err
}

// ReplaceReceipt writes, in the place of a receipt that is damaged or missing, one
// that only names its commit. A request with that key is then refused, and not applied again.
func (c *Coordinator) ReplaceReceipt(ctx context.Context, key string) error {
	text, err := json.Marshal(receipt{Format: receiptFormat, Commit: strings.TrimSuffix(path.Base(key), ".json")})
	if err != nil {
		return err
	}
	return c.store.Put(ctx, key, checksum.SealJSON(text))
}
