package cli

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

var update = flag.Bool("update", false, "rewrite the expected files in testdata")

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"omnigraph": func() { os.Exit(Main()) }, "omnigraph-accept": acceptOnly})
}

// Every script starts with these files.
var sampleFiles = map[string]string{
	"parts.pg": `node Part {
  name: String @key
  weight: F64?
  notes: String?
  added: Date?
  drawing: Blob?
}
edge Uses: Part -> Part {
  count: I32
}
`,
	"parts.jsonl": `{"type":"Part","data":{"name":"bolt","weight":0.25,"added":"2026-01-31","drawing":"base64:MDEyMzQ1Njc4OQ=="}}
{"type":"Part","data":{"name":"frame","weight":12.5,"notes":"welded, then painted"}}
{"type":"Part","data":{"name":"nut"}}
{"edge":"Uses","from":"frame","to":"bolt","data":{"id":"u1","count":8}}
`,
	"parts.gq": `query all() {
  match { $p: Part }
  return { $p.name, $p.weight, $p.notes, $p.added }
  order { $p.name }
}
query weigh($name: String, $weight: F64) {
  update Part set { weight: $weight } where name = $name
}
query add($name: String) {
  insert Part { name: $name }
}
query remove($name: String) {
  delete Part where name = $name
}
`,
}

// TestScripts runs testdata/*.txtar. Besides testscript's commands they have:
//
//	sample           make the graph g from the sample files
//	serve ARGS       start a server: see serveInScript
//	exits N ARGS     run omnigraph, and require that exit code
//	capture VAR RE   set a variable to the first group of RE in standard output
//	unescape FILE    read a file as the inside of a Go string, for bytes that a script cannot hold
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:           "testdata",
		UpdateScripts: *update,
		Setup: func(env *testscript.Env) error {
			env.Setenv("OMNIGRAPH_HOME", env.WorkDir+"/home")
			for name, text := range sampleFiles {
				if err := os.WriteFile(env.WorkDir+"/"+name, []byte(text), 0o666); err != nil {
					return err
				}
			}
			return nil
		},
		Cmds: map[string]func(ts *testscript.TestScript, negated bool, args []string){
			"sample": func(ts *testscript.TestScript, _ bool, _ []string) {
				ts.Check(ts.Exec("omnigraph", "init", "--schema", "parts.pg", "g"))
				ts.Check(ts.Exec("omnigraph", "load", "--data", "parts.jsonl", "--mode", "append", "g"))
			},
			"serve": serveInScript,
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				if err := ts.Exec("omnigraph", args[1:]...); fmt.Sprint(err) != "exit status "+args[0] {
					ts.Fatalf("ended with %v, want exit status %s", err, args[0])
				}
			},
			"capture": func(ts *testscript.TestScript, _ bool, args []string) {
				match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
				if match == nil {
					ts.Fatalf("no match for %s", args[1])
				}
				ts.Setenv(args[0], match[1])
			},
			"unescape": func(ts *testscript.TestScript, _ bool, args []string) {
				text, err := strconv.Unquote(`"` + strings.ReplaceAll(ts.ReadFile(args[0]), "\n", "") + `"`)
				ts.Check(err)
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o666))
			},
		},
	})
}
