package cluster

import (
	"context"
	"fmt"

	"github.com/oklog/ulid/v2"
)

// intent says that work on a graph has begun, so that the ledger may be wrong about it.
type intent struct {
	Version   int     `json:"schema_version"`
	ID        string  `json:"operation_id"`
	StartedAt string  `json:"started_at"`
	Actor     *string `json:"actor"`
	Kind      string  `json:"kind"`
	Graph     string  `json:"graph_id"`
	// URI is for people: a root may have moved, so the graph is found by its ID.
	URI string `json:"graph_uri"`
	// These two versions are the Rust implementation's, and say nothing that the graph does not.
	Observed *uint64 `json:"observed_manifest_version"`
	Expected *uint64 `json:"expected_manifest_version"`
	// Schema is the digest that the graph's schema is to have.
	Schema   string  `json:"desired_schema_digest"`
	Checksum *string `json:"state_cas_base"`
	Approval *string `json:"approval_id"`

	key string
}

const (
	creating  = "graph_create"
	migrating = "schema_apply"
	deleting  = "graph_delete"
)

// intents fails if any cannot be read, since that one might concern any graph.
func (r root) intents(ctx context.Context) ([]intent, error) {
	keys, err := r.jsonKeys(ctx, intentsDir)
	intents := make([]intent, len(keys))
	for i, key := range keys {
		in := &intents[i]
		if _, err := r.readJSON(ctx, key, in, &in.Version); err != nil {
			return nil, err
		}
		if in.key = key; in.Graph == "" || in.Kind != creating && in.Kind != migrating && in.Kind != deleting {
			return nil, fmt.Errorf("%s is %w: it names no graph, or no known kind of work", r.uri(key), errMalformed)
		}
	}
	return intents, err
}

// intending does work under an intent. If the work fails, the intent stays unless
// the graph can be seen, so a change that was merely refused keeps no graph from being served.
func (r *run) intending(ctx context.Context, in intent, work func() error) error {
	in.Version, in.ID, in.StartedAt, in.Actor = 1, ulid.Make().String(), now(), nullable(r.actor)
	in.URI, in.Checksum, in.key = r.root.uri(graphKey(in.Graph)), &r.seen.Checksum, intentsDir+"/"+in.ID+".json"
	if err := r.root.putJSON(ctx, in.key, in); err != nil {
		return err
	}
	err := work()
	if err == nil || in.Kind != deleting && r.observe(context.WithoutCancel(ctx), in.Graph, true) == nil {
		r.settled = append(r.settled, in.key)
	}
	return err
}

// settleIntents enters in the ledger what has come of the work of runs that died.
func (r *run) settleIntents(ctx context.Context) bool {
	intents, err := r.root.intents(ctx)
	if err != nil {
		return r.fail("invalid_recovery_sidecar", intentsDir, "%v; if it is damaged, remove it and run `omnigraph cluster refresh`", err)
	}
	have := r.ledger.Applied.Resources
	for _, in := range intents {
		address, before := graphKind+in.Graph, have[schemaKind+in.Graph].Digest
		if in.Kind == deleting {
			err = r.settleDeletion(ctx, in)
		} else if err = r.observe(ctx, in.Graph, true); err == nil {
			r.settled = append(r.settled, in.key)
		}
		if after := have[schemaKind+in.Graph].Digest; err != nil {
			r.fail(recoveryPending, address, "an earlier %s did not finish: %v", in.Kind, err)
			r.held[in.Graph] = recoveryPending
		} else if after != before {
			r.warn("cluster_recovery_rolled_forward", address, "an earlier %s ended before it was recorded: the ledger now has the graph as it is", in.Kind)
			r.ledger.Recoveries[in.ID] = map[string]any{"kind": in.Kind, "graph_id": in.Graph, "outcome": "rolled_forward", "recovered_at": now(), "actor": in.Actor}
		}
	}
	return true
}

// settleDeletion deletes nothing. A graph that is partly there keeps its intent
// until an approved apply has erased the rest, since it may open and yet lack anything.
func (r *run) settleDeletion(ctx context.Context, in intent) error {
	for _, err := range r.root.List(ctx, graphKey(in.Graph)) {
		if err == nil && r.want.resources.has(graphKind+in.Graph) {
			err = fmt.Errorf("the graph may lack files. Take it out of %s, approve and apply to finish; or to keep what is left, check it with `omnigraph verify` and remove %s", configName, r.root.uri(in.key))
		} else if err == nil {
			r.warn("graph_delete_incomplete", graphKind+in.Graph, "an earlier deletion did not finish: an approved apply finishes it")
			r.halfDeleted = append(r.halfDeleted, in)
		}
		return err
	}
	if r.settled = append(r.settled, in.key); r.ledger.Applied.Resources.has(graphKind + in.Graph) {
		var used []string
		if in.Approval != nil {
			used = []string{*in.Approval}
		}
		r.bury(in, used...)
	}
	return nil
}

// bury takes a deleted graph out of the ledger, and uses up the approvals of its deletion.
func (r *run) bury(in intent, approvals ...string) {
	for address := range r.ledger.Applied.Resources {
		if _, graph := split(address); graph == in.Graph {
			delete(r.ledger.Applied.Resources, address)
			delete(r.ledger.Statuses, address)
		}
	}
	r.ledger.Observations[graphKind+in.Graph] = map[string]any{"kind": "tombstone", "deleted_at": now(), "approval_id": in.Approval, "actor": in.Actor}
	for _, id := range approvals {
		r.ledger.Approvals[id] = map[string]any{"consumed_at": now(), "consumed_by_operation": "apply"}
	}
	for _, earlier := range r.halfDeleted {
		if earlier.Graph == in.Graph {
			r.settled = append(r.settled, earlier.key)
		}
	}
}

func (r *run) warnOfIntents(ctx context.Context) {
	intents, err := r.root.intents(ctx)
	if err != nil {
		r.warn("invalid_recovery_sidecar", intentsDir, "%v", err)
	}
	for _, in := range intents {
		r.warn(recoveryPending, r.root.uri(in.key), "a %s of %s has begun and is not recorded: no server starts that graph until `omnigraph cluster apply` or `refresh` has settled it", in.Kind, in.Graph)
	}
}
