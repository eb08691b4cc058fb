package compat

import (
	"archive/zip"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

var updateFixtures = flag.Bool("update-fixtures", false, "have OMNIGRAPH_REFERENCE write testdata/*.zip again")

// fixture unpacks, among the inputs, the graph "graph" that the reference wrote
// by the steps. Beside it are its "export" and its "commits" on main, as it printed them.
func fixture(t *testing.T, name, steps string) (export, commits string) {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("testdata", name+".zip"))
	storetest.Must(t, err)
	amongInputs(t)
	if *updateFixtures {
		writeFixture(t, path, steps)
	}
	archive, err := zip.OpenReader(path)
	storetest.Must(t, err)
	storetest.Must(t, os.CopyFS(".", archive))
	storetest.Must(t, archive.Close())
	read := func(name string) string {
		text, err := os.ReadFile(name)
		storetest.Must(t, err)
		return string(text)
	}
	return read("export"), read("commits")
}

func writeFixture(t *testing.T, path, steps string) {
	reference := referenceProgram(t)
	// A graph records its own path, so this one says nothing of who made it.
	dir := filepath.Join(os.TempDir(), "g")
	storetest.Must(t, os.Mkdir(dir, 0o777))
	defer func() { storetest.Must(t, os.RemoveAll(dir)) }()
	graph := filepath.Join(dir, "graph")
	for step := range strings.SplitSeq(steps, "\n") {
		reference.run(t, graph, step)
	}
	writeFile(t, filepath.Join(dir, "export"), reference.export(t, graph))
	writeFile(t, filepath.Join(dir, "commits"), reference.run(t, graph, "commit list G --json"))
	file, err := os.Create(path)
	storetest.Must(t, err)
	archive := zip.NewWriter(file)
	storetest.Must(t, archive.AddFS(os.DirFS(dir)))
	storetest.Must(t, archive.Close())
	storetest.Must(t, file.Close())
}

func TestAGraphThatTheReferenceWrote(t *testing.T) {
	export, commits := fixture(t, "tools", earlySteps)
	we := ourProgram
	same(t, "the export", export, we.export(t, "graph"))
	if ours := we.run(t, "graph", "commit list G --json"); !coversJSON(ours, commits) {
		t.Errorf("we list\n%s\nthe reference listed\n%s", ours, commits)
	}
	seeded := commitID.FindAllString(we.run(t, "graph", "commit list G --filter actor=ada"), 1)[0]
	for query, want := range map[string]string{
		"heavy":                               `[{"t.code":"brace","t.grams":1000},{"t.code":"chisel","t.grams":9007199254740993},{"t.code":"file","t.grams":160}]`,
		"heavy --snapshot " + seeded:          `[{"t.code":"brace","t.grams":1200},{"t.code":"chisel","t.grams":9007199254740993}]`,
		"oaken":                               `[{"t.code":"brace"},{"t.code":"chisel"},{"t.code":"hone"},{"t.code":"jig"}]`,
		`like --params '{"shape":[0,0.1,1]}'`: `[{"t.code":"gouge"}]`,
		`like --params '{"shape":[0,0.1,1]}' --branch deep/er`: `[{"t.code":"chisel"}]`,
	} {
		same(t, query, want, we.rows(t, "graph", "--query tools.gq "+query))
	}

	for step := range strings.SplitSeq(earlySteps, "\n") {
		we.run(t, "alone", step)
	}
	for step := range strings.SplitSeq(lateSteps, "\n") {
		we.run(t, "graph", step)
		we.run(t, "alone", step)
		same(t, "after "+step, we.content(t, "alone"), we.content(t, "graph"))
	}
	we.run(t, "graph", "verify G")
}

func TestKeysThatTheReferenceWrote(t *testing.T) {
	export, _ := fixture(t, "keys", keySteps)
	same(t, "the export", export, ourProgram.export(t, "graph"))
	useFormerIDs(t)
}
