package cluster

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Change is a difference between the ledger and the configuration.
type Change struct {
	Resource  string `json:"resource"`
	Operation string `json:"operation"`
	Before    string `json:"before_digest,omitempty"`
	After     string `json:"after_digest,omitempty"`
	// Disposition is what apply does with it: "applied", "derived" for a graph's
	// digest that follows from other changes, "blocked" or "deferred".
	Disposition string `json:"disposition"`
	Reason      string `json:"reason,omitempty"`
	// Rebinds and Metadata mark an update that leaves the digest as it is.
	Rebinds   bool       `json:"binding_change,omitempty"`
	Metadata  string     `json:"metadata_change,omitempty"`
	Migration *Migration `json:"migration,omitempty"`

	kind, graph string
	approvals   []string // of a graph's deletion
}

// Migration is the way from a graph's schema to the declared one.
type Migration struct {
	Supported bool             `json:"supported"`
	Steps     []api.SchemaStep `json:"steps"`
}

const (
	opCreate = "create"
	opUpdate = "update"
	opDelete = "delete"

	applied  = "applied"
	derived  = "derived"
	blocked  = "blocked"
	deferred = "deferred"

	approvalRequired = "approval_required"
	recoveryPending  = "cluster_recovery_pending"
)

func (c Change) deletesGraph() bool { return c.kind == graphKind && c.Operation == opDelete }

// diff lists the changes in order of address.
func (r *run) diff() []Change {
	have, want := r.ledger.Applied.Resources, r.want.resources
	all := maps.Clone(have)
	maps.Copy(all, want)
	changes := []Change{}
	for _, address := range sorted(all) {
		c := Change{Resource: address, Operation: opUpdate, Before: have[address].Digest, After: want[address].Digest}
		switch c.kind, c.graph = split(address); {
		case reflect.DeepEqual(have[address], want[address]):
			continue
		case c.Before == "":
			c.Operation = opCreate
		case c.After == "":
			c.Operation = opDelete
		case c.Before == c.After && c.kind == policyKind:
			c.Rebinds, c.Metadata = true, "policy_bindings"
		case c.Before == c.After:
			c.Metadata = "embedding_profile"
		}
		changes = append(changes, c)
	}
	return changes
}

// plan is diff with each deletion approved or held.
func (r *run) plan(ctx context.Context) []Change {
	changes := r.diff()
	for i, c := range changes {
		if !c.deletesGraph() {
			continue
		}
		if changes[i].approvals = r.approvalsOf(ctx, c); changes[i].approvals == nil {
			r.held[c.graph] = approvalRequired
		}
	}
	r.dispose(changes)
	return changes
}

// dispose says what becomes of each change, given the graphs that are held.
func (r *run) dispose(changes []Change) {
	for i := range changes {
		c := &changes[i]
		c.Disposition, c.Reason = applied, ""
		switch have := r.ledger.Applied.Resources[c.Resource]; {
		case c.kind == "":
			c.Disposition, c.Reason = deferred, "apply_unsupported_kind"
		case r.held[c.graph] != "":
			c.Disposition, c.Reason = blocked, r.held[c.graph]
		case c.kind == graphKind && c.Operation == opUpdate:
			c.Disposition = derived
		case c.graph != "":
		case c.Operation == opDelete && r.outcome(*c).Digest != "" || reflect.DeepEqual(r.outcome(*c), have):
			c.Disposition, c.Reason = blocked, "dependency_not_applied"
		}
	}
}

// outcome returns the ledger's entry after a change, or none. A graph that waits
// to be deleted is still served, so it keeps its policy and its provider: without
// the policy, every actor could read it.
func (r *run) outcome(c Change) entry {
	have := r.ledger.Applied.Resources
	e := r.want.resources[c.Resource]
	for _, id := range sorted(r.held) {
		address := graphKind + id
		governs := slices.Contains(have[c.Resource].AppliesTo, address) && !r.want.resources.has(address)
		if e.Digest == "" && (governs || have[address].Provider == c.Resource) {
			e.Digest, e.Profile = c.Before, have[c.Resource].Profile
		}
		if governs {
			e.AppliesTo = slices.Sorted(slices.Values(slices.Concat(e.AppliesTo, []string{address})))
		}
	}
	return e
}

// PlanOutput is what [Apply] would do.
type PlanOutput struct {
	Report
	Desired      Revision          `json:"desired_revision"`
	Digests      map[string]string `json:"resource_digests"`
	Dependencies []Dependency      `json:"dependencies"`
	Seen         Observations      `json:"state_observations"`
	Changes      []Change          `json:"changes"`
	Effects      []Effect          `json:"blast_radius"`
	Gates        []Gate            `json:"approvals_required"`
}

// Effect lists the resources that depend on one that changes.
type Effect struct {
	Resource string   `json:"resource"`
	Affected []string `json:"affected"`
}

// Gate is a change that needs approval.
type Gate struct {
	Resource  string `json:"resource"`
	Reason    string `json:"reason"`
	Satisfied bool   `json:"satisfied"`
}

// Plan compares the configuration with the ledger. It writes nothing but the lock.
func Plan(ctx context.Context, dir string) PlanOutput {
	r := begin(dir)
	changes, effects, gates := []Change{}, []Effect{}, []Gate{}
	r.locked(ctx, "plan", func() {
		r.warnOfIntents(ctx)
		changes = r.plan(ctx)
	})
	dependents := map[string][]string{}
	for _, d := range r.want.dependencies {
		dependents[d.To] = append(dependents[d.To], d.From)
	}
	for i, c := range changes {
		if affected := dependents[c.Resource]; affected != nil {
			effects = append(effects, Effect{c.Resource, affected})
		}
		if c.deletesGraph() {
			gates = append(gates, Gate{c.Resource, gateReason, c.approvals != nil})
		}
		if c.kind == schemaKind && c.Operation == opUpdate {
			var err error
			if changes[i].Migration, err = r.preview(ctx, c.graph); err != nil {
				r.warn("schema_preview_unavailable", c.Resource, "cannot list the steps of the schema change: %v", err)
			}
		}
	}
	return PlanOutput{r.Report, Revision{r.want.digest}, r.want.resources.digests(), r.want.dependencies, r.seen, changes, effects, gates}
}

func (r *run) preview(ctx context.Context, id string) (*Migration, error) {
	g, err := omnigraph.Open(ctx, r.root.uri(graphKey(id)), &omnigraph.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	schema := r.want.sources[schemaKind+id]
	plan, err := api.Local{Graph: g}.PlanSchema(ctx, api.SchemaApplyRequest{Source: schema.text, File: schema.path})
	if err != nil {
		return nil, err
	}
	return &Migration{plan.Supported, plan.Steps}, nil
}
