package compat

import (
	"os"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// The schemas of a panel. Those from spare to swapped exchange two names.
var panelSchemas = map[string]string{
	"first":   `node Panel { code: String @key  width: I32  height: I32  tint: enum(red, tan)? } edge Abuts: Panel -> Panel`,
	"spare":   `node Panel { code: String @key  spare: I32 @rename_from("width")  height: I32  tint: enum(red, tan)? } edge Abuts: Panel -> Panel`,
	"half":    `node Panel { code: String @key  spare: I32  width: I32 @rename_from("height")  tint: enum(red, tan)? } edge Abuts: Panel -> Panel`,
	"swapped": `node Panel { code: String @key  height: I32 @rename_from("spare")  width: I32  tint: enum(red, tan)? } edge Abuts: Panel -> Panel`,
	"migrated": `node Panel { code: String @key  width: F64  height: I32?  tint: String  rack: I32 @default(3) }
		node Rack { name: String @key } edge Touches: Panel -> Panel @rename_from("Abuts")`,
	"loosened": `node Panel { code: String @key  width: I32  height: I32?  tint: String? } edge Abuts: Panel -> Panel`,
}

// runAll runs some lines on the graph g.
func (p program) runAll(t *testing.T, lines string) {
	t.Helper()
	for line := range strings.Lines(lines) {
		p.run(t, "g", strings.TrimSpace(line))
	}
}

// panels has a program make the graph g, with one panel, and returns its head.
func panels(t *testing.T, p program) string {
	t.Chdir(t.TempDir())
	for name, text := range panelSchemas {
		storetest.Must(t, os.WriteFile(name+".pg", []byte(text), 0o600))
	}
	p.runAll(t, `init --schema first.pg G
		mutate --store G -e 'query q() { insert Panel { code: "p", width: 5, height: 5, tint: "red" }  insert Abuts { from: "p", to: "p" } }'`)
	g, err := omnigraph.Open(t.Context(), "g", &omnigraph.Options{ReadOnly: true})
	storetest.Must(t, err)
	head, err := g.Snapshot(t.Context(), omnigraph.At{})
	storetest.Must(t, err)
	return head.Commit().ID
}

func forOlderPrograms(t *testing.T, test func(*testing.T, program)) {
	t.Run("reference", func(t *testing.T) { test(t, referenceProgram(t)) })
	t.Run("first release", func(t *testing.T) { test(t, otherProgram(t, "the first release", "OMNIGRAPH_EARLIER")) })
}

func TestOlderProgramsRefuseBranchesWithTheirOwnSchemas(t *testing.T) {
	forOlderPrograms(t, func(t *testing.T, older program) {
		panels(t, older)
		// The older program's branch names no schema, and must not come to have main's new one.
		older.run(t, "g", "branch create --uri G idle")
		ourProgram.runAll(t, `branch create --uri G trial
			schema apply G --schema migrated.pg --branch trial
			mutate --store G --branch trial -e 'query q() { insert Rack { name: "r" } }'
			branch merge --uri G trial`)
		for _, line := range []string{"export G", "export G --branch idle", "branch merge --uri G idle", "cleanup G --keep 1 --confirm"} {
			if _, err := older.try(t, "g", line); err == nil || !strings.Contains(err.Error(), "1001") {
				t.Errorf("`%s` gave %v", line, err)
			}
		}
		ourProgram.runAll(t, `mutate --store G --branch idle -e 'query q() { update Panel set { width: 6 } where code = "p" }'
			branch merge --uri G idle --delete-branch
			branch delete --uri G trial`)
		agree(t, older, "g", "once main is alone again")
		older.run(t, "g", `mutate --store G -e 'query q() { insert Panel { code: "q", width: 0.5, tint: "any", rack: 1 }  insert Touches { from: "q", to: "p" } }'`)
		agree(t, older, "g", "after its write")
		wantText(t, "the rows", older.export(t, "g"), `"rack":3,"tint":"red","width":6.0`)
	})
}

func TestOlderProgramsReadAndWriteAfterAChangeThatRewritesNothing(t *testing.T) {
	forOlderPrograms(t, func(t *testing.T, older program) {
		panels(t, ourProgram)
		ourProgram.run(t, "g", "schema apply G --schema loosened.pg")
		older.run(t, "g", `mutate --store G -e 'query q() { insert Panel { code: "q", width: 1, tint: "any" } }'`)
		agree(t, older, "g", "after the change")
		ourProgram.run(t, "g", "revert --store G main")
		ourProgram.run(t, "g", "restore --store G main~3")
		agree(t, older, "g", "after the schema is restored")
	})
}

func TestIDsAreDerivedFromAnOlderProgramsRenames(t *testing.T) {
	forOlderPrograms(t, func(t *testing.T, older program) {
		before := panels(t, older)
		older.run(t, "g", "schema apply G --schema spare.pg")
		wantText(t, "the diff", ourProgram.run(t, "g", "diff --store G "+before+" main"), "* rename property Panel.width to spare")
		wantText(t, "the diff", ourProgram.run(t, "g", "diff --store G "+before+" main"), "0 inserted, 0 updated, 0 deleted")

		older.runAll(t, "schema apply G --schema half.pg\nschema apply G --schema swapped.pg")
		ourProgram.runAll(t, "branch create --uri G old --from "+before+`
			mutate --store G --branch old -e 'query q() { update Panel set { width: 9 } where code = "p" }'`)
		_, err := ourProgram.try(t, "g", "branch merge --uri G old")
		// The reference records no schema, so all that can be known is that a name has been used twice.
		if older.name == "the reference" {
			if err == nil || !strings.Contains(err.Error(), "kept no record") {
				t.Errorf("the merge gave %v", err)
			}
			return
		}
		storetest.Must(t, err)
		wantText(t, "the rows", ourProgram.export(t, "g"), `"height":9,"tint":"red","width":5`)
	})
}

func TestOurRenamesOfAnOlderProgramsGraphKeepIdentity(t *testing.T) {
	forOlderPrograms(t, func(t *testing.T, older program) {
		before := panels(t, older)
		ourProgram.runAll(t, `schema apply G --schema spare.pg
			schema apply G --schema half.pg
			schema apply G --schema swapped.pg`)
		older.run(t, "g", `mutate --store G -e 'query q() { insert Panel { code: "q", width: 1, height: 2 } }'`)
		ourProgram.runAll(t, "branch create --uri G old --from "+before+`
			mutate --store G --branch old -e 'query q() { update Panel set { width: 9 } where code = "p" }'
			branch merge --uri G old`)
		wantText(t, "the rows", ourProgram.run(t, "g", "export G"), `"height":9,"tint":"red","width":5`)
	})
}
