package server

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"runtime"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Config describes a server.
type Config struct {
	// Graphs are served below /graphs/ID. An ID is 1 to 64 letters, digits, "-" and "_".
	Graphs map[string]Graph
	// Tokens gives each actor's bearer token. The server keeps only their hashes.
	Tokens map[string]string
	// Unauthenticated must be set to serve without tokens, when every caller may do
	// anything to every graph. With tokens it has no effect.
	Unauthenticated bool
	// Policy decides who may list the graphs. Without one, nobody may.
	Policy *Policy
	// ShareCommits lets mutations share commits unless their requests say otherwise.
	// See [omnigraph.WriteOptions.ShareCommit].
	ShareCommits bool
	Limits       Limits
	// Logger gets a line for each request and each denial, and at the debug level
	// for each grant. No line holds a token, a parameter or a row.
	Logger *slog.Logger
}

// Graph is a graph and how it is served.
type Graph struct {
	Graph *omnigraph.Graph
	// Policy decides what each actor may do. Without one, every actor may read
	// and none may do more.
	Policy *Policy
	// Queries are the stored queries. Each name maps to a .gq text that declares a
	// query of that name; any others in the text are not served.
	Queries map[string]string
	// FixedSchema refuses schema changes through the server.
	FixedSchema bool
}

// Check reports why [New] would refuse the graph, so that a caller can leave it
// out and serve the rest.
func (g Graph) Check(ctx context.Context) error {
	_, err := g.queries(ctx)
	return err
}

func (g Graph) queries(ctx context.Context) (guard.Queries, error) {
	if g.Graph == nil {
		return nil, fault.New(fault.Invalid, "the graph is nil: open it first")
	}
	return guard.CompileQueries(ctx, g.Graph, g.Queries)
}

// Policy is a set of rules that allow groups of actors to do things. Whatever it
// does not allow is denied. One may govern several graphs and the server itself.
// The zero Policy allows nothing.
type Policy struct{ rules policy.Policy }

// ParsePolicy compiles a policy written in YAML. The file's name is for errors,
// which are [omnigraph.ErrInvalid].
func ParsePolicy(file string, text []byte) (*Policy, error) {
	rules, err := policy.Parse(file, text)
	if err != nil {
		return nil, err
	}
	return &Policy{*rules}, nil
}

// Limits bound what requests may cost. A zero field takes its default. Those of
// an actor hold in each server apart, over all of its graphs; without tokens,
// all callers are one actor.
type Limits struct {
	// ActorRequests bounds an actor's requests under way: 256. More get 429.
	ActorRequests int
	// ActorWrites bounds the writes among them: 16. More get 429. Mutations that
	// share the commits of one branch count as one.
	ActorWrites int
	// ActorQueries bounds the queries among them that compute at once: twice the
	// number of cores. More wait their turn.
	ActorQueries int
	// ActorBytes bounds the sum of their bodies, and so a streamed load: 4 GiB.
	ActorBytes int64
	// BodyBytes bounds a JSON body: 1 MiB.
	BodyBytes int64
	// InlineLoadBytes bounds a load whose data is inside its JSON: 32 MiB.
	InlineLoadBytes int64
	// LoadBytes bounds what the files of one load expand to: four times ActorBytes.
	LoadBytes int64
	// QueryMemory bounds what one query holds to sort, group and join: 1 GiB, or
	// TotalQueryMemory if that is less.
	QueryMemory int64
	// TotalQueryMemory bounds what all queries hold together, beyond a few MiB each:
	// four times QueryMemory. One that needs more waits for others to end.
	TotalQueryMemory int64
	// QueryTimeout bounds a query or a mutation, to its last row: 5 minutes.
	QueryTimeout time.Duration
	// StallTimeout ends a request whose client stops sending or taking bytes: 1 minute.
	StallTimeout time.Duration
	// ShutdownTimeout is how long [Server.Serve] lets requests finish: 25 seconds.
	ShutdownTimeout time.Duration

	_ [0]func() // not comparable, so that it can gain a field of any type
}

func (l Limits) withDefaults() (Limits, error) {
	if min(l.ActorRequests, l.ActorWrites, l.ActorQueries) < 0 ||
		min(l.ActorBytes, l.BodyBytes, l.InlineLoadBytes, l.LoadBytes, l.QueryMemory, l.TotalQueryMemory) < 0 ||
		min(l.QueryTimeout, l.StallTimeout, l.ShutdownTimeout) < 0 {
		return l, fault.New(fault.Invalid, "a limit is below zero in %+v: use zero for the default", l)
	}
	fourTimes := func(n int64) int64 { return 4 * min(n, math.MaxInt64/4) }
	l.ActorBytes, l.QueryMemory = cmp.Or(l.ActorBytes, 4<<30), cmp.Or(l.QueryMemory, 1<<30)
	l.TotalQueryMemory = cmp.Or(l.TotalQueryMemory, fourTimes(l.QueryMemory))
	return Limits{
		ActorRequests:    cmp.Or(l.ActorRequests, 256),
		ActorWrites:      cmp.Or(l.ActorWrites, 16),
		ActorQueries:     cmp.Or(l.ActorQueries, 2*runtime.GOMAXPROCS(0)),
		ActorBytes:       l.ActorBytes,
		BodyBytes:        cmp.Or(l.BodyBytes, 1<<20),
		InlineLoadBytes:  cmp.Or(l.InlineLoadBytes, 32<<20),
		LoadBytes:        cmp.Or(l.LoadBytes, fourTimes(l.ActorBytes)),
		QueryMemory:      min(l.QueryMemory, l.TotalQueryMemory),
		TotalQueryMemory: l.TotalQueryMemory,
		QueryTimeout:     cmp.Or(l.QueryTimeout, 5*time.Minute),
		StallTimeout:     cmp.Or(l.StallTimeout, time.Minute),
		ShutdownTimeout:  cmp.Or(l.ShutdownTimeout, 25*time.Second),
	}, nil
}
