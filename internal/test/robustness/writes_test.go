package robustness

import (
	"context"
	"errors"
	"strings"

	"github.com/omnigraph-go/omnigraph"
)

type step func(context.Context, *omnigraph.Graph) error

// write is one kind of write, to be run on the seeded graph after its setup.
type write struct {
	name      string
	setup, do step
}

func statements(branch, text string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error { return mutate(ctx, g, branch, "%s", text) }
}

func rows(mode omnigraph.LoadMode, text string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error { return load(ctx, g, "", mode, text) }
}

func steps(all ...step) step {
	return func(ctx context.Context, g *omnigraph.Graph) (err error) {
		for _, s := range all {
			err = errors.Join(err, s(ctx, g))
		}
		return err
	}
}

func createSide(ctx context.Context, g *omnigraph.Graph) error {
	return g.CreateBranch(ctx, "side", omnigraph.At{})
}

func deleteSide(ctx context.Context, g *omnigraph.Graph) error { return g.DeleteBranch(ctx, "side") }

func applying(branch, schema string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.ApplySchema(ctx, schema, &omnigraph.SchemaOptions{Branch: branch}))
	}
}

const sideSchema = `
node Item { code: String @key  number: I64? @unique @rename_from("serial") }
node Shelf { name: String @key }
edge Link: Item -> Item
`

const addLinked = `insert Item { code: "c", serial: 3 }  insert Link { from: "c", to: "a" }`

const linkedRows = `{"type":"Item","data":{"code":"c"}}
{"edge":"Link","from":"c","to":"c"}
`

// everyWrite has one of each kind of write.
var everyWrite = []write{
	{name: "insert", do: statements("", addLinked)},
	{name: "update", do: statements("", `update Item set { serial: 2 } where code = "b"`)},
	{name: "delete", do: statements("", `delete Item where code = "a"`)},
	{name: "keyed", do: func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "k"}, `insert Link { from: "b", to: "a" }`))
	}},
	{name: "matched", do: statements("", `match { $a: Item  $a link $b } rekey $a { code: "z" }  update $b set { serial: $a.serial + 1 }  upsert Link { from: $b, to: $a }`)},
	{name: "transaction", do: func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
			if _, err := tx.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(linkedRows)}}, nil); err != nil {
				return err
			}
			return drop(tx.Mutate(ctx, query(`delete Item where code = "a"`)))
		}))
	}},
	{name: "append", do: rows(omnigraph.Append, linkedRows)},
	{name: "upsert", do: rows(omnigraph.Upsert, linkedRows+`{"type":"Item","data":{"code":"a","serial":9}}`)},
	{name: "overwrite", do: rows(omnigraph.Overwrite, linkedRows)},
	{name: "with a message", do: saying("", "for the record", addLinked)},
	{name: "create tag", do: tagAs("v1", "main")},
	{name: "delete tag", setup: tagAs("v1", "main"), do: untag("v1")},
	{name: "delete tagged branch", setup: steps(createSide, statements("side", addLinked), tagAs("v1", "side"), statements("side", `delete Item where code = "c"`)), do: deleteSide},
	{name: "delete merged branch", setup: steps(createSide, statements("side", addLinked), mergeInto("side", "main")), do: deleteSide},
	{name: "create branch", do: createSide},
	{name: "first write on a branch", setup: createSide, do: statements("side", addLinked)},
	{name: "write on a remade branch", setup: steps(createSide, statements("side", addLinked), deleteSide, createSide), do: statements("side", `delete Item where code = "b"`)},
	{name: "delete branch", setup: steps(createSide, statements("side", addLinked)), do: deleteSide},
	{
		name:  "merge",
		setup: steps(createSide, statements("side", addLinked), statements("", `insert Item { code: "d" }`)),
		do:    func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Merge(ctx, "side", nil)) },
	},
	{
		name:  "merge that pairs edges, with a choice",
		setup: steps(createSide, statements("side", addLinked), statements("", strings.Replace(addLinked, "3", "4", 1))),
		do: func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.Merge(ctx, "side", &omnigraph.MergeOptions{Choices: []omnigraph.MergeChoice{{Table: "node:Item", ID: "c", Take: omnigraph.Theirs}}}))
		},
	},
	{
		name:  "revert",
		setup: steps(statements("", `update Item set { serial: 2 } where code = "b"`), tagAs("slip", "main"), statements("", `insert Item { code: "d" }`)),
		do:    func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Revert(ctx, "slip", nil)) },
	},
	{
		name:  "cherry-pick",
		setup: steps(createSide, statements("side", `insert Item { code: "d" }`), statements("side", `insert Link { from: "b", to: "a" }`)),
		do:    func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.CherryPick(ctx, "side", nil)) },
	},
	{
		name:  "restore",
		setup: steps(tagAs("good", "main"), statements("", `insert Item { code: "d" }  update Item set { serial: 2 } where code = "b"`)),
		do:    func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Restore(ctx, "good", nil)) },
	},
	{name: "schema", do: func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.ApplySchema(ctx, `
			node Item { code: String @key  number: I64? @unique @rename_from("serial")  note: String? }
			node Shelf { name: String @key }
			edge Tie: Item -> Item @rename_from("Link")`, nil))
	}},
	{name: "schema with no table version", do: func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.ApplySchema(ctx, `node Item { code: String @key  serial: I64? @unique }`, nil))
	}},
	{name: "schema on a branch", setup: createSide, do: applying("side", sideSchema)},
	{name: "schema beside a branch", setup: createSide, do: applying("", strings.Replace(schema, "I64? @unique", "F64? @unique  shelf: I32 @default(1)", 1))},
	{
		name:  "merge of a schema",
		setup: steps(createSide, applying("side", sideSchema), statements("side", `insert Shelf { name: "s" }`), statements("", addLinked)),
		do:    func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Merge(ctx, "side", nil)) },
	},
	{name: "delete branch with a schema", setup: steps(createSide, applying("side", sideSchema)), do: deleteSide},
	{
		name:  "optimize",
		setup: steps(statements("", addLinked), statements("", `delete Item where code = "b"`)),
		do:    func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Optimize(ctx, nil)) },
	},
	{
		name:  "cleanup",
		setup: steps(tagAs("v1", "main"), statements("", addLinked), createSide, statements("", `delete Item where code = "b"`), statements("", `delete Item where code = "c"`)),
		do: func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1}))
		},
	},
}
