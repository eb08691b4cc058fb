package load

import (
	"cmp"
	"context"
	"slices"
	"sort"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// places remembers where each row of a table came from, as runs of rows on
// evenly spaced lines. A file with one row a line costs one run.
type places []run

type run struct {
	position     int64 // of its first row
	source       string
	line, stride int64
}

func (r run) lineOf(position int64) int64 { return r.line + (position-r.position)*r.stride }

func (p *places) add(position int64, source string, lines []int64) {
	for _, line := range lines {
		var last *run
		if n := len(*p); n > 0 && (*p)[n-1].source == source {
			last = &(*p)[n-1]
		}
		switch {
		case last != nil && position == last.position+1:
			last.stride = line - last.line
		case last == nil || last.lineOf(position) != line:
			*p = append(*p, run{position: position, source: source, line: line})
		}
		position++
	}
}

func (p places) of(position int64) (source string, line int64) {
	r := p[sort.Search(len(p), func(i int) bool { return p[i].position > position })-1]
	return r.source, r.lineOf(position)
}

// locate gives each violation the place of the last loaded row that it concerns,
// if there is one. It runs only on failure, so it can afford a scan.
func (l *Load) locate(ctx context.Context, violations []stage.Violation) error {
	for e, in := range l.tables {
		wanted := map[string]map[string][]*stage.Violation{} // by column and value
		for i := range violations {
			v, name := &violations[i], "id"
			if v.Entity == nil || v.Entity.Key() != e.Key() {
				continue
			}
			if v.Rule == stage.Cardinality {
				name = "src"
			}
			if wanted[name] == nil {
				wanted[name] = map[string][]*stage.Violation{}
			}
			wanted[name][v.ID] = append(wanted[name][v.ID], v)
		}
		for name, byValue := range wanted {
			if err := in.locate(ctx, name, byValue); err != nil {
				return err
			}
		}
	}
	sortByPlace(violations, nil)
	return nil
}

func (in *input) locate(ctx context.Context, column string, byValue map[string][]*stage.Violation) error {
	staged, err := in.rows.Staged()
	if err != nil {
		return err
	}
	var position int64
	for batch, err := range staged.Scan(ctx, &dataset.ReadOptions{Columns: []string{column}}) {
		if err != nil {
			return err
		}
		values := batch.Column(0).(*array.String)
		for i := range values.Len() {
			for _, v := range byValue[values.Value(i)] {
				v.Source, v.Line = in.places.of(position)
			}
			position++
		}
	}
	return nil
}

// sortByPlace orders violations by file, in the order of sources if given, and then by line.
func sortByPlace(violations []stage.Violation, sources []datafile.Source) {
	rank := func(v stage.Violation) int {
		return slices.IndexFunc(sources, func(s datafile.Source) bool { return s.Name == v.Source })
	}
	slices.SortStableFunc(violations, func(a, b stage.Violation) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Source, b.Source), cmp.Compare(a.Line, b.Line))
	})
}
