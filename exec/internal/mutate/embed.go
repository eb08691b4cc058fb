package mutate

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/embedded"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// Embed sets the embedder, which may be nil, and makes the vectors of the constant texts
// that @embed properties are to follow. It is called before the write queues for its
// tables, so that other writes need not wait for the provider. Computed texts are
// embedded as the mutation runs.
func (m *Mutation) Embed(ctx context.Context, embedder embedding.Embedder) error {
	m.memo = &embedded.Memo{Embedder: embedder}
	texts := map[*catalog.Property][]string{}
	for _, s := range m.Query.Mutation {
		// An upsert often finds the text that it gives, and then needs no vector.
		for i := 0; i < len(s.Types) && embedder != nil && s.Verb != ir.Upsert; i++ {
			for _, p := range s.Types[i].Properties {
				if p.Embed == nil {
					continue
				}
				source, _ := assignment(s, p.Embed.Source)
				vector, given := assignment(s, p)
				if given && (s.Verb != ir.Insert || vector.Column >= 0 || m.Args.Value(vector.Value) != nil) {
					continue
				}
				if text, _ := m.Args.Value(source.Value).(string); text != "" {
					texts[p] = append(texts[p], text)
				}
			}
		}
	}
	for p, some := range texts {
		// A refusal comes again when the statement runs, and is then reported with its row.
		if _, err := m.memo.Vectors(ctx, p, some); err != nil && embedding.RefusalIn(err) == nil {
			return err
		}
	}
	return nil
}

func assignment(s *ir.Statement, p *catalog.Property) (ir.Assignment, bool) {
	if i := slices.IndexFunc(s.Set, func(a ir.Assignment) bool { return a.Name == p.Name }); i >= 0 {
		return s.Set[i], true
	}
	return ir.Assignment{}, false
}

// embedTexts returns the vectors of some texts, which are to be stored or else searched with.
func (m *Mutation) embedTexts(ctx context.Context, p *catalog.Property, texts []string, stored bool) ([][]float32, error) {
	if !stored {
		return access.Embed(ctx, m.memo.Embedder, p, texts, embedding.Query)
	}
	return m.memo.Vectors(ctx, p, texts)
}

// vectorsOf returns the vectors of some rows' texts. id gives the ID of one of those rows.
func (r *run) vectorsOf(e *catalog.Entity, p *catalog.Property, texts []string, id func(i int) string) ([][]float32, error) {
	vectors, err := r.memo.Vectors(r.ctx, p, texts)
	if i := embedding.Refused(err, texts); i >= 0 {
		return nil, &stage.ViolationError{Violations: []stage.Violation{embedded.Refusal(e, p, id(i), err)}}
	}
	return vectors, err
}

// renew embeds again the texts that some rows change beside a vector which they give unchanged.
func (r *run) renew(e *catalog.Entity, rows *stage.Rows, targets []uint64) (*stage.Rows, error) {
	if r.memo.Embedder == nil {
		return rows, nil
	}
	return (&embedded.Renewer{Area: r.area, Embedder: r.memo}).Renew(r.ctx, e, rows, targets)
}

// givesVector reports whether a statement sets an @embed property itself.
func givesVector(s *ir.Statement, e *catalog.Entity) bool {
	return slices.ContainsFunc(e.Properties, func(p *catalog.Property) bool {
		if p.Embed == nil {
			return false
		}
		_, given := assignment(s, p)
		return given
	})
}

// embedNew gives each new row the vectors that it lacks. With no embedder an optional
// vector stays null.
func (r *run) embedNew(e *catalog.Entity, rows [][]any) error {
	for _, p := range e.Properties {
		if p.Embed == nil || r.memo.Embedder == nil && p.Type.Nullable {
			continue
		}
		var texts []string
		var lacking [][]any
		for _, row := range rows {
			if text, _ := row[p.Embed.Source.Column].(string); text != "" && row[p.Column] == nil {
				texts, lacking = append(texts, text), append(lacking, row)
			}
		}
		vectors, err := r.vectorsOf(e, p, texts, func(i int) string { return fmt.Sprint(lacking[i][catalog.IDColumn]) })
		if err != nil {
			return err
		}
		for i, vector := range vectors {
			lacking[i][p.Column] = vector
		}
	}
	return nil
}

// embedChanged brings up to date, in columns, each vector whose text the statement sets
// without setting the vector. With no embedder it refuses to leave a vector standing for a
// text that its row no longer has.
func (w *write) embedChanged(e *catalog.Entity, old arrow.RecordBatch, columns []arrow.Array) error {
	for _, p := range e.Properties {
		if _, given := assignment(w.s, p); p.Embed == nil || given || columns[p.Embed.Source.Column] == old.Column(p.Embed.Source.Column) {
			continue
		}
		sources, vectors := columns[p.Embed.Source.Column], make([]any, old.NumRows())
		var texts []string
		var stale []int
		for i := range vectors {
			text, _ := column.Value(sources, i).(string)
			had := old.Column(p.Column).IsValid(i)
			switch {
			case text == "":
			case had && diff.SameValue(sources, i, old.Column(p.Embed.Source.Column), i):
				vectors[i] = column.Value(old.Column(p.Column), i)
			case w.memo.Embedder != nil:
				texts, stale = append(texts, text), append(stale, i)
			case had:
				return fault.New(fault.Invalid, "%s.%s is the embedding of %s, which this update changes: set %s too, since %w",
					e.Name, p.Name, p.Embed.Source.Name, p.Name, embedding.ErrNotConfigured)
			}
		}
		made, err := w.vectorsOf(e, p, texts, func(i int) string { return old.Column(catalog.IDColumn).ValueStr(stale[i]) })
		if err != nil {
			return err
		}
		for i, vector := range made {
			vectors[stale[i]] = vector
		}
		columns[p.Column] = column.Array(p.Type, vectors...)
	}
	return nil
}
