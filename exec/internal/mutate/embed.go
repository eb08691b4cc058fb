package mutate

import (
	"context"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// Embed makes the vector of each @embed property whose source a statement sets
// without setting the vector. Assigned texts are constants, so this is done once,
// before the write queues for its tables.
//
// With no embedder an optional vector is left alone.
func (m *Mutation) Embed(ctx context.Context, embedder embedding.Embedder) error {
	m.vectors = map[*ir.Statement]map[*catalog.Property]any{}
	set := func(s *ir.Statement, p *catalog.Property, vector any) {
		if m.vectors[s] == nil {
			m.vectors[s] = map[*catalog.Property]any{}
		}
		m.vectors[s][p] = vector
	}
	statements, texts := map[*catalog.Property][]*ir.Statement{}, map[*catalog.Property][]string{}
	for _, s := range m.Query.Mutation {
		for _, p := range s.Entity.Properties {
			if p.Embed == nil {
				continue
			}
			source, changes := m.value(s, p.Embed.Source)
			if vector, given := m.value(s, p); !changes || vector != nil || given && s.Verb == ir.Update {
				continue
			}
			if text, _ := source.(string); text == "" {
				set(s, p, nil)
			} else if embedder != nil || !p.Type.Nullable && s.Verb == ir.Insert {
				statements[p], texts[p] = append(statements[p], s), append(texts[p], text)
			}
		}
	}
	for p, waiting := range statements {
		vectors, err := access.Embed(ctx, embedder, p, texts[p], embedding.Document)
		if err != nil {
			return err
		}
		for i, s := range waiting {
			set(s, p, vectors[i])
		}
	}
	return nil
}

func (m *Mutation) value(s *ir.Statement, p *catalog.Property) (v any, set bool) {
	for _, assignment := range s.Set {
		if assignment.Property == p {
			return m.Args.Assigned(assignment), true
		}
	}
	return nil, false
}

// checkFresh refuses an update that would leave a vector standing for a text
// that its row no longer has, which happens only with no embedder.
func checkFresh(e *catalog.Entity, old arrow.RecordBatch, values map[*catalog.Property]any) error {
	for _, p := range e.Properties {
		if _, set := values[p]; set || p.Embed == nil {
			continue
		}
		text, changes := values[p.Embed.Source]
		for i := 0; changes && i < int(old.NumRows()); i++ {
			if old.Column(p.Column).IsValid(i) && column.Value(old.Column(p.Embed.Source.Column), i) != text {
				return fault.New(fault.Invalid, "%s.%s is the embedding of %s, which this update changes: set %s too, since %w",
					e.Name, p.Name, p.Embed.Source.Name, p.Name, embedding.ErrNotConfigured)
			}
		}
	}
	return nil
}
