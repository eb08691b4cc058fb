package mutate

import (
	"context"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// embedded is a text as the source of one property's vector.
type embedded struct {
	property *catalog.Property
	text     string
}

// maxKeptVectors bounds the bytes of the vectors that are kept for later attempts.
const maxKeptVectors = 64 << 20

// Embed sets the embedder, which may be nil, and makes the vectors of the constant texts
// that @embed properties are to follow. It is called before the write queues for its
// tables, so that other writes need not wait for the provider. Computed texts are
// embedded as the mutation runs.
func (m *Mutation) Embed(ctx context.Context, embedder embedding.Embedder) error {
	m.embedder, m.vectors, m.kept = embedder, nil, 0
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
		if _, err := m.embedTexts(ctx, p, some, true); err != nil {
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

// embedTexts returns the vectors of some texts, and asks the provider for each text once.
func (m *Mutation) embedTexts(ctx context.Context, p *catalog.Property, texts []string, stored bool) ([][]float32, error) {
	if !stored {
		return access.Embed(ctx, m.embedder, p, texts, embedding.Query)
	}
	vectors, places := make([][]float32, len(texts)), map[string]int{}
	var missing []string
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, text := range texts {
		if _, listed := places[text]; !listed {
			if vectors[i] = m.vectors[embedded{p, text}]; vectors[i] == nil {
				places[text], missing = len(missing), append(missing, text)
			}
		}
	}
	if missing == nil {
		return vectors, nil
	}
	made, err := access.Embed(ctx, m.embedder, p, missing, embedding.Document)
	if err != nil {
		return nil, err
	}
	for i, text := range texts {
		if vectors[i] == nil {
			vectors[i] = made[places[text]]
		}
	}
	for i := 0; i < len(missing) && m.kept < maxKeptVectors; i++ {
		if m.vectors == nil {
			m.vectors = map[embedded][]float32{}
		}
		m.vectors[embedded{p, strings.Clone(missing[i])}], m.kept = made[i], m.kept+4*len(made[i])+len(missing[i])
	}
	return vectors, nil
}

// fill calls set with the vector of each of some texts.
func (r *run) fill(p *catalog.Property, texts []string, set func(i int, vector []float32)) error {
	if texts == nil {
		return nil
	}
	vectors, err := r.embedTexts(r.ctx, p, texts, true)
	for i, vector := range vectors {
		set(i, vector)
	}
	return err
}

// embedNew gives each new row the vectors that it lacks. With no embedder an optional
// vector stays null.
func (r *run) embedNew(e *catalog.Entity, rows [][]any) error {
	for _, p := range e.Properties {
		if p.Embed == nil || r.embedder == nil && p.Type.Nullable {
			continue
		}
		var texts []string
		var lacking [][]any
		for _, row := range rows {
			if text, _ := row[p.Embed.Source.Column].(string); text != "" && row[p.Column] == nil {
				texts, lacking = append(texts, text), append(lacking, row)
			}
		}
		if err := r.fill(p, texts, func(i int, vector []float32) { lacking[i][p.Column] = vector }); err != nil {
			return err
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
			case w.embedder != nil:
				texts, stale = append(texts, text), append(stale, i)
			case had:
				return fault.New(fault.Invalid, "%s.%s is the embedding of %s, which this update changes: set %s too, since %w",
					e.Name, p.Name, p.Embed.Source.Name, p.Name, embedding.ErrNotConfigured)
			}
		}
		if err := w.fill(p, texts, func(i int, vector []float32) { vectors[stale[i]] = vector }); err != nil {
			return err
		}
		columns[p.Column] = column.Array(p.Type, vectors...)
	}
	return nil
}
