package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph"
)

// ApplyOutput is what [Apply] did.
type ApplyOutput struct {
	Report
	Actor    string       `json:"actor,omitempty"`
	Desired  Revision     `json:"desired_revision"`
	Seen     Observations `json:"state_observations"`
	Changes  []Change     `json:"changes"`
	Applied  int          `json:"applied_count"`
	Deferred int          `json:"deferred_count"`
	// Converged says that the ledger now has all that is declared, and no more.
	Converged bool              `json:"converged"`
	Written   bool              `json:"state_written"`
	Statuses  map[string]Status `json:"resource_statuses"`
}

// Apply carries out the plan. A graph that fails holds back its own changes and
// every deletion; the rest goes ahead. Nothing that a schema change drops is erased.
func Apply(ctx context.Context, dir, actor string) ApplyOutput {
	r := begin(dir)
	r.actor = actor
	out := ApplyOutput{Actor: actor, Changes: []Change{}}
	r.locked(ctx, "apply", func() {
		if !r.needLedger() || !r.settleIntents(ctx) {
			return
		}
		if out.Changes = r.plan(ctx); !r.storeTexts(ctx, out.Changes) {
			return
		}
		r.changeGraphs(ctx, out.Changes)
		r.dispose(out.Changes)
		r.record(out.Changes)
		converged := len(r.held) == 0 && len(r.diff()) == 0
		if converged {
			r.ledger.Applied.ConfigDigest = &r.want.digest
		}
		var saved bool
		if out.Written, saved = r.save(ctx); !saved {
			return
		}
		out.Converged = converged
		for _, c := range out.Changes {
			if c.Disposition == applied {
				out.Applied++
			} else if c.Disposition != derived {
				out.Deferred++
			}
		}
	})
	out.Report, out.Desired, out.Seen, out.Statuses = r.Report, Revision{r.want.digest}, r.seen, r.ledger.Statuses
	return out
}

// storeTexts writes over what is there, which may have been damaged.
func (r *run) storeTexts(ctx context.Context, changes []Change) bool {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, c := range changes {
		if key := textKey(c.Resource, c.After); key != "" && c.Operation != opDelete && c.Disposition == applied {
			group.Go(func() error { return r.root.Put(ctx, key, []byte(r.want.sources[c.Resource].text)) })
		}
	}
	if err := group.Wait(); err != nil {
		return r.fail("resource_payload_write_error", "__cluster/resources", "%v", err)
	}
	return true
}

// changeGraphs creates and migrates graphs, then deletes, and holds each graph that it fails to change.
func (r *run) changeGraphs(ctx context.Context, changes []Change) {
	try := func(c Change, code string, change func(context.Context, Change) error) {
		if err := change(ctx, c); err != nil {
			r.fail(code, c.Resource, "%v", err)
			r.held[c.graph] = code
		}
	}
	for _, c := range changes {
		switch {
		case c.kind != schemaKind || c.Disposition != applied:
		case c.Operation == opCreate:
			try(c, "graph_create_failed", r.createGraph)
		case c.Operation == opUpdate:
			try(c, "schema_apply_failed", r.migrateGraph)
		}
	}
	for _, c := range changes {
		switch {
		case !c.deletesGraph() || c.Disposition != applied:
		case r.OK:
			try(c, "graph_delete_failed", r.deleteGraph)
		default:
			r.warn("graph_delete_skipped", c.Resource, "no graph is deleted in a run that has had an error")
			r.held[c.graph] = "dependency_not_applied"
		}
	}
}

// createGraph takes over a graph that is there already only if it has the declared schema.
func (r *run) createGraph(ctx context.Context, c Change) error {
	uri := r.root.uri(graphKey(c.graph))
	switch live, err := r.inspect(ctx, c.graph, false); {
	case errors.Is(err, omnigraph.ErrNotFound):
	case err != nil || live.digest == c.After:
		return err
	default:
		return fmt.Errorf("%s holds a graph of another schema: to take it over, run `omnigraph cluster refresh` and read the plan", uri)
	}
	return r.intending(ctx, intent{Kind: creating, Graph: c.graph, Schema: c.After}, func() error {
		_, err := omnigraph.Init(ctx, uri, r.want.sources[c.Resource].text, nil)
		return err
	})
}

func (r *run) migrateGraph(ctx context.Context, c Change) error {
	g, err := omnigraph.Open(ctx, r.root.uri(graphKey(c.graph)), nil)
	if errors.Is(err, omnigraph.ErrNotFound) {
		return fmt.Errorf("%w; after `omnigraph cluster refresh`, apply makes an empty one", err)
	} else if err != nil {
		return err
	}
	schema := r.want.sources[c.Resource]
	return r.intending(ctx, intent{Kind: migrating, Graph: c.graph, Schema: c.After}, func() error {
		_, err := g.ApplySchema(ctx, schema.text, &omnigraph.SchemaOptions{Actor: r.actor, File: schema.path})
		return err
	})
}

func (r *run) deleteGraph(ctx context.Context, c Change) error {
	in := intent{Kind: deleting, Graph: c.graph, Approval: &c.approvals[0], Actor: nullable(r.actor)}
	err := r.intending(ctx, in, func() error { return r.root.erase(ctx, c.graph) })
	if err == nil {
		r.bury(in, c.approvals...)
	}
	return err
}

// record enters the changes in the ledger.
func (r *run) record(changes []Change) {
	have := r.ledger.Applied.Resources
	for _, c := range changes {
		if c.Disposition == deferred {
			r.warn("apply_unsupported_change", c.Resource, "the ledger has a kind of resource that this release does not know")
			continue
		}
		if r.held[c.graph] == "" {
			if have[c.Resource] = r.outcome(c); !have.has(c.Resource) {
				delete(have, c.Resource)
			}
		}
		switch {
		case c.Disposition == blocked:
			r.noteBlocked(c)
		case c.Operation == opDelete:
			delete(r.ledger.Statuses, c.Resource)
		default:
			r.ledger.Statuses[c.Resource] = Status{Status: applied}
		}
	}
	// A held graph's digest still follows its provider's.
	for _, id := range have.named(graphKind) {
		have.compose(id, have[graphKind+id].Provider)
	}
	// What was blocked or had drifted may have been withdrawn since, leaving no change to record.
	for address, s := range r.ledger.Statuses {
		switch _, graph := split(address); {
		case r.held[graph] != "" || !reflect.DeepEqual(have[address], r.want.resources[address]):
		case !have.has(address):
			delete(r.ledger.Statuses, address)
		case s.Status == blocked:
			r.ledger.Statuses[address] = Status{Status: applied}
		}
	}
}

func (r *run) noteBlocked(c Change) {
	why := "it waits for " + cmp.Or(map[string]string{
		approvalRequired: "`omnigraph cluster approve " + graphKind + c.graph + "`",
		recoveryPending:  "the recovery of its graph",
	}[c.Reason], "a change to a graph that has not been made")
	r.ledger.Statuses[c.Resource] = Status{blocked, []string{c.Reason}, why}
	if c.kind != queryKind { // which are many, and add nothing
		r.warn("apply_dependency_blocked", c.Resource, "%s", why)
	}
}
