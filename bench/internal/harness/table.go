package harness

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"text/tabwriter"
)

// Row is one comparison.
type Row struct {
	Case string  `json:"case"`
	Unit string  `json:"unit"`
	Ours float64 `json:"ours"`
	// PeerName says what Peer measures: another product, our own figure at
	// another size, or a fixed limit. It is empty for a figure on its own.
	PeerName string  `json:"peer_name,omitempty"`
	Peer     float64 `json:"peer,omitempty"`
	// HigherIsBetter marks a rate. Times and sizes leave it false.
	HigherIsBetter bool `json:"higher_is_better,omitempty"`
	// Target is the least Ratio that we aim for, or zero for none.
	Target float64 `json:"target,omitempty"`
	Note   string  `json:"note,omitempty"`
}

// Ratio is how many times better than the peer we did: above 1 is a win.
func (row Row) Ratio() float64 {
	if row.HigherIsBetter {
		return row.Ours / row.Peer
	}
	return row.Peer / row.Ours
}

// Report adds a row to the suite's table.
func (r *Run) Report(row Row) { r.rows = append(r.rows, row) }

func (r *Run) print(w io.Writer, name string) {
	fmt.Fprintf(w, "\n%s (%s), peak memory %d MB\n", name, r.Size, PeakMemory()>>20)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "case\tours\tpeer\t\tratio\ttarget\t")
	for _, row := range r.rows {
		var peer, ratio, target string
		if row.PeerName != "" {
			peer, ratio = fmt.Sprintf("%.4g", row.Peer), fmt.Sprintf("%.2f", row.Ratio())
		}
		if row.Target > 0 {
			target = fmt.Sprintf("%.3g met", row.Target)
			if row.Ratio() < row.Target {
				target = fmt.Sprintf("%.3g MISSED", row.Target)
			}
		}
		fmt.Fprintf(table, "%s\t%.4g %s\t%s\t%s\t%s\t%s\t%s\n", row.Case, row.Ours, row.Unit, peer, row.PeerName, ratio, target, row.Note)
	}
	table.Flush()
}

func (r *Run) save(dir, name string) error {
	data, err := json.MarshalIndent(r.rows, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%s.json", name, r.Size)), data, 0o644)
}
