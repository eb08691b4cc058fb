package robustness

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// world is one branch, as the model has it. Items are called a to d.
type world struct {
	missing bool // the branch does not exist
	items   [4]bool
	serials [4]int // 0 for null
	links   [4][4]int
	keyUsed bool // the one idempotency key
}

var seededWorld = world{items: [4]bool{true, true}, serials: [4]int{1}, links: [4][4]int{{0, 1}}}

func code(item int) string { return string(rune('a' + item)) }

// call is one operation of a history.
type call struct {
	verb   string
	x, y   int // items
	serial int
}

const (
	done     = "done"
	refused  = "refused"
	nothing  = "matched nothing"
	noBranch = "no branch"
	replayed = "replayed"
	// overtaken is a write whose branch was deleted just before or just after it.
	overtaken = "overtaken"
)

// apply is the specification: what a call returns when run alone.
func (w world) apply(c call) (world, any) {
	taken := slices.Index(w.serials[:], c.serial)
	clash := taken >= 0 && taken != c.x
	switch {
	case c.verb == "create" && w.missing:
		return seededWorld, done
	case c.verb == "create":
		return w, refused
	case w.missing:
		return w, noBranch
	}
	if guarded, ok := guards[strings.TrimPrefix(c.verb, matched)]; ok {
		if !guarded.holds(w, c) {
			return w, nothing
		}
		c.verb = guarded.verb
	}
	switch c.verb {
	case "keyed link":
		if w.keyUsed {
			return w, replayed
		}
		w.keyUsed = true
		w.links[0][0]++
	case "read":
		seen := w
		seen.keyUsed = false
		return w, seen
	case "drop":
		return world{missing: true}, done
	case "put", "load", "hasty put":
		if clash {
			return w, refused
		}
		w.items[c.x], w.serials[c.x] = true, c.serial
	case "claim":
		if !w.items[c.x] {
			return w, nothing
		} else if clash {
			return w, refused
		}
		w.serials[c.x] = c.serial
	case "link", "merge":
		if !w.items[c.x] || !w.items[c.y] {
			return w, refused
		}
		w.links[c.x][c.y]++
	case "put and link":
		if clash || !w.items[c.y] && c.x != c.y {
			return w, refused
		}
		w.items[c.x], w.serials[c.x] = true, c.serial
		w.links[c.x][c.y]++
	case "delete":
		if !w.items[c.x] {
			return w, nothing
		}
		w.items[c.x], w.serials[c.x], w.links[c.x] = false, 0, [4]int{}
		for from := range w.links {
			w.links[from][c.x] = 0
		}
	}
	return w, done
}

// client runs calls on a handle of its own.
type client struct {
	g      *omnigraph.Graph
	branch string
	name   string
	shares bool
}

// do returns nil for a call that the model has no say about.
func (cl client) do(ctx context.Context, c call) (any, error) {
	put := fmt.Sprintf(`insert Item { code: %q, serial: %d }`, code(c.x), c.serial)
	link := fmt.Sprintf(`insert Link { from: %q, to: %q }`, code(c.x), code(c.y))
	if guarded, ok := guards[strings.TrimPrefix(c.verb, matched)]; ok {
		return cl.guarded(ctx, c, guarded, map[string]string{"put": put, "link": link}[guarded.verb])
	}
	switch c.verb {
	case "keyed link":
		return cl.keyedLink(ctx)
	case "hasty put":
		return cl.hasty(ctx, put, time.Duration(1+c.y*c.serial*4)*time.Millisecond)
	case "read":
		return cl.read(ctx)
	case "create":
		return verdict(cl.g.CreateBranch(ctx, cl.branch, omnigraph.At{}))
	case "drop":
		return verdict(cl.g.DeleteBranch(ctx, cl.branch))
	case "put":
		return cl.mutate(ctx, put)
	case "link":
		return cl.mutate(ctx, link)
	case "put and link":
		return cl.mutate(ctx, put+link)
	case "claim":
		return cl.mutate(ctx, fmt.Sprintf(`update Item set { serial: %d } where code = %q`, c.serial, code(c.x)))
	case "delete":
		return cl.mutate(ctx, fmt.Sprintf(`delete Item where code = %q`, code(c.x)))
	case "load":
		return verdict(load(ctx, cl.g, cl.branch, omnigraph.Upsert, fmt.Sprintf(`{"type":"Item","data":{"code":%q,"serial":%d}}`, code(c.x), c.serial)))
	case "merge":
		return cl.mergeLink(ctx, c)
	case "sweep":
		return nil, drop(cl.g.Recover(ctx))
	case "optimize":
		return nil, drop(cl.g.Optimize(ctx, nil))
	case "cleanup":
		return nil, drop(cl.g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1}))
	default: // a schema change that the other calls do not notice
		err := drop(cl.g.ApplySchema(ctx, strings.Replace(schema, "@unique", fmt.Sprintf("@unique  extra%d: I32?", c.x), 1), nil))
		return nil, err
	}
}

