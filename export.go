package omnigraph

import (
	"cmp"
	"context"
	"io"

	"github.com/omnigraph-go/omnigraph/internal/datafile"
)

// ExportOptions says what to export.
type ExportOptions struct {
	// Types are names of types or keys of tables. None means all.
	Types []string
	// Format is [JSONL] if it is empty. [GraphML] also holds any types, and the others exactly one.
	Format Format
	// Files applies to CSV and TSV, which use its Delimiter and RawText.
	Files FileOptions
}

// Export writes rows in a form that [Graph.Load] reads back exactly, unless it is
// [GraphML]: nodes and then edges, each type in order of ID.
func (s *Snapshot) Export(ctx context.Context, w io.Writer, opts *ExportOptions) error {
	o := orZero(opts)
	return s.ownReadError(ctx, s.g.engine.Export(ctx, s.s, w, o.Types, string(cmp.Or(o.Format, JSONL)), datafile.Options(o.Files)))
}
