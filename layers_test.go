package omnigraph_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/omnigraph-go/omnigraph"

// layers lists the packages from the top down, each with those below its folder.
// A package may import its own layer and those after it.
var layers = [][]string{
	{"cmd"},
	{"internal/cli"},
	{"internal/config/cluster", "internal/config/operator"},
	{"server", "internal/serving/remote", "internal/serving/mcp", "internal/serving/guard"},
	{"internal/serving/api", "internal/serving/policy"},
	{"localembed"},
	{"."},
	{"exec"},
	{"recovery"},
	{"manifest"},
	{"commitgraph"},
	{"internal/table"},
	{"fragments"},
	{"internal/lance/query"},
	{"internal/lance/segments", "internal/lance/filter", "internal/lance/cast"},
	{"internal/lance/dataset"},
	{"index"},
	{"internal/index"},
	{"lanceformat"},
	{"objstore"},
	{"internal/datafile"},
	{"compiler"},
	{"internal/lang"},
	// These import nothing of the layers above.
	{
		"internal/config/yamlfile", "internal/datafile/textenc", "internal/embedding", "internal/fault",
		"internal/lance/jsonb", "internal/lance/lancepb", "internal/lance/lanceschema", "internal/storage",
	},
}

// testSupport is imported by tests alone, and may import anything.
var testSupport = []string{"acceptance", "bench", "compat", "examples", "fuzz", "internal/test", "internal/tools"}

// belowTheLibrary is what the CLI and the server must reach only through the root
// package or, for a plain Lance dataset, through package fragments.
var belowTheLibrary = []string{
	"exec", "recovery", "manifest", "commitgraph", "index", "internal/table", "internal/index",
	"internal/lance/query", "internal/lance/segments", "internal/lance/dataset",
}

// libraries are the top-level packages that the binary is built from.
var libraries = []string{
	"lanceformat", "fragments", "index/btree", "index/fts", "index/vector", "objstore",
	"manifest", "commitgraph", "recovery", "compiler", "exec", "localembed",
}

func within(dir string, roots []string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return dir == root || strings.HasPrefix(dir, root+"/") })
}

// layerOf returns the layer that names the folder nearest to dir, or -1.
func layerOf(dir string) int {
	for {
		layer := slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, dir) })
		if dir = path.Dir(dir); layer >= 0 || dir == "." {
			return layer
		}
	}
}

func TestTheBinaryIsBuiltFromEveryLibrary(t *testing.T) {
	linked := strings.Fields(string(check(exec.Command("go", "list", "-deps", "./cmd/omnigraph").Output())))
	for _, library := range libraries {
		if !slices.Contains(linked, module+"/"+library) {
			t.Errorf("the binary does not import %s", library)
		}
	}
}

func TestInternalIsGroupedBySubject(t *testing.T) {
	if folders := check(os.ReadDir("internal")); len(folders) > 14 {
		t.Errorf("internal/ lists %d folders: put the new one in the group of its subject", len(folders))
	}
}

func TestImportsPointDown(t *testing.T) {
	files := 0
	err := filepath.WalkDir(".", func(name string, entry fs.DirEntry, err error) error {
		name = filepath.ToSlash(name)
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testdata" || within(name, testSupport)):
			return filepath.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		files++
		from := path.Dir(name)
		if layerOf(from) < 0 {
			t.Errorf("%s is in no layer", name)
		}
		for _, spec := range file.Imports {
			rest, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module)
			to := path.Join(".", rest)
			switch {
			case spec.Path.Value == `"C"`:
				t.Errorf("%s uses cgo", name)
			case !ours || strings.HasSuffix(from, "test"):
			case layerOf(to) < layerOf(from):
				t.Errorf("%s imports %s, which is not below it", name, to)
			case layerOf(from) < layerOf(".") && within(to, belowTheLibrary):
				t.Errorf("%s reaches round the root package to %s", name, to)
			}
		}
		return nil
	})
	if err != nil || files == 0 {
		t.Fatalf("walked %d files: %v", files, err)
	}
}
