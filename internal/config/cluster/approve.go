package cluster

import (
	"context"
	"slices"

	"github.com/oklog/ulid/v2"
)

// approval is consent to one deletion. It is bound to the configuration and to
// what is to be deleted, so a change to either voids it. It is used once, and kept.
type approval struct {
	Version      int     `json:"schema_version"`
	ID           string  `json:"approval_id"`
	Resource     string  `json:"resource"`
	Operation    string  `json:"operation"`
	Reason       string  `json:"reason"`
	ConfigDigest string  `json:"bound_config_digest"`
	Before       string  `json:"bound_before_digest"`
	After        *string `json:"bound_after_digest"`
	By           string  `json:"approved_by"`
	CreatedAt    string  `json:"created_at"`
	ConsumedAt   *string `json:"consumed_at"`
	ConsumedBy   *string `json:"consumed_by_operation"`
}

const gateReason = "deleting a graph erases its data and history for good"

func (a approval) key() string { return approvalsDir + "/" + a.ID + ".json" }

// unstamped returns the approvals whose files do not say that they have been used.
func (r *run) unstamped(ctx context.Context) (approvals []approval) {
	keys, err := r.root.jsonKeys(ctx, approvalsDir)
	if err != nil {
		r.warn("approval_read_error", approvalsDir, "%v", err)
	}
	for _, key := range keys {
		var a approval
		if _, err := r.root.readJSON(ctx, key, &a, &a.Version); err != nil {
			r.warn("invalid_approval_artifact", key, "%v", err)
		} else if a.ConsumedAt == nil {
			approvals = append(approvals, a)
		}
	}
	return approvals
}

// approvalsOf returns the IDs of the approvals that allow a deletion.
func (r *run) approvalsOf(ctx context.Context, c Change) (ids []string) {
	stale := false
	for _, a := range r.unstamped(ctx) {
		switch {
		case a.Resource != c.Resource || r.ledger.Approvals[a.ID] != nil:
		case a.ConfigDigest == r.want.digest && a.Before == c.Before && a.After == nil:
			ids = append(ids, a.ID)
		default:
			stale = true
		}
	}
	if stale && ids == nil {
		r.warn("approval_stale", c.Resource, "the configuration or the graph has changed since its deletion was approved: run `omnigraph cluster approve %s` again", c.Resource)
	}
	return ids
}

// stampApprovals copies to the approvals' files what the ledger says of their use.
func (r *run) stampApprovals(ctx context.Context) {
	if len(r.ledger.Approvals) == 0 {
		return
	}
	for _, a := range r.unstamped(ctx) {
		if a.ConsumedAt = new(now()); r.ledger.Approvals[a.ID] == nil {
			continue
		}
		if err := r.root.putJSON(ctx, a.key(), a); err != nil {
			r.warn("approval_write_error", a.key(), "only the ledger says that this approval is used: %v", err)
		}
	}
}

// ApproveOutput is the approval that [Approve] stored.
type ApproveOutput struct {
	Report
	ID        string `json:"approval_id,omitempty"`
	Resource  string `json:"resource,omitempty"`
	Operation string `json:"operation,omitempty"`
	By        string `json:"approved_by,omitempty"`
}

// Approve lets the next [Apply] delete a graph, given by its address, that is no longer declared.
func Approve(ctx context.Context, dir, address, actor string) (out ApproveOutput) {
	r := begin(dir)
	r.locked(ctx, "approve", func() {
		if !r.needLedger() {
			return
		}
		changes := r.diff()
		i := slices.IndexFunc(changes, func(c Change) bool { return c.Resource == address && c.deletesGraph() })
		if i < 0 {
			r.fail("approval_not_required", address, "only the deletion of a graph, as graph.ID, needs approval, and the plan has none of %s: see `omnigraph cluster plan`", address)
			return
		}
		a := approval{
			Version: 1, ID: ulid.Make().String(), Resource: address, Operation: opDelete, Reason: gateReason,
			ConfigDigest: r.want.digest, Before: changes[i].Before, By: actor, CreatedAt: now(),
		}
		if err := r.root.putJSON(ctx, a.key(), a); err != nil {
			r.fail("approval_write_error", a.key(), "%v", err)
			return
		}
		out = ApproveOutput{ID: a.ID, Resource: address, Operation: opDelete, By: actor}
	})
	out.Report = r.Report
	return out
}