func verdict(err error) (any, error) {
	_, invalid := errors.AsType[*omnigraph.ValidationError](err)
	_, conflicts := errors.AsType[*omnigraph.MergeConflictError](err)
	_, unsettled := errors.AsType[*omnigraph.UnsettledError](err)
	switch {
	case err == nil:
		return done, nil
	case unsettled && errors.Is(err, omnigraph.ErrNotFound):
		return overtaken, nil
	case invalid || conflicts || errors.Is(err, omnigraph.ErrExist):
		return refused, nil
	case errors.Is(err, omnigraph.ErrNotFound):
		return noBranch, nil
	default:
		return nil, err
	}
}

func (cl client) mutate(ctx context.Context, text string) (any, error) {
	result, err := run(ctx, cl.g, omnigraph.WriteOptions{Branch: cl.branch, ShareCommit: cl.shares}, text)
	if err == nil && result.Nodes+result.Edges == 0 {
		return nothing, nil
	}
	return verdict(err)
}

// mergeLink adds a link by way of a private branch.
func (cl client) mergeLink(ctx context.Context, c call) (any, error) {
	if err := cl.g.CreateBranch(ctx, cl.name, omnigraph.At{}); err != nil {
		return nil, err
	}
	err := mutate(ctx, cl.g, cl.name, `insert Link { from: %q, to: %q }`, code(c.x), code(c.y))
	var merged omnigraph.MergeResult
	if err == nil {
		merged, err = cl.g.Merge(ctx, cl.name, nil)
	}
	if dropErr := cl.g.DeleteBranch(ctx, cl.name); dropErr != nil || err == nil && merged.Inserted == 0 {
		return nil, dropErr // the link found its twin, and changed nothing
	}
	return verdict(err)
}

func (cl client) read(ctx context.Context) (any, error) {
	s, err := cl.g.Snapshot(ctx, omnigraph.At{Branch: cl.branch})
	var rows strings.Builder
	if err == nil {
		err = s.Export(ctx, &rows, nil)
	}
	if errors.Is(err, omnigraph.ErrGone) && s != nil {
		return nil, nil // a snapshot does not outlive a cleanup
	} else if err != nil {
		return verdict(err)
	}
	var w world
	for line := range strings.Lines(rows.String()) {
		var record struct {
			From, To string
			Data     struct {
				Code   string
				Serial int
			}
		}
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			return nil, err
		}
		if record.From != "" {
			w.links[record.From[0]-'a'][record.To[0]-'a']++
		} else {
			item := record.Data.Code[0] - 'a'
			w.items[item], w.serials[item] = true, record.Data.Serial
		}
	}
	return w, nil
}

// scenario gives each client its calls.
type scenario struct {
	branch string
	calls  func(random *rand.Rand) [][]call
	// sharers is how many of the first clients use one handle, and share commits.
	sharers int
}

func some(random *rand.Rand, n int, verbs ...string) []call {
	calls := make([]call, n)
	for i := range calls {
		calls[i] = call{verbs[random.IntN(len(verbs))], random.IntN(4), random.IntN(3), 1 + random.IntN(4)}
	}
	return calls
}

var dataVerbs = []string{"put", "claim", "link", "link", "put and link", "delete", "read"}

var scenarios = map[string]scenario{
	"an edge and its endpoint's delete": {calls: func(r *rand.Rand) [][]call {
		return [][]call{{{verb: "link", x: 1, y: 1}}, {{verb: "delete", x: 1}}, some(r, 2, "sweep")}
	}},
	"an edge and the delete of an endpoint that had none": {calls: func(r *rand.Rand) [][]call {
		put := call{verb: "put", x: 2, serial: 4}
		return [][]call{{put, {verb: "link", x: 0, y: 2}}, {put, {verb: "delete", x: 2}}, some(r, 2, "sweep")}
	}},
	"two claims on a unique value": {calls: func(r *rand.Rand) [][]call {
		return [][]call{{{verb: "claim", x: 1, serial: 2}}, {{verb: "put", x: 2, serial: 2}}, {{verb: "load", x: 3, serial: 2}}, some(r, 2, "sweep")}
	}},
	"mixed writes": {calls: func(r *rand.Rand) [][]call {
		return [][]call{some(r, 4, dataVerbs...), some(r, 4, dataVerbs...), some(r, 4, "load", "delete", "link"), some(r, 6, "sweep"), some(r, 3, "sweep", "read")}
	}},
	"merges and upkeep": {calls: func(r *rand.Rand) [][]call {
		return [][]call{some(r, 5, dataVerbs...), some(r, 5, "load", "delete", "read"), some(r, 2, "merge"), some(r, 4, "sweep", "optimize", "cleanup", "cleanup")}
	}},
	"cleanup frees a stalled writer's number": {calls: func(r *rand.Rand) [][]call {
		return [][]call{some(r, 3, "link", "read"), some(r, 8, "put"), some(r, 6, "cleanup")}
	}},
	"write skew between transactions":   {calls: skew("")},
	"a phantom in a transaction":        {calls: phantom("")},
	"write skew between matched writes": {calls: skew(matched)},
	"a phantom in a matched write":      {calls: phantom(matched)},
	"shared commits": {sharers: 4, calls: func(r *rand.Rand) [][]call {
		verbs := []string{"put", "claim", "link", "put and link", "delete", "hasty put", "keyed link", matched + "link unless numbered", matched + "number unless linked"}
		return [][]call{some(r, 3, verbs...), some(r, 3, verbs...), some(r, 3, verbs...), some(r, 3, verbs...), some(r, 4, verbs...), some(r, 3, "sweep", "read")}
	}},
	"schema changes": {calls: func(r *rand.Rand) [][]call {
		return [][]call{some(r, 4, dataVerbs...), some(r, 4, dataVerbs...), some(r, 2, "schema"), some(r, 2, "schema", "sweep"), some(r, 3, "sweep")}
	}},
	"a branch deleted and made again": {branch: "side", calls: func(r *rand.Rand) [][]call {
		remake := slices.Repeat([]call{{verb: "drop"}, {verb: "create"}, {verb: "put", x: 3, serial: 4}}, 2)
		return [][]call{some(r, 4, dataVerbs...), some(r, 4, "load", "link", "read"), remake, some(r, 3, "sweep", "cleanup")}
	}},
}

