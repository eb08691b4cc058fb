package api

import (
	"cmp"
	"context"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph"
)

// FileOptions are [omnigraph.FileOptions] with their names on the wire.
type FileOptions struct {
	Rename        map[string]string `json:"map,omitempty"`
	Encoding      string            `json:"encoding,omitempty"`
	Delimiter     string            `json:"delimiter,omitempty"`
	DateOrder     string            `json:"date_order,omitempty"`
	Decimal       string            `json:"decimal,omitempty"`
	Null          []string          `json:"null,omitempty"`
	TruncateTimes bool              `json:"truncate_times,omitempty"`
	RawText       bool              `json:"raw_text,omitempty"`
	Columns       []string          `json:"columns,omitempty"`
	HeaderLine    int               `json:"header_line,omitempty"`
	Quote         string            `json:"quote,omitempty"`
	Escape        string            `json:"escape,omitempty"`
	Mapping       string            `json:"mapping,omitempty"`
}

// LoadRequest asks for a load.
type LoadRequest struct {
	Sources []omnigraph.Source `json:"-"`
	Branch  string             `json:"branch,omitempty"`
	// From, if set, is the branch or commit from which Branch is made if it does not exist.
	From string `json:"from,omitempty"`
	// Mode is "append", "patch", "overwrite" or, also when empty, "merge".
	Mode        string `json:"mode,omitempty"`
	DryRun      bool   `json:"dry_run,omitempty"`
	CreateNodes bool   `json:"create_nodes,omitempty"`
	// Rejects loads the good rows, and lists the others in the answer. A local load hands
	// them to OnReject instead, if that is set.
	Rejects  bool               `json:"rejects,omitempty"`
	OnReject func(Reject) error `json:"-"`
	// MaxBytes is the server's to set.
	MaxBytes int64 `json:"-"`
	FileOptions
	Conditions
}

// LoadOutput is what a load did.
type LoadOutput struct {
	URI           string        `json:"uri"`
	Branch        string        `json:"branch"`
	BaseBranch    *string       `json:"base_branch"`
	BranchCreated bool          `json:"branch_created"`
	Mode          string        `json:"mode"`
	Tables        []LoadedTable `json:"tables"`
	Written
	DryRun   bool     `json:"dry_run,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	Rejected int64    `json:"rows_rejected,omitempty"`
	Rejects  []Reject `json:"rejects,omitempty"`
}

// Reject is an [omnigraph.Reject] with its names on the wire.
type Reject struct {
	Source   string `json:"source,omitempty"`
	Line     int64  `json:"line,omitempty"`
	Type     string `json:"type,omitempty"`
	Property string `json:"property,omitempty"`
	Message  string `json:"message"`
	Row      string `json:"row,omitempty"`
}

// maxRejectBytes bounds the rejects that one answer lists.
const maxRejectBytes = 32 << 20

// onReject returns what takes a load's rejects, which it adds to list unless the request has a place for them.
func (req LoadRequest) onReject(list *[]Reject) func(omnigraph.Reject) error {
	if !req.Rejects {
		return nil
	}
	size := 0
	return func(from omnigraph.Reject) error {
		r := Reject{from.Source, from.Line, from.Type, from.Property, from.Message, from.Row}
		if req.OnReject != nil {
			return req.OnReject(r)
		}
		*list = append(*list, r)
		if size += 100 + len(r.Source) + len(r.Message) + len(r.Row); size > maxRejectBytes {
			first := (*list)[0]
			return Errorf(Limit, "the rejected rows take more than the %d MiB that an answer holds, and nothing was written; the first is line %d of %s: %s",
				maxRejectBytes>>20, first.Line, cmp.Or(first.Source, "the data"), first.Message)
		}
		return nil
	}
}

// LoadedTable counts the rows that a load read for one table.
type LoadedTable struct {
	Table string `json:"table_key"`
	Rows  int64  `json:"rows_loaded"`
}

// Load reads files into the graph as one commit.
func (l Local) Load(ctx context.Context, req LoadRequest) (LoadOutput, error) {
	mode := cmp.Or(omnigraph.LoadMode(req.Mode), omnigraph.Upsert)
	var rejects []Reject
	r, err := l.Graph.Load(ctx, req.Sources, &omnigraph.LoadOptions{
		WriteOptions: l.writeOptions(req.Branch, req.Conditions),
		Mode:         mode, From: req.From, DryRun: req.DryRun, MaxBytes: req.MaxBytes, Files: omnigraph.FileOptions(req.FileOptions),
		CreateNodes: req.CreateNodes, OnReject: req.onReject(&rejects),
	})
	if err != nil {
		return LoadOutput{}, err
	}
	tables := []LoadedTable{}
	for _, key := range slices.Sorted(maps.Keys(r.Rows)) {
		tables = append(tables, LoadedTable{key, r.Rows[key]})
	}
	return LoadOutput{l.URI, cmp.Or(req.Branch, omnigraph.Main), nullable(req.From), r.BranchCreated, string(mode), tables, l.written(r.Written), req.DryRun, r.Warnings, r.Rejected, rejects}, nil
}

// IsEdge tells the key of an edge table from that of a node table.
func IsEdge(table string) bool { return strings.HasPrefix(table, "edge:") }

// ExportRequest asks for rows in a form that a load reads back.
type ExportRequest struct {
	At
	// Types and Tables choose what to export. None of either means all.
	Types  []string `json:"type_names,omitempty"`
	Tables []string `json:"table_keys,omitempty"`
	// Format is "csv", "tsv" or "parquet", which hold one type, "graphml", or by default "jsonl".
	Format    string `json:"format,omitempty"`
	Delimiter string `json:"delimiter,omitempty"`
	RawText   bool   `json:"raw_text,omitempty"`
}

// Export writes the rows of one state of the graph.
func (l Local) Export(ctx context.Context, w io.Writer, req ExportRequest) error {
	s, err := l.Graph.Snapshot(ctx, req.Graph())
	if err != nil {
		return err
	}
	return s.Export(ctx, w, &omnigraph.ExportOptions{
		Types:  slices.Concat(req.Types, req.Tables),
		Format: omnigraph.Format(req.Format),
		Files:  omnigraph.FileOptions{Delimiter: req.Delimiter, RawText: req.RawText},
	})
}
