package recovery

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// KeysDir holds a receipt for each attempt made under an idempotency key, as
// KEYHASH/ID.json. A receipt is written with the sidecar, and counts only if its
// commit is in the branch's history.
const KeysDir = "__idempotency"

// KeyLifetime is how long cleanup leaves a receipt alone.
const KeyLifetime = 7 * 24 * time.Hour

const receiptFormat = 1

type receipt struct {
	Format  int             `json:"format"`
	Commit  string          `json:"commit"`
	Request string          `json:"request"`
	Result  json.RawMessage `json:"result"`
}

func digest(parts ...string) string {
	h := sha256.New()
	for _, part := range parts {
		fmt.Fprintf(h, "%d:%s", len(part), part)
	}
	return hex.EncodeToString(h.Sum(nil)[:16])
}

// keyHash scopes a key to one life of one branch and to one actor, so that
// nobody can read or block another's writes by guessing their keys.
func (r *Request) keyHash(base *manifest.Snapshot) string {
	if r.Key == "" {
		return ""
	}
	return digest(base.Branch(), base.Incarnation(), r.Actor, r.Key)
}

func (r *Request) fingerprint() string { return digest(string(r.Kind), r.Fingerprint) }

func (c *Coordinator) writeReceipt(ctx context.Context, req *Request, keyHash string, change *manifest.Change) error {
	result, err := json.Marshal(req.Result)
	if err != nil {
		return err
	}
	text, err := json.Marshal(receipt{receiptFormat, change.Commit, req.fingerprint(), result})
	if err == nil {
		err = c.store.Put(ctx, receiptKey(keyHash, change.Commit), checksum.SealJSON(text))
	}
	if err != nil {
		return fmt.Errorf("record the idempotency key: %w", err)
	}
	return nil
}

// replay looks in a snapshot for an earlier write under the request's key, and
// if there is one fills in the request's result from it.
func (c *Coordinator) replay(ctx context.Context, req *Request, base *manifest.Snapshot) (_ Outcome, found bool, _ error) {
	for info, err := range c.store.List(ctx, KeysDir+"/"+req.keyHash(base)) {
		var text []byte
		if err == nil {
			text, err = c.store.Get(ctx, info.Key)
		}
		if errors.Is(err, objstore.ErrNotExist) {
			continue
		}
		if err != nil {
			return Outcome{}, false, fmt.Errorf("look up the idempotency key: %w", err)
		}
		var r receipt
		if _, err = checksum.CheckJSON(text); err == nil {
			err = json.Unmarshal(text, &r)
		}
		// The write may well have happened, so another key is no way out of this.
		if r.Format > receiptFormat {
			return Outcome{}, false, fault.New(fault.Unsupported, "idempotency key %q was used by a later release: repeat the request with that release", req.Key)
		}
		if err != nil || r.Format != receiptFormat {
			return Outcome{}, false, fault.New(fault.Damaged, "the receipt %s of idempotency key %q is unreadable. That write has probably been committed, so do not repeat it under another key; `omnigraph repair --confirm --from COPY` fetches the receipt", info.Key, req.Key)
		}
		commit, found, err := base.Find(ctx, r.Commit)
		if err != nil {
			return Outcome{}, false, err
		}
		if !found {
			continue
		}
		if r.Request == "" {
			return Outcome{}, false, fault.New(fault.Precondition, "idempotency key %q was used in commit %s, but a repair has given up that write's result: look at the commit", req.Key, commit.ID)
		}
		if r.Request != req.fingerprint() {
			return Outcome{}, false, fault.New(fault.Precondition, "idempotency key %q was used for a different request, in commit %s: use a new key", req.Key, commit.ID)
		}
		if req.Result != nil {
			err = json.Unmarshal(r.Result, req.Result)
		}
		if err == nil {
			err = c.makeDurable(ctx, base.Dataset())
		}
		return Outcome{Snapshot: base, Commit: commit, Replayed: true}, err == nil, err
	}
	return Outcome{}, false, c.checkReceiptIsNotLost(ctx, req, base)
}
