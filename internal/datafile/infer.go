package datafile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/datafile/jsonscan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Hints settle what files leave open about the graph that they make.
type Hints struct {
	// Links (--link) gives the node type whose keys a column holds, by "Type.header" or
	// "FILE.header". An empty type keeps the column as a property.
	Links map[string]string
	// CreateNodes (--create-nodes) says that endpoints need not be in any file of nodes.
	CreateNodes bool
	// Rejects (--rejects) says that the load will set bad rows aside, so they are passed over.
	Rejects bool
}

// A Plan is a schema that some files fit, and the way to load them under it.
type Plan struct {
	Schema string
	// Mapping holds the options that were given too, so the load needs no others.
	Mapping Mapping
	// Notes say what was decided that the schema does not show.
	Notes []string
	// Doubts are what an option has to settle before the files are loaded. The schema has them as comments.
	Doubts []Fault
	// Origins says where the rows of each type come from, by table key.
	Origins map[string]string
}

// Infer reads every row of sources and proposes a plan. A file that cannot be read,
// or an edge whose ends could be of several types, gives a [Fault] as the error.
func Infer(ctx context.Context, sources []Source, opts Options, hints Hints) (*Plan, error) {
	set, err := opts.settings()
	if err == nil {
		err = set.checkScopes(sources)
	}
	if err != nil {
		return nil, err
	}
	s := &survey{hints: hints, plan: &Plan{Origins: map[string]string{}}}
	s.hints.CreateNodes = hints.CreateNodes || set.mapping.CreateNodes
	for _, src := range sources {
		err := withInput(ctx, src, set, func(in *input) error {
			f := &seenFile{survey: s, name: in.Name, set: in.set, given: in.Type}
			switch s.files = append(s.files, f); in.Format {
			case JSON:
				return f.readJSON(in)
			case CSV, TSV:
				return f.readCSV(in)
			}
			return withColumns(in, func(file columnFile) error { return f.readColumns(ctx, file) })
		})
		if f := (Fault{}); errors.As(err, &f) {
			f.Source = src.Name
			return nil, f
		} else if err != nil {
			return nil, err
		}
	}
	if len(s.types) == 0 {
		return nil, Fault{Message: "the files hold no rows to infer a schema from"}
	}
	s.settleNulls()
	if err := s.relate(); err != nil {
		return nil, err
	}
	return s.propose(), nil
}

// A survey is what files have shown of their types.
type survey struct {
	hints Hints
	files []*seenFile
	types []*seenType
	plan  *Plan
	// isNull says which of nullWords mean null wherever they stand without quotes.
	isNull [firmNullWords]bool
}

// A seenFile is one file, and where each of its columns went.
type seenFile struct {
	*survey
	name, given string // given is the type that an option names
	set         *settings
	header      csvHeader

	flat   *seenType            // of rows that do not name their type
	byVerb map[string]*seenType // by the value of a :TYPE column
	uses   []use
	words  [len(nullWords)]bool // those that it holds
	isJSON bool
}

// A use is one of a file's headers or keys, for one type.
type use struct {
	t      *seenType
	key    string      // by which --map names it
	column *seenColumn // nil if it is left out
}

type seenType struct {
	name   string
	isEdge bool
	rows   int64
	files  []*seenFile
	// declared says that its files or an option call it a node or an edge, so it stays one.
	declared bool
	// ends has what files call the types of an edge's endpoints, and verb the name between them.
	ends triple

	columns []*seenColumn
	ids     [3]*seenColumn // those of the columns that are id, src and dst
	key     *seenColumn
	nodes   [3]*seenType // at src and dst
	created bool         // it has no file, and its nodes come from edges
}

func (s *survey) note(source, format string, args ...any) {
	if text := cmp.Or(source, "the data") + ": " + fmt.Sprintf(format, args...); !slices.Contains(s.plan.Notes, text) {
		s.plan.Notes = append(s.plan.Notes, text)
	}
}

