package datafile

import (
	"context"
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/jsonscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/parquetscan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Infer reads every row of sources and proposes the text of a schema that they
// fit. What it could not settle, it says in comments. A file that cannot be
// read gives a [Fault] as the error.
func Infer(ctx context.Context, sources []Source, opts Options) (string, error) {
	set, err := opts.settings()
	if err != nil {
		return "", err
	}
	s := &survey{set: set}
	for _, src := range sources {
		err := withInput(ctx, src, set, func(in *input) error {
			switch in.Format {
			case JSON:
				return s.readJSON(in)
			case Parquet:
				return withParquet(in, func(f *parquetscan.File) error { return s.readParquet(ctx, in, f) })
			}
			return s.readCSV(in)
		})
		if f := (Fault{}); errors.As(err, &f) {
			f.Source = src.Name
			return "", f
		} else if err != nil {
			return "", err
		}
	}
	if len(s.types) == 0 {
		return "", Fault{Message: "the files hold no rows to infer a schema from"}
	}
	return s.propose(), nil
}

// A survey is what files have shown of their types.
type survey struct {
	set   *settings
	types []*seenType
}

type seenType struct {
	name    string
	isEdge  bool
	rows    int64
	columns []*seenColumn
	ids     [3]*seenColumn         // id, src and dst, where rows have them
	byKey   map[string]*seenColumn // nil for what --map drops
}

func (s *survey) typeNamed(name string, isEdge bool) *seenType {
	for _, t := range s.types {
		if t.isEdge == isEdge && (t.name == name || isEdge && strings.EqualFold(t.name, name)) {
			return t
		}
	}
	t := &seenType{name: name, isEdge: isEdge, byKey: map[string]*seenColumn{}}
	s.types = append(s.types, t)
	return t
}

// tableType returns the type of a file of flat rows with the given columns.
func (s *survey) tableType(in *input, headers []string) (*seenType, error) {
	kind, name := cutKind(in.Type)
	if in.Type == "" {
		stem, _ := splitName(in.Name)
		kind, name = cutKind(stem)
		name = singular(unnumbered(name))
	}
	if name = typeIdentifier(name); name == "" {
		return nil, faultf(0, "the file's name makes no name for a type; pass --type")
	}
	has := func(col int) bool {
		return slices.ContainsFunc(headers, func(h string) bool {
			h, _ = s.set.renamed(name, h)
			return implicitColumn(h) == col
		})
	}
	return s.typeNamed(name, kind != "node" && has(catalog.SrcColumn) && has(catalog.DstColumn)), nil
}

// column returns the column that a header or a key names, or nil if --map
// drops it.
func (s *survey) column(t *seenType, key string) *seenColumn {
	c, known := t.byKey[key]
	if known {
		return c
	}
	name, mapped := s.set.renamed(t.name, key)
	switch col := implicitColumn(name); {
	case mapped && name == "":
	case col == catalog.IDColumn || col > 0 && t.isEdge && (t.ids[col] == nil || fold(t.ids[col].name) == fold(name)):
		c = t.idColumn(col, name)
	default:
		if i := slices.IndexFunc(t.columns, func(c *seenColumn) bool { return fold(c.name) == fold(name) }); i >= 0 {
			c = t.columns[i]
		} else {
			c = newSeenColumn(name, !t.isEdge && (len(t.columns) == 0 || keyRank(t.name, name) > 0))
			t.columns = append(t.columns, c)
		}
	}
	t.byKey[key] = c
	return c
}

func (t *seenType) idColumn(col int, name string) *seenColumn {
	if t.ids[col] == nil {
		t.ids[col] = newSeenColumn(name, !t.isEdge)
		t.ids[col].isEndpoint = col != catalog.IDColumn
	}
	return t.ids[col]
}

// eachChunk visits the chunks that are left, until one gives an error.
func (c *chunker) eachChunk(cut func([]byte) int, visit func(chunk) error) error {
	for {
		next, err := c.next(cut)
		if err != nil {
			return err
		}
		if fault := next.check(); fault != nil {
			return *fault
		}
		if err := visit(next); err != nil || next.last {
			return err
		}
		next.release()
	}
}

func (s *survey) readJSON(in *input) error {
	isArray := opensArray(in.text.buf)
	var flat *seenType
	return in.text.eachChunk(jsonscan.Cut, func(c chunk) (failed error) {
		eachRecord(c, isArray, func(r *jsonscan.Record, line int64, err error) bool {
			if err != nil {
				failed = faultf(line, "%v", err)
				return false
			}
			if e := envelopeOf(r); e.certain() {
				failed = s.envelope(&e, r.Data, line)
				return failed == nil
			}
			if flat == nil {
				if flat, failed = s.tableType(in, names(r.Members, func(m jsonscan.Member) string { return string(m.Key) })); failed != nil {
					return false
				}
			}
			s.members(flat, r.Members)
			return true
		})
		return failed
	})
}

func (s *survey) envelope(e *envelope, data []jsonscan.Member, line int64) error {
	name := e.node
	if e.edge != nil {
		name = e.edge
	}
	identifier := typeIdentifier(string(name.Text))
	if name.Kind != jsonscan.String || identifier == "" {
		return faultf(line, "expected the name of a type, got %s", describeJSON(*name))
	}
	t := s.typeNamed(identifier, e.edge != nil)
	for col, id := range e.ids {
		if id != nil && (t.isEdge || col == catalog.IDColumn) {
			t.idColumn(col, []string{"id", "from", "to"}[col]).seeJSON(*id, s.set.typedStyle())
		}
	}
	s.members(t, data)
	return nil
}

func (s *survey) members(t *seenType, members []jsonscan.Member) {
	t.rows++
	for _, m := range members {
		if c := s.column(t, string(m.Key)); c != nil {
			c.seeJSON(m.Value, s.set.typedStyle())
		}
	}
}

// headerScore counts the filled cells of a row that holds some word and is as
// wide as the one below.
func headerScore(cells []string, widthBelow int) int {
	if len(cells) != widthBelow {
		return 0
	}
	score := 0
	for _, cell := range cells {
		if cell != "" {
			score++
		}
	}
	if !slices.ContainsFunc(cells, func(cell string) bool { r, _ := utf8.DecodeRuneInString(cell); return unicode.IsLetter(r) }) {
		return 0
	}
	// The index that a data frame saves has values and no header.
	if cells[0] == "" && score == len(cells)-1 {
		score++
	}
	return score
}

func (s *survey) readCSV(in *input) error {
	h, err := readHeader(in, s.set, headerScore)
	if err != nil {
		return err
	}
	t, err := s.tableType(in, h.names)
	if err != nil {
		return err
	}
	columns, all := make([]*seenColumn, len(h.names)), make([]int, len(h.names))
	for i, name := range h.names {
		if all[i] = i; name != "" {
			columns[i] = s.column(t, name)
		}
	}
	styles, allQuoted := h.sample(in.text, s.set.style, all, all)
	return in.text.eachChunk(h.cut, func(c chunk) error {
		var scanner csvscan.Scanner
		for scanner.Reset(c.text, h.delimiter, c.line); scanner.More(); {
			line := scanner.Line()
			cells, err := scanner.Row()
			if err != nil {
				return faultf(line, "%v", err)
			}
			if isBlank(cells, allQuoted) {
				continue
			}
			t.rows++
			for i, cell := range cells[:min(len(cells), len(columns))] {
				if s.set.isNull(cell.Text) {
					continue
				}
				if columns[i] == nil && h.names[i] == "" {
					columns[i] = s.column(t, position(i))
				}
				if columns[i] != nil {
					columns[i].seeText(cell.Text, styles[i])
				}
			}
		}
		return nil
	})
}

func (s *survey) readParquet(ctx context.Context, in *input, f *parquetscan.File) error {
	t, err := s.tableType(in, parquetNames(f))
	if err != nil {
		return err
	}
	var read []int
	var columns []*seenColumn
	for i, declared := range f.Columns {
		if c := s.column(t, declared.Name); c != nil {
			c.seeParquetType(declared)
			read, columns = append(read, i), append(columns, c)
		}
	}
	for group := range f.GroupRows() {
		err := f.Scan(group, read, func(cursors []*parquetscan.Cursor) bool {
			t.rows++
			for i, c := range columns {
				c.seeParquet(cursors[i])
			}
			return ctx.Err() == nil
		})
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return unreadableParquet(0, err)
		}
	}
	return nil
}
