package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// checksummedGraph has us write a graph with indexes, deletions and blobs of each kind, in the working folder.
func checksummedGraph(t *testing.T) {
	t.Chdir(t.TempDir())
	var rows strings.Builder
	for i := range 2000 {
		scan := "null"
		if size := map[int]int{1: 30, 2: 90_000, 3: 4_500_000}[i]; size > 0 {
			scan = `"base64:` + strings.Repeat("c2Nh", size/3) + `"`
		}
		fmt.Fprintf(&rows, `{"type":"Item","data":{"k":"i%d","n":%[1]d}}`+"\n"+`{"edge":"Next","from":"i%[1]d","to":"i%d","data":{"id":"e%[1]d"}}`+"\n", i, (i+1)%2000)
		if scan != "null" {
			fmt.Fprintf(&rows, `{"type":"Sheet","data":{"k":"s%d","scan":%s}}`+"\n", i, scan)
		}
	}
	for name, text := range map[string]string{
		"s.pg":       "node Item { k: String @key  n: I32 @index }\nnode Sheet { k: String @key  scan: Blob? }\nedge Next: Item -> Item",
		"rows.jsonl": rows.String(),
		"q.gq": `query add($k: String) { insert Item { k: $k, n: 1 }  insert Next { from: "i0", to: $k } }
query drop($k: String) { delete Item where k = $k }
query hop() { match { $a: Item { k: "i0" }  $a next $b } return { $b.k } order { $b.k } }`,
	} {
		storetest.Must(t, os.WriteFile(name, []byte(text), 0o644))
	}
	for _, step := range []string{"init --schema s.pg G", "load --data rows.jsonl --mode append G", `mutate --store G --query q.gq drop --params '{"k":"i7"}'`} {
		ourProgram.run(t, "g", step)
	}
}

func TestLanceLeavesNoStaleChecksum(t *testing.T) {
	interpreter := python(t)
	script, err := filepath.Abs("py/rewrite.py")
	storetest.Must(t, err)
	checksummedGraph(t)
	before := ourProgram.run(t, "g", "export G")
	tables, err := filepath.Glob("g/[ne]*/*")
	storetest.Must(t, err)
	for _, table := range tables {
		if out, err := exec.CommandContext(t.Context(), interpreter, script, table).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", table, err, out)
		}
		for dir, branch := range map[string]string{table: "forked", table + "-clone": ""} {
			_, err := dataset.Open(t.Context(), objstore.NewLocal(dir), "", &dataset.OpenOptions{Branch: branch})
			storetest.Must(t, err)
		}
		storetest.Must(t, os.RemoveAll(table+"-clone"))
	}
	ourProgram.run(t, "g", "repair G --confirm --force")
	ourProgram.run(t, "g", "verify G --history")
	if ourProgram.run(t, "g", "export G") != before {
		t.Error("the rows have changed")
	}
}

// takeTurnsUnderChecksums has another program read and write what we wrote, and then requires
// that nothing looks damaged, and that optimize gives every file its checksums back.
func takeTurnsUnderChecksums(t *testing.T, other program) {
	checksummedGraph(t)
	ourProgram.run(t, "g", "branch create --uri G side")
	for i, step := range []string{
		`mutate --store G --query q.gq add --params '{"k":"x"}'`,
		`mutate --store G --query q.gq drop --params '{"k":"i9"}'`,
		`mutate --store G --query q.gq add --params '{"k":"y"}' --branch side`,
		`mutate --store G --query q.gq add --params '{"k":"z"}'`,
		"optimize G",
	} {
		[]program{other, ourProgram}[i%2].run(t, "g", step)
		const hop = "query --store G --query q.gq hop --format csv"
		if theirs, ours := other.run(t, "g", hop), ourProgram.run(t, "g", hop); theirs != ours {
			t.Fatalf("after `%s`, %s finds\n%s\nand we find\n%s", step, other.name, theirs, ours)
		}
		ourProgram.run(t, "g", "verify G --history")
	}
	if out := ourProgram.run(t, "g", "verify G --branch main"); !strings.Contains(out, "without checksums") {
		t.Errorf("verify does not count the files of %s: %s", other.name, out)
	}
	ourProgram.run(t, "g", "optimize G")
	if out := ourProgram.run(t, "g", "verify G --branch main"); strings.Contains(out, "without checksums") {
		t.Errorf("after optimize: %s", out)
	}
	ourProgram.run(t, "g", "clone G copy")
	if fmt.Sprint(other.export(t, "copy")) != fmt.Sprint(ourProgram.export(t, "g")) {
		t.Errorf("%s reads other rows from a clone", other.name)
	}
}

func TestTheReferenceWritesUnderOurChecksums(t *testing.T) {
	takeTurnsUnderChecksums(t, referenceProgram(t))
}

func TestTheFirstReleaseWritesUnderOurChecksums(t *testing.T) {
	takeTurnsUnderChecksums(t, otherProgram(t, "the first release", "OMNIGRAPH_EARLIER"))
}