// interleave runs one seed of a scenario and checks its history against the model.
func interleave(t *testing.T, sc scenario, seed uint64, sabotage func(objstore.Store) objstore.Store) (err error) {
	synctest.Test(t, func(t *testing.T) {
		ctx, store := t.Context(), objstore.NewMemory()
		g := seeded(t, store)
		if sc.branch != "" {
			storetest.Must(t, g.CreateBranch(ctx, sc.branch, omnigraph.At{}))
		}
		s := &scheduler{random: rand.New(rand.NewPCG(seed, 0)), store: sabotage(store), began: map[int]time.Time{}}
		var mu sync.Mutex
		var history []porcupine.Operation
		record := func(actor int, cl client, c call) {
			defer s.call(actor)()
			began := s.clock.Add(1)
			result, failure := cl.do(ctx, c)
			mu.Lock()
			defer mu.Unlock()
			if failure != nil {
				err = errors.Join(err, fmt.Errorf("client %d, %+v: %w", actor, c, failure))
			} else if result != nil {
				history = append(history, porcupine.Operation{ClientId: actor, Input: c, Call: began, Output: result, Return: s.clock.Add(1)})
			}
		}
		var actors []func(int)
		var scheduled atomic.Bool
		shared := mustOpen(t, s.handleOnce(0, &scheduled))
		scheduled.Store(true)
		for _, calls := range sc.calls(s.random) {
			actors = append(actors, func(actor int) {
				g, openErr := shared, error(nil)
				if actor >= sc.sharers {
					g, openErr = open(ctx, s.handle(actor))
				}
				if openErr != nil {
					t.Errorf("client %d: %v", actor, openErr)
					return
				}
				for _, c := range calls {
					if actor < sc.sharers {
						_, _ = s.handle(actor).Stat(ctx, "nothing") // lets the scheduler choose when it arrives
					}
					record(actor, client{g, sc.branch, fmt.Sprint("client", actor), actor < sc.sharers}, c)
				}
			})
		}
		s.run(actors...)

		g, openErr := omnigraph.Open(ctx, "", &omnigraph.Options{Store: store, ReadOnly: true})
		if err = errors.Join(err, openErr); openErr != nil {
			return
		}
		record(len(actors), client{g: g, branch: sc.branch}, call{verb: "read"})
		model := porcupine.Model{Init: func() any { return seededWorld }, Step: func(state, input, output any) (bool, any) {
			next, want := state.(world).apply(input.(call))
			return want == output || output == overtaken && (want == done || want == noBranch), next
		}}
		if !porcupine.CheckOperations(model, history) {
			err = errors.Join(err, fmt.Errorf("no serial order explains the history:\n%s", describe(history)))
		}
		err = errors.Join(err, atRest(ctx, g, store))
	})
	return err
}

func describe(history []porcupine.Operation) string {
	var text strings.Builder
	for _, op := range history {
		fmt.Fprintf(&text, "  %3d-%3d client %d %+v: %v\n", op.Call, op.Return, op.ClientId, op.Input, op.Output)
	}
	return text.String()
}

func TestInterleavingsAreSerializable(t *testing.T) {
	for name, sc := range scenarios {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range seeds(24) {
				if err := interleave(t, sc, seed, func(s objstore.Store) objstore.Store { return s }); err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
			}
		})
	}
}

// unconditional is a store whose publish has lost its check.
type unconditional struct{ objstore.Store }

func (s unconditional) Create(ctx context.Context, key string, data []byte) error {
	if strings.HasPrefix(key, "__manifest/") {
		return s.Put(ctx, key, data)
	}
	return s.Store.Create(ctx, key, data)
}

func TestInterleavingsCatchARemovedCheck(t *testing.T) {
	sc := scenarios["an edge and the delete of an endpoint that had none"]
	for seed := range uint64(200) {
		if interleave(t, sc, seed, func(s objstore.Store) objstore.Store { return unconditional{s} }) != nil {
			return
		}
	}
	t.Error("a publish with no create-if-absent passed every seed")
}
