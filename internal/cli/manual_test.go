package cli

import (
	"bufio"
	"bytes"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/rogpeppe/go-internal/txtar"
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

const projectRoot = "../.."

// manualPages returns the text of the README and of each page, by path.
func manualPages(t *testing.T) map[string]string {
	pages := map[string]string{}
	for _, pattern := range []string{"*.md", "docs/*.md"} {
		paths, err := filepath.Glob(filepath.Join(projectRoot, pattern))
		storetest.Must(t, err)
		for _, path := range paths {
			pages[path] = readFile(t, path)
		}
	}
	if len(pages) == 0 {
		t.Fatal("there is no manual")
	}
	return pages
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	storetest.Must(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

var fenced = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")

func blocks(page, language string) (found []string) {
	for _, block := range fenced.FindAllStringSubmatch(page, -1) {
		if block[1] == language {
			found = append(found, block[2])
		}
	}
	return found
}

func TestManualLinksResolve(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^)\s]+)\)`)
	anchor := func(r rune) rune {
		if r == ' ' {
			return '-'
		} else if r == '-' || r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}
	for path, page := range manualPages(t) {
		for _, found := range link.FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
			u, err := url.Parse(found[1])
			if storetest.Must(t, err); u.IsAbs() {
				continue
			}
			target := path
			if u.Path != "" {
				target = filepath.Join(filepath.Dir(path), u.Path)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", path, err)
			} else if u.Fragment != "" && !slices.ContainsFunc(strings.Split(fenced.ReplaceAllString(readFile(t, target), ""), "\n"), func(line string) bool {
				return strings.HasPrefix(line, "#") && strings.Map(anchor, strings.TrimLeft(line, "# ")) == u.Fragment
			}) {
				t.Errorf("%s: %s has no heading for #%s", path, target, u.Fragment)
			}
		}
	}
}

// A query must fit one of the manual's schemas, or that of the example graph.
func TestManualSchemasAndQueriesCompile(t *testing.T) {
	pages := manualPages(t)
	var catalogs []*catalog.Catalog
	add := func(name, source string) {
		cat, err := compiler.Schema(name, source)
		storetest.Must(t, err)
		catalogs = append(catalogs, cat)
	}
	add("schema.pg", readFile(t, projectRoot+"/examples/observatory/schema.pg"))
	add("query-engine.md", "node Part { code: String @key  grams: I32 }\nedge Feeds: Part -> Part")
	for path, page := range pages {
		for _, source := range blocks(page, "pg") {
			add(path, source)
		}
	}
	for path, page := range pages {
		for _, source := range blocks(page, "gq") {
			var faults []error
			if !slices.ContainsFunc(catalogs, func(cat *catalog.Catalog) bool {
				queries, err := compiler.Queries(cat, path, source)
				for i := 0; i < len(queries) && err == nil; i++ {
					err = queries[i].Err
				}
				faults = append(faults, err)
				return err == nil && len(queries) > 0
			}) {
				t.Errorf("%s has a query that fits no schema: %v", path, faults)
			}
		}
	}
}

// A Go block that is no whole program is a sketch, of which only the names can be checked.
func TestManualGoNamesExist(t *testing.T) {
	name := regexp.MustCompile(`\b(omnigraph|fragments|lanceformat|objstore|server|s3)\.([A-Z]\w*)`)
	dirs := map[string]string{"omnigraph": ".", "s3": "objstore/s3"}
	for path, page := range manualPages(t) {
		for _, found := range name.FindAllStringSubmatch(strings.Join(blocks(page, "go"), ""), -1) {
			dir, other := dirs[found[1]]
			if !other {
				dir = found[1]
			}
			files, err := filepath.Glob(filepath.Join(projectRoot, dir, "*.go"))
			storetest.Must(t, err)
			declaration := regexp.MustCompile(`(?m)^(func |type |var |const |\t)` + found[2] + `[ (\[]`)
			if !slices.ContainsFunc(files, func(file string) bool {
				return !strings.HasSuffix(file, "_test.go") && declaration.MatchString(readFile(t, file))
			}) {
				t.Errorf("%s: there is no %s", path, found[0])
			}
		}
	}
}

// acceptOnly checks the process's command line and runs nothing.
func acceptOnly() {
	a := &app{streams: Streams{Err: os.Stderr}}
	root := a.rootCommand()
	eachVerb(root, func(verb *cobra.Command) { verb.RunE = func(*cobra.Command, []string) error { return nil } })
	root.SetArgs(a.modernize(root, os.Args[1:]))
	if err := root.Execute(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(exitUsage)
	}
}

// A manualShell runs the commands of one page, in a folder of its own.
type manualShell struct {
	t         *testing.T
	dir, sh   string
	omnigraph string
	env       []string
}

func newManualShell(t *testing.T, page string) *manualShell {
	lookUp := func(name string) string {
		path, err := exec.LookPath(name)
		if err != nil || runtime.GOOS == "windows" {
			t.Skipf("the commands need a Unix shell and %s", name)
		}
		return path
	}
	root, err := filepath.Abs(projectRoot)
	storetest.Must(t, err)
	s := &manualShell{t: t, dir: t.TempDir(), sh: lookUp("sh"), omnigraph: lookUp("omnigraph")}
	write := func(name string, text []byte) {
		storetest.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(s.dir, name)), 0o777))
		storetest.Must(t, os.WriteFile(filepath.Join(s.dir, name), text, 0o777))
	}
	for _, f := range txtar.Parse([]byte(readFile(t, "testdata/manual/files.txtar"))).Files {
		write(f.Name, f.Data)
	}
	for i, text := range blocks(page, "yaml") {
		write(fmt.Sprintf("%d.yaml", i+1), []byte(text))
	}
	for _, tool := range []string{"cat", "dirname", "grep", "ln", "ls", "sed", "sh"} {
		storetest.Must(t, os.Symlink(lookUp(tool), filepath.Join(s.dir, "bin", tool)))
	}
	storetest.Must(t, os.Symlink(filepath.Join(root, "examples"), filepath.Join(s.dir, "examples")))
	s.env = []string{"PATH=" + filepath.Join(s.dir, "bin"), "HOME=" + s.dir, "PROJECT=" + root, "OMNIGRAPH=" + s.omnigraph, "ACCEPT=" + lookUp("omnigraph-accept")}
	if slices.ContainsFunc(blocks(page, "sh"), func(block string) bool { return strings.Contains(block, "curl ") }) {
		s.env = append(s.env, "CURL="+lookUp("curl"))
	}
	return s
}

func (s *manualShell) run(script string) string {
	s.t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(s.t.Context(), s.sh, "-ec", ". ./prelude.sh\n"+script)
	cmd.Dir, cmd.Env, cmd.Stderr = s.dir, s.env, &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("%s\n%v\n%s%s", script, err, out, &stderr)
	}
	return string(out)
}

// serve starts a server on a free port until the page ends, and returns its address.
func (s *manualShell) serve(args []string) string {
	cmd := exec.CommandContext(s.t.Context(), s.omnigraph, append(args, "--bind", "127.0.0.1:0", "--log-level", "error")...)
	cmd.Dir, cmd.Env, cmd.Stderr = s.dir, s.env, s.t.Output()
	out, err := cmd.StdoutPipe()
	storetest.Must(s.t, err)
	storetest.Must(s.t, cmd.Start())
	s.t.Cleanup(func() { _ = cmd.Wait() }) // it ends by being killed
	line, err := bufio.NewReader(out).ReadString('\n')
	storetest.Must(s.t, err)
	address := strings.TrimPrefix(strings.TrimSpace(line), "http://")
	s.env = append(s.env, "SERVER="+address)
	return address
}

// runProgram builds a Go program against this module, and requires it to print something.
func (s *manualShell) runProgram(source string) {
	file := filepath.Join(s.dir, "main.go")
	storetest.Must(s.t, os.WriteFile(file, []byte(source), 0o666))
	if out, err := exec.CommandContext(s.t.Context(), "go", "build", "-o", filepath.Join(s.dir, "bin", "program"), file).CombinedOutput(); err != nil {
		s.t.Fatalf("%v\n%s", err, out)
	}
	if s.run("program") == "" {
		s.t.Error("the program printed nothing")
	}
}

// TestManualCommandsRun runs each page's sh blocks and Go programs in order, among the
// files of testdata/manual. In the quick start, a text block is what the block before it prints.
func TestManualCommandsRun(t *testing.T) {
	serves := regexp.MustCompile(`(?m)^(?:\./)?(?:bin/)?omnigraph (serve [^#&\n]*)`)
	for path, page := range manualPages(t) {
		if blocks(page, "sh") == nil {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			s := newManualShell(t, page)
			placeholders := strings.Fields(s.run("set_up " + filepath.Base(path)))
			var printed string
			for _, block := range fenced.FindAllStringSubmatch(page, -1) {
				switch language, text := block[1], block[2]; {
				case language == "sh":
					if line := serves.FindStringSubmatch(text); line != nil && strings.Contains(text, "localhost:8080") {
						placeholders = append(placeholders, "localhost:8080", s.serve(strings.Fields(line[1])))
					}
					printed = s.run(strings.NewReplacer(placeholders...).Replace(text))
				case language == "go" && strings.HasPrefix(text, "package main") && !testing.Short():
					s.runProgram(text)
				case language == "text" && filepath.Base(path) == "quickstart.md" && printed != text:
					t.Errorf("got:\n%swant:\n%s", printed, text)
				}
			}
		})
	}
}
