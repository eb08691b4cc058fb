package lanceformat_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// pylanceFile returns what pylance 15 wrote from a sample. To write them again:
//
//	go test ./compat -run TestLanceFilesBothWays -update-lance-files
func pylanceFile(name string, minor int) []byte {
	return must(os.ReadFile(fmt.Sprintf("testdata/%s-2.%d.lance", name, minor)))
}

func TestFilesOfPylance(t *testing.T) {
	for minor := range 3 {
		for _, sample := range arrowgen.Samples(minor) {
			t.Run(fmt.Sprintf("%s 2.%d", sample.Name, minor), func(t *testing.T) {
				r := must(lanceformat.OpenBytes(sample.Name, pylanceFile(sample.Name, minor)))
				if major, got := r.Version(); major != 2 || got != minor {
					t.Errorf("got version %d.%d", major, got)
				}
				checkReads(t, arrowgen.New(1), r, batches{sample.Batch})
			})
		}
	}
}

func TestColumnsAreNoLargerThanThoseOfPylance(t *testing.T) {
	size := func(c lanceformat.ColumnInfo) (n int64) {
		for _, page := range c.Pages {
			n += page.Size
		}
		return n
	}
	for _, sample := range arrowgen.Samples(2) {
		ours := must(lanceformat.OpenBytes("ours", write(t, nil, sample.Batch)))
		theirs := must(lanceformat.OpenBytes("theirs", pylanceFile(sample.Name, 2)))
		if ours.Size() > theirs.Size() {
			t.Errorf("%s: %d bytes, and pylance needs %d", sample.Name, ours.Size(), theirs.Size())
		}
		others := must(theirs.Columns())
		for i, c := range must(ours.Columns()) {
			if size(c) > size(others[i])*11/10+64 {
				t.Errorf("%s, %s: %v, and pylance has %v", sample.Name, c.Name, c.Pages, others[i].Pages)
			}
		}
	}
}
