// Package query answers reads on one snapshot of a graph.
//
// Package plan chooses how, package op does it, and package vec holds the
// values that expressions work on. The meaning of a query is that of package
// ir: no plan, index or number of cores changes an answer, approximate nearest
// neighbours aside.
package query

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/op"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// DefaultMemoryLimit is the budget of a query that is given none.
const DefaultMemoryLimit = 1 << 30

// Options are the settings of one run.
type Options struct {
	// MemoryLimit bounds, in bytes, what the query holds in order to sort, group,
	// join and filter. Zero means DefaultMemoryLimit, and a negative number no bound.
	MemoryLimit int64

	// Embed makes the vector of a text that nearest compares with a property.
	// It is called once for each property and text. Without it, text is an error.
	Embed func(ctx context.Context, p *catalog.Property, text string) ([]float32, error)

	// Profile makes Result.Plan tell the rows and time of each step.
	Profile bool

	// Scramble, if not zero, seeds a random choice of plan, batch size and
	// parallelism. It is for tests.
	Scramble uint64
}

// Plan describes how a query runs. It prints as text and marshals as JSON.
type Plan = plan.Tree

// Result is a read that is planned and ready to run.
type Result struct {
	ctx    context.Context
	name string
	plan   *plan.Plan
	config op.Config
	schema *arrow.Schema
}

// Run plans a read. The work is done, under ctx, by Each.
func Run(ctx context.Context, view *table.View, q *ir.Query, args ir.Args, opts Options) (*Result, error) {
	if q.Read == nil {
		return nil, fault.New(fault.Invalid, "query %s is a mutation, and only a read gives rows", q.Name)
	}
	config, dice := opts.config(args)
	known, found := cache.Peek[prepared](view.Cache(), planKey{q})
	var err error
	if found = found && dice == nil; found {
		if config.Inputs, err = known.plan.Open(ctx, view); err != nil {
			return nil, err
		}
	}
	if !found || !known.plan.Serves(config.Inputs, args) {
		if known.plan, config.Inputs, err = plan.New(ctx, view, q.Read, args, dice); err != nil {
			return nil, err
		}
		if known.schema == nil {
			known.schema = column.ResultSchema(q.Read)
		}
		if dice == nil {
			cache.Put(view.Cache(), planKey{q}, known, planFootprint+sizeOf(args.Values))
		}
	}
	return &Result{ctx, q.Name, known.plan, config, known.schema}, nil
}

type planKey struct{ *ir.Query }

// prepared is the last plan made for a query, on any snapshot.
type prepared struct {
	plan   *plan.Plan
	schema *arrow.Schema
}

const planFootprint = 4 << 10

// sizeOf estimates the bytes of arguments. A plan holds on to those that shaped
// it, and the caller chooses how large they are.
func sizeOf(values []any) (size int64) {
	const boxed = 32
	for _, v := range values {
		switch size += boxed; v := v.(type) {
		case string:
			size += int64(len(v))
		case []any:
			size += sizeOf(v)
		}
	}
	return size
}

func (o Options) config(args ir.Args) (c op.Config, dice *rand.Rand) {
	c = op.Config{Args: args, Memory: o.MemoryLimit, Embed: o.Embed}
	if c.Memory == 0 {
		c.Memory = DefaultMemoryLimit
	} else if c.Memory < 0 {
		c.Memory = math.MaxInt64
	}
	if o.Profile {
		c.Profile = &op.Profile{}
	}
	if o.Scramble != 0 {
		dice = rand.New(rand.NewPCG(o.Scramble, 0))
		c.Tiny = []int{0, 1, 2, 5, 32}[dice.IntN(5)]
	}
	return c, dice
}

// Name is that of the query.
func (r *Result) Name() string { return r.name }

// Schema is that of every batch.
func (r *Result) Schema() *arrow.Schema { return r.schema }

// Part is some rows of a result, as Each was asked for them.
type Part = op.Part

// Each runs the query and gives its rows to yield, as batches or else as values,
// in parts that are never empty and that the caller may keep. If yield returns
// false the query stops, and nothing of it runs on afterwards.
func (r *Result) Each(batches bool, yield func(Part) bool) error {
	schema := r.schema
	if !batches {
		schema = nil
	}
	return op.Run(r.ctx, r.plan, r.config, schema, yield)
}

// Plan describes the plan and, with Options.Profile, what Each has done so far.
func (r *Result) Plan() *Plan {
	if r.config.Profile == nil {
		return r.plan.Tree(nil)
	}
	return r.plan.Tree(r.config.Profile.Of)
}

// Match returns, in ascending order, the IDs of the rows that an update or a
// delete applies to.
func Match(ctx context.Context, view *table.View, s *ir.Statement, args ir.Args, opts Options) ([]uint64, error) {
	config, dice := opts.config(args)
	p, inputs, err := plan.Where(ctx, view, s.Var, s.Where, args, dice)
	if err != nil {
		return nil, err
	}
	config.Inputs = inputs
	return op.Rows(ctx, p, config)
}