// typeNamed returns the type that is like a new one, or else adds that.
func (f *seenFile) typeNamed(like seenType) *seenType {
	i := slices.IndexFunc(f.types, func(t *seenType) bool {
		return t.isEdge == like.isEdge && t.ends == like.ends && (t.name == like.name || t.isEdge && strings.EqualFold(t.name, like.name))
	})
	if i < 0 {
		i, f.types = len(f.types), append(f.types, &like)
	}
	t := f.types[i]
	if t.declared = t.declared || like.declared; !slices.Contains(t.files, f) {
		t.files = append(t.files, f)
	}
	return t
}

// tableType returns the type of a file of flat rows with the given columns. name, if set,
// is what their content calls it.
func (f *seenFile) tableType(headers []string, name string) (*seenType, error) {
	stem, _ := splitName(f.name)
	kind, _ := cutKind(stem)
	if name = cmp.Or(name, typeNameOf(stem)); f.given != "" {
		kind, name = cutKind(f.given)
		name = typeIdentifier(name)
	}
	if name == "" {
		return nil, faultf(0, "the file's name makes no name for a type; pass --type")
	}
	t := seenType{name: name, declared: kind != "", isEdge: kind == "edge"}
	named, mapped := map[string]bool{}, map[int]bool{}
	for i, h := range headingsOf(headers) {
		to, isMapped := f.renamed(name, i, headers[i])
		named[fold(to)] = true
		if isMapped || h.role == roleStart || h.role == roleEnd {
			mapped[cmp.Or(roleColumn(h.role), implicitColumn(to))] = true
		}
	}
	has := func(a, b string) bool {
		return (named[a] || mapped[catalog.SrcColumn]) && (named[b] || mapped[catalog.DstColumn])
	}
	t.isEdge = t.isEdge || kind == "" && (has("from", "to") || has("src", "dst") || has("source", "target"))
	f.flat = f.typeNamed(t)
	return f.flat, nil
}

func roleColumn(role string) int {
	return map[string]int{roleStart: catalog.SrcColumn, roleEnd: catalog.DstColumn}[role]
}

// renamed applies --map to the ith header, or with a negative i to a key.
func (f *seenFile) renamed(typeName string, i int, header string) (to string, ok bool) {
	if i >= 0 {
		if to, ok = f.set.renamed(typeName, position(i)); ok {
			return to, true
		}
	}
	return f.set.renamed(typeName, header)
}

// tableColumns returns the column of each header, or nil for one that is left out.
func (f *seenFile) tableColumns(t *seenType, headers []string) []*seenColumn {
	columns, count := make([]*seenColumn, len(headers)), map[string]int{}
	for _, text := range headers {
		count[fold(text)]++
	}
	for i, h := range headingsOf(headers) {
		key := headers[i]
		if key == "" || count[fold(key)] > 1 {
			key = position(i)
		}
		name, mapped := f.renamed(t.name, i, headers[i])
		switch {
		case mapped:
		case h.role == roleIgnore, h.role == roleType, headers[i] == "" && f.set.columns != nil:
			continue
		case h.role == roleID:
			name = cmp.Or(h.name, "id")
		case roleColumn(h.role) != 0:
			name = endNames[roleColumn(h.role)]
		default:
			name = cmp.Or(h.name, key)
		}
		if name != "" {
			columns[i] = t.column(name, columns)
			columns[i].declare(h, mapped)
		}
		f.uses = append(f.uses, use{t, key, columns[i]})
	}
	return columns
}

var endNames = [...]string{"id", "from", "to"}

// column returns the column with a name, other than those that are taken.
func (t *seenType) column(name string, taken []*seenColumn) *seenColumn {
	for _, c := range t.columns {
		if fold(c.name) == fold(name) && c.role != roleEnvelope && !slices.Contains(taken, c) {
			return c
		}
	}
	c := newSeenColumn(name)
	if !t.isEdge {
		mayBeFirst := !slices.ContainsFunc(t.columns, func(c *seenColumn) bool {
			return c.role != roleEnvelope && fold(c.name) != "id" && c.name != position(0)
		})
		c.watchKeys(mayBeFirst || keyRank(t.name, name) > 0, isOwnID(t.name, name))
	}
	t.columns = append(t.columns, c)
	return c
}

