package acceptance

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/cli"
	"github.com/omnigraph-go/omnigraph/internal/cli/shell"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

type step struct {
	line   int
	words  []string
	body   string
	expect *step
}

func parse(text string) ([]*step, error) {
	var steps []*step
	current := &step{}
	for i, line := range slices.Collect(strings.Lines(text)) {
		header, isHeader := strings.CutPrefix(line, "--- ")
		if !isHeader {
			if !strings.HasPrefix(line, "#") {
				current.body += line
			}
			continue
		}
		words, err := shell.Statement(header).Words()
		if err != nil || len(words) == 0 || words[0] == "expect" && (len(steps) == 0 || len(words) == 1) {
			return nil, fmt.Errorf("%d: %w", i+1, cmp.Or(err, errors.New("not a step")))
		}
		if current = (&step{line: i + 1, words: words}); words[0] == "expect" {
			steps[len(steps)-1].expect = current
		} else {
			steps = append(steps, current)
		}
	}
	return steps, nil
}

// run is one pass through a case.
type run struct {
	ctx      context.Context
	site     site
	dir      string
	optimize bool
	marks    map[string]string
}

type outcome struct {
	code           int
	stdout, stderr string
}

func (r run) cli(args ...string) outcome {
	if args[0] != "init" {
		args = slices.Concat(args, r.site.address(args), []string{"--yes"})
	}
	var stdout, stderr bytes.Buffer
	code := cli.Run(r.ctx, args, cli.Streams{In: strings.NewReader(""), Out: &stdout, Err: &stderr})
	// A case's name is in its paths, and must not pass for an expected word.
	unnamed := strings.NewReplacer(r.site.uri, "GRAPH", r.dir, "DIR")
	return outcome{code, unnamed.Replace(stdout.String()), unnamed.Replace(stderr.String())}
}

func (r run) all(steps []*step) error {
	for _, s := range steps {
		if err := r.step(s); err != nil {
			return fmt.Errorf("%d: %w", s.line, err)
		}
	}
	if err := r.cli("verify").check(nil); err != nil {
		return fmt.Errorf("end: verify: %w", err)
	}
	return nil
}

func (r run) step(s *step) error {
	verb, args := s.words[0], slices.Clone(s.words[1:])
	for name, commit := range r.marks {
		for i, arg := range args {
			args[i] = strings.ReplaceAll(arg, "{"+name+"}", commit)
		}
	}
	file := filepath.Join(r.dir, "step"+strconv.Itoa(s.line))
	switch verb {
	case "schema":
		args = []string{"init", "--schema", file, r.site.uri}
	case "load":
		file += ".jsonl"
		args = append([]string{"load", "--data", file, "--mode"}, args...)
	case "apply":
		args = append([]string{"schema", "apply", "--schema", file}, args...)
	case "query", "mutate":
		args = append([]string{verb, "-e", s.body, "--json"}, args...)
	case "mark":
		return r.mark(args[0], args[1:])
	case "run":
	default:
		return fmt.Errorf("unknown step %q", verb)
	}
	if slices.Contains(args, file) {
		if err := os.WriteFile(file, []byte(s.body), 0o666); err != nil {
			return err
		}
	}
	if verb == "query" && r.optimize {
		if err := r.cli("optimize").check(nil); err != nil {
			return fmt.Errorf("optimize: %w", err)
		}
	}
	o := r.cli(args...)
	// An expectation names a marked commit as a step does.
	for name, commit := range r.marks {
		o.stdout, o.stderr = strings.ReplaceAll(o.stdout, commit, "{"+name+"}"), strings.ReplaceAll(o.stderr, commit, "{"+name+"}")
	}
	return o.check(s.expect)
}

func (r run) mark(name string, flags []string) error {
	o := r.cli(append([]string{"commit", "list", "--json"}, flags...)...)
	var list api.CommitListOutput
	if err := cmp.Or(o.check(nil), json.Unmarshal([]byte(o.stdout), &list)); err != nil {
		return err
	}
	r.marks[name] = slices.MaxFunc(list.Commits, func(a, b api.Commit) int { return cmp.Compare(a.CreatedAt, b.CreatedAt) }).ID
	return nil
}

func (o outcome) check(expect *step) error {
	kind, words := "success", []string(nil)
	if expect != nil {
		kind, words = expect.words[1], expect.words[2:]
	}
	printed := strings.TrimSpace(o.stdout + o.stderr)
	if (o.code != 0) != (kind == "error") {
		return fmt.Errorf("exit %d: %s", o.code, printed)
	}
	switch kind {
	case "success":
	case "error", "text":
		fold := func(s string) string { return strings.ReplaceAll(strings.ToLower(s), "_", "") }
		for _, word := range words {
			if !strings.Contains(fold(printed), fold(word)) {
				return fmt.Errorf("%q is not in: %s", word, printed)
			}
		}
	case "affected":
		var out api.MutateOutput
		if err := json.Unmarshal([]byte(o.stdout), &out); err != nil {
			return err
		}
		if got, want := fmt.Sprint(out.Nodes, out.Edges), strings.Join(words, " "); got != want {
			return fmt.Errorf("affected %s, want %s", got, want)
		}
	case "rows", "ordered":
		return compareRows(o.stdout, expect.body, kind == "ordered")
	default:
		return fmt.Errorf("unknown expectation %q", kind)
	}
	return nil
}

func compareRows(answer, expected string, ordered bool) error {
	var out struct {
		Columns []string
		Rows    []map[string]any
		Count   int `json:"row_count"`
	}
	if err := decode(answer, &out); err != nil {
		return err
	}
	var got, want []string
	for _, row := range out.Rows {
		cells := make([]any, len(out.Columns))
		for i, column := range out.Columns {
			var ok bool
			if cells[i], ok = row[column]; !ok {
				return fmt.Errorf("the row %v lacks the column %s", row, column)
			}
		}
		got = append(got, canonical(cells))
	}
	for line := range strings.Lines(expected) {
		if strings.TrimSpace(line) == "" {
			continue
		}
		var cells []any
		if err := decode(line, &cells); err != nil {
			return err
		}
		want = append(want, canonical(cells))
	}
	if !ordered {
		slices.Sort(got)
		slices.Sort(want)
	}
	if !slices.Equal(got, want) || out.Count != len(want) {
		return fmt.Errorf("got rows %v (%d), want %v", got, out.Count, want)
	}
	return nil
}

func decode(text string, v any) error {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	return decoder.Decode(v)
}

// canonical keeps integers exact, makes 2.0 equal 2, and compares other floats to six digits.
func canonical(v any) string {
	switch v := v.(type) {
	case []any:
		items := make([]string, len(v))
		for i, item := range v {
			items[i] = canonical(item)
		}
		return "[" + strings.Join(items, ",") + "]"
	case json.Number:
		f, err := v.Float64()
		switch {
		case err != nil || !strings.ContainsAny(v.String(), ".eE"):
			return v.String()
		case f == 0:
			return "0"
		case f == math.Trunc(f):
			return strconv.FormatFloat(f, 'f', 0, 64)
		}
		return fmt.Sprintf("%#.6g", f)
	}
	return fmt.Sprintf("%#v", v)
}
