package query

import (
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// The commands that replace a damaged index of a graph, and of a plain dataset.
const (
	graphRepair   = "omnigraph index build"
	datasetRepair = "omnigraph lance index create"
)

// advised gives an error the advice that suits a plain dataset. The index packages find
// damage at any read, without knowing whose index it is, and name a graph's command.
func advised(err error) error {
	if err == nil || !strings.Contains(err.Error(), graphRepair) {
		return err
	}
	return datasetAdvice{err}
}

type datasetAdvice struct{ error }

func (e datasetAdvice) Unwrap() error { return e.error }

func (e datasetAdvice) Error() string {
	text := e.error.Error()
	if strings.Contains(text, datasetRepair) {
		return strings.ReplaceAll(text, "; run `"+graphRepair+"`", "")
	}
	return strings.ReplaceAll(text, graphRepair, datasetRepair)
}

// CheckColumns fails if the columns to read name a field inside a struct, as a filter may.
func (v *Version) CheckColumns(opts *dataset.ReadOptions) error {
	if opts == nil {
		return nil
	}
	for _, name := range opts.Columns {
		if err := v.checkWhole(name); err != nil {
			return err
		}
	}
	return nil
}

// checkWhole fails if a name leads inside a struct column.
func (v *Version) checkWhole(name string) error {
	column, _, dotted := strings.Cut(name, ".")
	if !dotted || v.ds.Schema().HasField(name) {
		return nil
	}
	if found, _ := v.ds.Schema().FieldsByName(column); len(found) == 0 || found[0].Type.ID() != arrow.STRUCT {
		return nil
	}
	return fault.New(fault.Invalid, "%q is inside the column %q, and only whole columns can be read, set or used as a key: name %q (filters and indexes do take fields)", name, column, column)
}