// roleEnvelope is the role of the from and to of a JSON record that names its type.
const roleEnvelope = "envelope"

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

// A jsonSurvey reads one JSON file.
type jsonSurvey struct {
	*seenFile
	byKey map[*seenType]map[string]*seenColumn // nil for what --map drops
}

func (f *seenFile) readJSON(in *input) error {
	isArray, j := opensArray(in.text.buf), jsonSurvey{f, map[*seenType]map[string]*seenColumn{}}
	f.isJSON = true
	return in.text.eachChunk(jsonscan.Cut, func(c chunk) (failed error) {
		eachRecord(c, isArray, func(r *jsonscan.Record, line int64, err error) bool {
			if err != nil {
				failed = f.badRow(line, err, r != nil && !isArray)
				return failed == nil
			}
			if e := envelopeOf(r); e.certain() {
				failed = j.envelope(&e, r.Data, line)
				return failed == nil
			}
			if f.flat == nil {
				if _, failed = f.tableType(names(r.Members, func(m jsonscan.Member) string { return string(m.Key) }), ""); failed != nil {
					return false
				}
			}
			j.members(f.flat, r.Members)
			return true
		})
		return failed
	})
}

// badRow returns the fault of a row that cannot be read, unless the load will set such rows aside.
func (f *seenFile) badRow(line int64, err error, confined bool) error {
	if confined && f.hints.Rejects {
		return nil
	}
	return Fault{Line: line, Message: err.Error(), Confined: confined}
}

func (j jsonSurvey) envelope(e *envelope, data []jsonscan.Member, line int64) error {
	name := e.node
	if e.edge != nil {
		name = e.edge
	}
	identifier := typeIdentifier(string(name.Text))
	if name.Kind != jsonscan.String || identifier == "" {
		return j.badRow(line, fmt.Errorf("expected the name of a type, got %s", describeJSON(*name)), true)
	}
	t := j.typeNamed(seenType{name: identifier, isEdge: e.edge != nil, declared: true})
	for col, id := range e.ids {
		switch {
		case id == nil || !t.isEdge && col != catalog.IDColumn:
			continue
		case t.ids[col] != nil:
		case col == catalog.IDColumn:
			t.ids[col] = t.column("id", nil)
		default:
			t.ids[col] = newSeenColumn(endNames[col])
			t.ids[col].role, t.columns = roleEnvelope, append(t.columns, t.ids[col])
		}
		t.ids[col].seeJSON(*id, j.set)
	}
	j.members(t, data)
	return nil
}

func (j jsonSurvey) members(t *seenType, members []jsonscan.Member) {
	if t.rows++; j.byKey[t] == nil {
		j.byKey[t] = map[string]*seenColumn{}
	}
	for _, m := range members {
		c, known := j.byKey[t][string(m.Key)]
		if !known {
			key := string(m.Key)
			if name, mapped := j.renamed(t.name, -1, key); name != "" || !mapped {
				c = t.column(name, nil)
				c.declare(heading{}, mapped)
			}
			j.byKey[t][key], j.uses = c, append(j.uses, use{t, key, c})
		}
		if c != nil {
			c.seeJSON(m.Value, j.set)
		}
	}
}

func (f *seenFile) readColumns(ctx context.Context, file columnFile) error {
	t, err := f.tableType(names(file.columns(), columnName), "")
	if err != nil {
		return err
	}
	all := f.set.expand(t.name, file.columns(), func(name string) bool { _, mapped := f.set.renamed(t.name, name); return mapped })
	var read []fileColumn
	var columns []*seenColumn
	for i, c := range f.tableColumns(t, names(all, columnName)) {
		if c != nil {
			c.seeDeclaredType(all[i])
			read, columns = append(read, all[i]), append(columns, c)
		}
	}
	for group, err := range file.groups(read) {
		if err == nil {
			err = group.scan(func(cursors []cursor) bool {
				t.rows++
				for i, c := range columns {
					c.seeCell(cursors[i], read[i], f.set)
				}
				return ctx.Err() == nil
			})
		}
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return file.unreadable(0, err)
		}
	}
	return nil
}
