// Package embedfile adds, renews and removes the vectors in a JSONL file of
// nodes, with no graph. Lines that it does not change pass through as they are,
// and in the others every member keeps its place and its spelling.
package embedfile

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
)

// Lines are held until so many need a vector, or until they are this long.
const (
	batchTexts = 512
	batchBytes = 16 << 20
)

// Spec says which properties hold vectors, and of which others.
type Spec struct {
	Dimension int             `json:"dimension" yaml:"dimension"`
	Types     map[string]Type `json:"types" yaml:"types"`
}

// Type is the part of a [Spec] for one node type.
type Type struct {
	Target string   `json:"target" yaml:"target"`
	Fields []string `json:"fields" yaml:"fields"`
}

// Check refuses a spec that could embed nothing.
func (s Spec) Check() error {
	if s.Dimension <= 0 || len(s.Types) == 0 {
		return errors.New("give a dimension above zero, and types")
	}
	for name, t := range s.Types {
		if t.Target == "" || len(t.Fields) == 0 {
			return fmt.Errorf("give the type %s a target and fields", name)
		}
	}
	return nil
}

// Mode says what happens to the chosen rows.
type Mode string

// The modes.
const (
	FillMissing     Mode = "fill_missing"
	ReembedSelected Mode = "reembed_selected"
	ReembedAll      Mode = "reembed_all"
	Clean           Mode = "clean"
)

// Selector chooses the rows, of one type or of any, in which a property has a value.
type Selector struct{ Type, Field, Value string }

// ParseSelector reads "Type:field=value" or "field=value".
func ParseSelector(text string) (Selector, error) {
	field, value, ok := strings.Cut(text, "=")
	typeName, field, typed := strings.Cut(field, ":")
	if !typed {
		typeName, field = "", typeName
	}
	s := Selector{strings.TrimSpace(typeName), strings.TrimSpace(field), strings.TrimSpace(value)}
	if !ok || s.Field == "" {
		return s, errors.New("write FIELD=VALUE or TYPE:FIELD=VALUE")
	}
	return s, nil
}

// Job describes one pass over a file.
type Job struct {
	Spec Spec
	Mode Mode
	// A row is chosen if it is of one of Types and matches one of Selectors, where there are any.
	Types     []string
	Selectors []Selector
	// Embedder is not needed to clean.
	Embedder omnigraph.Embedder
}

// Counts say what a job did.
type Counts struct {
	Rows     int `json:"rows"`
	Selected int `json:"selected_rows"`
	Embedded int `json:"embedded_rows"`
	Cleaned  int `json:"cleaned_rows"`
}

// pass is a job under way.
type pass struct {
	Job
	Counts
	name    string   // of the file
	lines   [][]byte // not yet written
	size    int
	waiting []*node // those of the lines that need a vector
}

// node is a parsed line that is going to change.
type node struct {
	record, data object
	target, text string
	line         int // in pass.lines
	number       int // of its line in the file
}

// Run copies r, a text from [textenc.NewReader], to w with the job's changes.
// The name places faults.
func (j Job) Run(ctx context.Context, w io.Writer, r io.Reader, name string) (Counts, error) {
	p, out := &pass{Job: j, name: name}, bufio.NewWriter(w)
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, datafile.MaxRecord)
	number := 1
	for ; lines.Scan(); number++ {
		if err := p.take(bytes.Clone(bytes.TrimSpace(lines.Bytes())), number); err != nil {
			return p.Counts, fmt.Errorf("%s:%d: %w", name, number, err)
		}
		if len(p.waiting) >= batchTexts || p.size >= batchBytes {
			if err := p.flush(ctx, out); err != nil {
				return p.Counts, err
			}
		}
	}
	if err := lines.Err(); err != nil {
		return p.Counts, fmt.Errorf("%s:%d: %w", name, number, err)
	}
	err := p.flush(ctx, out)
	return p.Counts, err
}

func (p *pass) take(line []byte, number int) error {
	if len(line) == 0 {
		return nil
	}
	if bad := textenc.Check(line); bad != nil {
		return errors.New(bad.Message)
	}
	p.lines, p.size = append(p.lines, line), p.size+len(line)
	if bytes.HasPrefix(line, []byte("//")) {
		return nil
	}
	p.Rows++
	record, err := parseObject(line)
	if err != nil {
		return err
	}
	var typeName string
	if json.Unmarshal(record.get("type"), &typeName) != nil || typeName == "" {
		return nil // an edge
	}
	data, err := parseObject(record.get("data"))
	if err != nil {
		return fmt.Errorf(`"data": %w`, err)
	}
	if !p.chooses(typeName, data) {
		return nil
	}
	p.Selected++
	t, specified := p.Spec.Types[typeName]
	n := &node{record: record, data: data, target: t.Target, line: len(p.lines) - 1, number: number}
	switch vector := data.get(t.Target); {
	case !specified, p.Mode == Clean && vector == nil, p.Mode == FillMissing && holdsItems(vector):
	case p.Mode == Clean:
		p.Cleaned++
		p.lines[n.line] = n.with(nil)
	default:
		n.text = textOf(typeName, data, t.Fields)
		p.waiting = append(p.waiting, n)
	}
	return nil
}

func (p *pass) chooses(typeName string, data object) bool {
	matches := func(s Selector) bool {
		value := data.get(s.Field)
		return (s.Type == "" || s.Type == typeName) && value != nil && plain(value) == s.Value
	}
	return (len(p.Types) == 0 || slices.Contains(p.Types, typeName)) && (len(p.Selectors) == 0 || slices.ContainsFunc(p.Selectors, matches))
}

func (p *pass) flush(ctx context.Context, out *bufio.Writer) error {
	if len(p.waiting) > 0 {
		texts := make([]string, len(p.waiting))
		for i, n := range p.waiting {
			texts[i] = n.text
		}
		vectors, err := p.Embedder.Embed(ctx, omnigraph.EmbedRequest{Texts: texts, Dim: p.Spec.Dimension})
		if i := embedding.Refused(err, texts); i >= 0 {
			return fmt.Errorf("%s:%d: %w", p.name, p.waiting[i].number, err)
		} else if err != nil {
			return err
		}
		for i, n := range p.waiting {
			vector, err := json.Marshal(vectors[i])
			if err != nil {
				return err
			}
			p.lines[n.line] = n.with(vector)
		}
		p.Embedded += len(texts)
	}
	for _, line := range p.lines {
		if _, err := out.Write(append(line, '\n')); err != nil {
			return err
		}
	}
	p.lines, p.size, p.waiting = nil, 0, nil
	return errors.Join(out.Flush(), ctx.Err())
}

// with returns the node's line with a vector, or with none.
func (n *node) with(vector json.RawMessage) []byte {
	return n.record.with("data", n.data.with(n.target, vector))
}

// textOf gives the text that the Rust implementation embeds, so that the vectors of both are alike.
func textOf(typeName string, data object, fields []string) string {
	text := "type: " + typeName
	for _, field := range fields {
		if value := plain(data.get(field)); value != "" {
			text += "\n" + field + ": " + value
		}
	}
	return text
}
