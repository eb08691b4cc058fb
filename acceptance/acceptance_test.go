package acceptance

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
)

// A site is where one run of a case keeps its graph, and how verbs reach it.
type site struct {
	uri string
	// address returns the flags that name the graph for a command line. It is
	// first called after init.
	address func(args []string) []string
}

func store(uri string) site {
	return site{uri, func([]string) []string { return []string{"--store", uri} }}
}

// runCases runs every case twice, each time on a new site.
func runCases(t *testing.T, newSite func(t *testing.T) site) {
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	paths, err := filepath.Glob(filepath.Join("cases", "*.case"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		steps, err := parse(string(text))
		if err != nil {
			t.Fatalf("%s:%v", path, err)
		}
		for _, variant := range []string{"plain", "optimized"} {
			t.Run(strings.TrimSuffix(filepath.Base(path), ".case")+"/"+variant, func(t *testing.T) {
				t.Parallel()
				r := run{ctx: t.Context(), site: newSite(t), dir: t.TempDir(), optimize: variant == "optimized", marks: map[string]string{}}
				if err := r.all(steps); err != nil {
					t.Fatalf("%s:%v", path, err)
				}
			})
		}
	}
}

func TestDisk(t *testing.T) {
	runCases(t, func(t *testing.T) site { return store(filepath.Join(t.TempDir(), "graph.omni")) })
}

func TestS3(t *testing.T) {
	server := s3test.Start(t)
	server.Setenv(t)
	runCases(t, func(t *testing.T) site { return store(server.URI + "/" + t.Name()) })
}

// The runner is worth only as much as its checks can fail.
func TestWrongExpectationsFail(t *testing.T) {
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	const setUp = `--- schema
node Bolt { size: I64 @key }
--- load append
{"type":"Bolt","data":{"size":1}}
{"type":"Bolt","data":{"size":9007199254740993}}
`
	const read = "--- query\nquery q() { match { $b: Bolt } return { $b.size } order { $b.size } }\n"
	for text, want := range map[string]string{
		read + "--- expect rows\n[9007199254740993]\n[1.0]\n":                        "",
		read + "--- expect rows\n[9007199254740992]\n[1]\n":                          "got rows",
		read + "--- expect rows\n[1]\n":                                              "got rows",
		read + "--- expect ordered\n[9007199254740993]\n[1]\n":                       "got rows",
		read + "--- expect error\n":                                                  "exit 0",
		read + "--- expect text washer\n":                                            "is not in",
		"--- run branch delete main\n":                                               "exit 1",
		"--- mutate\nquery m() { insert Bolt { size: 2 } }\n--- expect affected 1 1": "affected",
	} {
		steps, err := parse(setUp + text)
		if err != nil {
			t.Fatal(err)
		}
		r := run{ctx: t.Context(), site: store(filepath.Join(t.TempDir(), "graph.omni")), dir: t.TempDir()}
		if err := r.all(steps); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v, want %q", text, err, want)
		}
	}
}
