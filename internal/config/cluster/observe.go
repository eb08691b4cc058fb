package cluster

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// liveGraph is the head of a graph's main branch.
type liveGraph struct {
	version uint64
	digest  string // of the schema
}

// inspect looks at a graph. With recovering, it first settles the graph's own
// unfinished writes, lest a schema change land after it was seen not to have.
func (r *run) inspect(ctx context.Context, id string, recovering bool) (live liveGraph, _ error) {
	g, err := omnigraph.Open(ctx, r.root.uri(graphKey(id)), &omnigraph.Options{ReadOnly: !recovering})
	if err == nil && recovering {
		_, err = g.Recover(ctx)
	}
	if err != nil {
		return live, err
	}
	head, err := g.Snapshot(ctx, omnigraph.At{})
	if err != nil {
		return live, err
	}
	text, err := head.Schema(ctx)
	live = liveGraph{head.Version(), digestOf(text)}
	// A change of comments or layout has no steps, so the graph keeps the older text.
	if wanted, declared := r.want.sources[schemaKind+id]; err == nil && declared && wanted.text != text {
		var plan omnigraph.SchemaPlan
		if plan, err = g.PlanSchema(ctx, wanted.text, nil); err == nil && len(plan.Steps) == 0 {
			live.digest = digestOf(wanted.text)
		}
	}
	return live, err
}

// observe makes the ledger say what a graph is. It fails if that cannot be told.
func (r *run) observe(ctx context.Context, id string, recovering bool) error {
	have, wanted := r.ledger.Applied.Resources, r.want.resources[schemaKind+id].Digest
	live, err := r.inspect(ctx, id, recovering)
	seen := map[string]any{
		"kind": "graph", "address": graphKind + id, "graph_uri": r.root.uri(graphKey(id)), "observed_at": now(), "exists": true,
		"manifest_version": nil, "schema_digest": nil, "desired_schema_digest": wanted, "schema_matches_desired": live.digest == wanted, "error": nil,
	}
	r.ledger.Observations[graphKind+id] = seen
	switch {
	case errors.Is(err, omnigraph.ErrNotFound):
		const missing = "there is no graph in its place"
		seen["exists"], seen["error"] = false, missing
		delete(have, graphKind+id)
		delete(have, schemaKind+id)
		r.ledger.setGraphStatus(id, Status{"drifted", []string{"graph_missing"}, missing})
		return nil
	case err != nil:
		seen["schema_matches_desired"], seen["error"] = nil, err.Error()
		r.ledger.setGraphStatus(id, Status{"error", []string{"graph_observation_error"}, err.Error()})
		return err
	case live.digest != wanted:
		r.ledger.setGraphStatus(id, Status{"drifted", []string{"schema_mismatch"}, "the graph's schema is not the declared one"})
	default:
		r.ledger.setGraphStatus(id, Status{Status: applied})
	}
	seen["manifest_version"], seen["schema_digest"] = live.version, live.digest
	have[schemaKind+id] = entry{Digest: live.digest}
	have.compose(id, have[graphKind+id].Provider)
	return nil
}

// checkTexts reports each stored text that is not as it was applied, and returns how those stand.
func (r *run) checkTexts(ctx context.Context) map[string]Status {
	const wayOut = "%v: `omnigraph cluster refresh` and then `apply` store it again"
	faulty := map[string]Status{}
	for _, address := range sorted(r.ledger.Applied.Resources) {
		digest := r.ledger.Applied.Resources[address].Digest
		if textKey(address, digest) == "" {
			continue
		}
		switch _, err := r.root.text(ctx, address, digest); {
		case errors.Is(err, objstore.ErrNotExist):
			r.warn("catalog_payload_missing", address, wayOut, err)
			faulty[address] = Status{"drifted", []string{"payload_missing"}, err.Error()}
		case errors.Is(err, errAltered):
			r.warn("catalog_payload_mismatch", address, wayOut, err)
			faulty[address] = Status{"drifted", []string{"payload_mismatch"}, err.Error()}
		case err != nil:
			r.fail("catalog_payload_read_error", address, "%v", err)
			faulty[address] = Status{"error", []string{"payload_read_error"}, err.Error()}
		}
	}
	return faulty
}

// StatusOutput is what the ledger says.
type StatusOutput struct {
	Report
	// Operation is "import" or "refresh" if one of them is answering.
	Operation    string            `json:"operation,omitempty"`
	Seen         Observations      `json:"state_observations"`
	Digests      map[string]string `json:"resource_digests"`
	Statuses     map[string]Status `json:"resource_statuses"`
	Observations map[string]any    `json:"observations"`
}

func (r *run) status(operation string) StatusOutput {
	return StatusOutput{r.Report, operation, r.seen, r.ledger.Applied.Resources.digests(), r.ledger.Statuses, r.ledger.Observations}
}

// ReadStatus reads the ledger and the lock, and checks the stored texts. It opens no graph and writes nothing.
func ReadStatus(ctx context.Context, dir string) StatusOutput {
	r := begin(dir)
	if !r.connect(ctx) {
		return r.status("")
	}
	if held, err := r.root.readLock(ctx); err == nil {
		r.noteHolder(held)
	} else if !errors.Is(err, objstore.ErrNotExist) {
		r.seen.Locked = errors.Is(err, errMalformed) || errors.Is(err, errVersion)
		r.warn(lockFault(err), lockKey, "%v", err)
	}
	if r.warnOfIntents(ctx); r.load(ctx) && !r.seen.Found {
		r.warn("state_missing", ledgerKey, noLedger, r.seen.StatePath)
	}
	r.checkTexts(ctx)
	return r.status("")
}

// Import makes the first ledger, from those of the declared graphs that exist.
func Import(ctx context.Context, dir string) StatusOutput {
	r := begin(dir)
	r.locked(ctx, "import", func() {
		if r.seen.Found {
			r.fail("state_already_exists", ledgerKey, "there is a ledger already: `omnigraph cluster refresh` brings it up to date")
		} else if r.settleIntents(ctx) && r.observeDeclared(ctx) {
			r.ledger.Applied.ConfigDigest = &r.want.digest
			r.save(ctx)
		}
	})
	return r.status("import")
}

// Refresh makes the ledger say what the graphs and the stored texts are, so that
// the next plan proposes to put right whatever was changed from outside.
func Refresh(ctx context.Context, dir string) StatusOutput {
	r := begin(dir)
	r.locked(ctx, "refresh", func() {
		if !r.needLedger() || !r.settleIntents(ctx) {
			return
		}
		for address, s := range r.checkTexts(ctx) {
			if r.ledger.Statuses[address] = s; s.Status == "drifted" {
				delete(r.ledger.Applied.Resources, address)
			}
		}
		if r.observeDeclared(ctx); ctx.Err() == nil {
			r.save(ctx)
		}
	})
	return r.status("refresh")
}

func (r *run) observeDeclared(ctx context.Context) bool {
	for _, id := range slices.DeleteFunc(sorted(r.want.Graphs), func(id string) bool { return r.held[id] != "" }) {
		if err := r.observe(ctx, id, false); err != nil {
			r.fail("graph_observation_error", graphKind+id, "%v", err)
		}
	}
	return r.OK
}
