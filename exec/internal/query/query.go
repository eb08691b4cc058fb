// Package query answers reads on one snapshot of a graph.
//
// Package plan chooses how, package op does it, and package algo has the
// algorithms over whole edge types. The meaning of a query is that of package
// ir: no plan, index or number of cores changes an answer, approximate nearest
// neighbours aside.
package query

import (
	"context"
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/op"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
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

	// Embed makes the vectors of texts for nearest and embed. Without it, they are errors.
	Embed op.Embedder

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
	name   string
	plan   *plan.Plan
	config op.Config
	schema *arrow.Schema

	warnings op.Warnings
}

// Run plans a read. The work is done, under ctx, by Each.
func Run(ctx context.Context, view *table.View, q *ir.Query, args ir.Args, opts Options) (*Result, error) {
	if q.Read == nil {
		return nil, fault.New(fault.Invalid, "query %s is a mutation, and only a read gives rows", q.Name)
	}
	return RunStage(ctx, view, q, q.Read, nil, args, opts)
}

// RunStage plans one stage of a query, with those before it. The first of them starts
// from the given rows or, if that is nil, from one empty row.
func RunStage(ctx context.Context, view *table.View, q *ir.Query, stage *ir.Stage, given *Rows, args ir.Args, opts Options) (*Result, error) {
	config, dice := opts.config(args)
	config.View, config.Given = view, given
	request, key := plan.Request{Query: q, Stage: stage, Args: args, Given: plan.NotGiven, Dice: dice}, planKey{stage, plan.NotGiven}
	if given != nil {
		request.Given, key.magnitude = given.N, bits.Len(uint(given.N))
	}
	// A constant that fails is no constant, and no other run could use that plan.
	reusable := dice == nil && args.Complete()
	known, found := cache.Peek[prepared](view.Cache(), key)
	var err error
	if found = found && reusable; found {
		if config.Inputs, err = known.plan.Open(ctx, view); err != nil {
			return nil, err
		}
	}
	if !found || !known.plan.Serves(config.Inputs, args) {
		if known.plan, config.Inputs, err = plan.New(ctx, view, request); err != nil {
			return nil, err
		}
		if known.schema == nil {
			known.schema = schemaOf(stage.Columns)
		}
		if reusable {
			cache.Put(view.Cache(), key, known, planFootprint+sizeOf(args.Values))
		}
	}
	r := &Result{ctx: ctx, name: q.Name, plan: known.plan, config: config, schema: known.schema}
	r.config.Warnings = &r.warnings
	return r, nil
}

func schemaOf(columns []ir.Column) *arrow.Schema {
	fields := make([]arrow.Field, len(columns))
	for i, c := range columns {
		fields[i] = column.Field(c.Name, c.Expr.Type())
	}
	return arrow.NewSchema(fields, nil)
}

type planKey struct {
	stage     *ir.Stage
	magnitude int // of the number of rows given
}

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
		case value.Object:
			size += sizeOf(v.Values)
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

// Warnings returns those of what Each has done so far.
func (r *Result) Warnings() []string { return r.warnings.List() }

// Schema is that of every batch.
func (r *Result) Schema() *arrow.Schema { return r.schema }

// The engine's own types that callers meet.
type (
	Rows        = op.Rows
	MemoryError = op.MemoryError
)

// Each runs the query and gives its rows to yield, in parts that last until yield returns.
// If it returns false the query stops, and nothing of it runs on afterwards.
func (r *Result) Each(yield func(Part) bool) error {
	return blockfile.Guard(func() error {
		return op.Run(r.ctx, r.plan, r.config, func(rows Rows) bool { return yield(Part{Rows: rows, result: r}) })
	})
}

// Plan describes the plan and, with Options.Profile, what Each has done so far.
func (r *Result) Plan() *Plan {
	if r.config.Profile == nil {
		return r.plan.Tree(nil)
	}
	return r.plan.Tree(r.config.Profile.Of)
}
