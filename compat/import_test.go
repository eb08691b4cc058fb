package compat

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/cli"
)

// command runs a verb in this process, and returns what it prints.
func command(t *testing.T, args ...string) string {
	t.Helper()
	var out, errs bytes.Buffer
	if code := cli.Run(t.Context(), args, cli.Streams{In: strings.NewReader(""), Out: &out, Err: &errs}); code != 0 {
		t.Fatalf("%q ended with %d: %s", args, code, &errs)
	}
	return out.String()
}

func TestNestedValuesFromPyarrowAndLanceImport(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	runPython(t, "nested.py", dir)
	files, err := os.ReadDir(dir)
	if err != nil || len(files) != 6 {
		t.Fatalf("found %d files: %v", len(files), err)
	}
	const whole = `code,grid,nothing,place,price,seen,stock
a,"[[1,2],[],null,[3]]",,"{""city"":""Oslo"",""rooms"":[{""n"":1},null,{""n"":null}]}",12345678901234567.80,9999-12-31T00:00:00.000Z,"{""1"":""base64:/w=="",""2"":null}"
b,[],,,,0001-01-02T00:00:00.000Z,{}
c,,,"{""city"":null,""rooms"":[]}",,,
`
	const fields = `code,place_rooms,town
a,"[{""n"":1},null,{""n"":null}]",Oslo
b,,
c,[],
`
	for _, file := range files {
		for want, maps := range map[string]string{whole: "", fields: "place.city=town grid= price= seen= nothing= stock="} {
			graph := filepath.Join(t.TempDir(), "g")
			args := []string{"import", filepath.Join(dir, file.Name()), graph, "--type", "Shop"}
			for pair := range strings.FieldsSeq(maps) {
				args = append(args, "--map", pair)
			}
			command(t, args...)
			if got := command(t, "export", graph, "--format", "csv"); got != want {
				t.Errorf("%s gives:\n%swant:\n%s", file.Name(), got, want)
			}
		}
	}
}
