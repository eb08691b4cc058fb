package compiler_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/compiler/lint"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata")

// TestScripts runs testdata/*.txt. A step is a line "--- VERB", its input, a
// line "----" and its expected output:
//
//	use         make the input the current schema
//	schema      compile a schema and describe it
//	stored      the same, as one that a graph already has
//	each        compile each line as a schema of its own
//	query       compile every query, or the one named after the verb
//	bind        the first line is a query, and each other line its parameters
//	plan [hard] plan the change from the current schema
//	lint        lint a file of queries
//	mermaid     draw the current schema
func TestScripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no scripts: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			steps := strings.Split(strings.ReplaceAll(string(text), "\r\n", "\n"), "\n--- ")
			s := script{t: t}
			for i, step := range steps[1:] {
				written, want, _ := strings.Cut(step, "\n----\n")
				command, input, _ := strings.Cut(written, "\n")
				got := s.run(command, input)
				if got != want && !*update {
					t.Errorf("--- %s\n---- got\n%s---- want\n%s", written, got, want)
				}
				steps[i+1] = written + "\n----\n" + got
			}
			if *update {
				if err := os.WriteFile(file, []byte(strings.Join(steps, "\n--- ")), 0o644); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}

type script struct {
	t   *testing.T
	cat *catalog.Catalog
	out strings.Builder
}

func (s *script) printf(format string, args ...any) { fmt.Fprintf(&s.out, format+"\n", args...) }

// failed prints an error, if there is one.
func (s *script) failed(err error) bool {
	if err != nil {
		s.printf("%v", err)
	}
	return err != nil
}

func (s *script) must(err error) {
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *script) run(command, input string) string {
	s.out.Reset()
	var err error
	switch verb, argument, _ := strings.Cut(command, " "); verb {
	case "use":
		s.cat, err = compiler.Schema("s.pg", input)
		s.must(err)
	case "schema":
		s.catalog(compiler.Schema("s.pg", input))
	case "stored":
		s.catalog(compiler.StoredSchema("s.pg", input))
	case "each":
		for line := range strings.SplitSeq(input, "\n") {
			s.catalog(compiler.Schema("", line))
		}
	case "query":
		s.queries(input, argument)
	case "bind":
		s.bind(strings.Split(input, "\n"))
	case "plan":
		next, err := compiler.Schema("s.pg", input)
		s.must(err)
		s.plan(migrate.New(s.cat, next, migrate.Options{AllowDataLoss: argument == "hard"}))
	case "lint":
		report := lint.File(s.cat, "q.gq", input)
		for _, r := range report.Results {
			s.json(r)
		}
		report.Results = nil
		s.json(report)
	case "mermaid":
		s.out.WriteString(s.cat.Mermaid())
	default:
		s.t.Fatalf("unknown verb %q", verb)
	}
	return s.out.String()
}

func (s *script) json(v any) {
	encoder := json.NewEncoder(&s.out)
	encoder.SetEscapeHTML(false)
	s.must(encoder.Encode(v))
}

func names(properties []*catalog.Property) []string {
	var all []string
	for _, p := range properties {
		if p == nil {
			p = &catalog.Property{Name: "null"}
		}
		all = append(all, p.Name)
	}
	return all
}

func (s *script) catalog(cat *catalog.Catalog, err error) {
	if s.failed(err) {
		return
	}
	for _, e := range cat.Entities() {
		if e.IsEdge() {
			s.printf("%s %s -> %s %s", e.Key(), e.From.Name, e.To.Name, e.Card)
		} else {
			s.printf("%s key %v", e.Key(), names(e.KeyProps))
		}
		for _, p := range e.Properties {
			line := fmt.Sprint("  ", p.Column, " ", p.Name, ": ", p.Type, " ", p.Metric, p.Analyzer)
			if p.Embed != nil {
				line += " of " + p.Embed.Source.Name + " " + p.Embed.Model
			}
			if e.Indexed(p) {
				line = strings.TrimRight(line, " ") + " indexed"
			}
			s.printf("%s", strings.TrimRight(line, " "))
		}
		for _, columns := range e.Unique {
			s.printf("  unique %v", names(columns))
		}
		for _, r := range e.Ranges {
			s.printf("  range %s %s", r.Property.Name, r)
		}
		for _, c := range e.Checks {
			s.printf("  check %s %s", c.Property.Name, c.Pattern)
		}
	}
}

func (s *script) queries(input, name string) {
	if name != "" {
		s.query(compiler.Query(s.cat, "q.gq", input, strings.Trim(name, `"`)))
		return
	}
	all, err := compiler.Queries(s.cat, "", input)
	s.failed(err)
	for _, c := range all {
		s.query(c.Query, c.Err)
	}
}

func (s *script) query(q *ir.Query, err error) {
	if s.failed(err) {
		return
	}
	s.printf("%s", q.Name)
	for _, st := range q.Mutation {
		if st.Types == nil {
			s.printf("  %s", strings.TrimSpace(ir.VerbNames[st.Verb]+" "+st.Message))
			s.stage(st.Rows, "    ")
			continue
		}
		for _, e := range st.Types {
			s.printf("  %s %s", ir.VerbNames[st.Verb], e.Key())
		}
		for _, a := range st.Set {
			s.printf("    %s = %s", a.Name, ir.Format(a.Value))
		}
		if st.Finder != nil {
			s.printf("    by %v", st.Finder)
		}
		for _, e := range st.Rows.Match.Conditions {
			s.printf("    where %s", ir.Format(e))
		}
	}
	if q.Read != nil {
		s.stage(q.Read, "  ")
	}
	for _, w := range q.Warnings {
		s.printf("  warning %s", w.Summary())
	}
}

func (s *script) stage(r *ir.Stage, indent string) {
	for _, source := range r.Sources {
		s.printf("%sfrom", indent)
		s.stage(source, indent+"  ")
	}
	s.printf("%smatch %s", indent, r.Match)
	for _, c := range r.Columns {
		s.printf("%s%q %s = %s", indent, c.Name, c.Expr.Type(), ir.Format(c.Expr))
	}
	if r.Grouped {
		s.printf("%sgrouped by %v, with %d aggregates", indent, formatted(r.Keys), len(r.Aggregates))
	}
	for _, o := range r.Order {
		s.printf("%sorder %s", indent, o)
	}
	if r.TieBreak != nil {
		s.printf("%sthen %v, ranking %t", indent, formatted(r.TieBreak), r.Ranking() != nil)
	}
	if r.Offset != nil {
		s.printf("%soffset %s", indent, ir.Format(r.Offset))
	}
	if r.Limit != nil {
		s.printf("%slimit %s", indent, ir.Format(r.Limit))
	}
}

func formatted(all []ir.Expr) (texts []string) {
	for _, e := range all {
		texts = append(texts, ir.Format(e))
	}
	return texts
}

func (s *script) bind(lines []string) {
	q, err := compiler.Query(s.cat, "q.gq", lines[0], "")
	s.must(err)
	for _, line := range lines[1:] {
		params, err := ir.DecodeParams([]byte(line))
		if s.failed(err) {
			continue
		}
		if args, err := q.Bind(params); !s.failed(err) {
			s.printf("%s", value.AppendJSON(nil, args.Values))
		}
	}
}

func (s *script) plan(p *migrate.Plan) {
	if s.failed(p.Err()) != !p.Supported {
		s.t.Error("Err and Supported disagree")
	}
	for _, step := range p.Steps {
		if p.Supported {
			s.printf("%s", step.Text)
			s.out.WriteString("  ")
			s.json(step)
		}
	}
	for _, t := range p.Tables {
		switch {
		case t.Old == nil:
			s.printf("new table %s", t.New.Key())
		case t.New == nil:
			s.printf("no table %s", t.Old.Key())
		default:
			s.printf("%s %v from %s %v; dropped %v, reindex %v, reshaped %t, verify %t",
				t.New.Key(), names(t.New.Columns), t.Old.Key(), names(t.Sources), names(t.Dropped), names(t.Reindex), t.Reshaped(), t.Verify)
		}
	}
}
