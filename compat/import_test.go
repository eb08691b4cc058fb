package compat

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/cli"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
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

func TestImportFromAndToS3(t *testing.T) {
	server := s3test.Start(t)
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	for _, setting := range server.Env {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
	// The orders take more than one of the blocks in which an object is read.
	orders := []byte("order_id,customer_id,note\n")
	for i := range 600 {
		orders = fmt.Appendf(orders, "%d,ash,%s\n", i, strings.Repeat("x", 8000))
	}
	for key, text := range map[string][]byte{"in/customers.csv": []byte("id,name\nash,Ash\n"), "in/more/orders.csv": orders, "bad/Part.csv": []byte("id,n\na,1\na,2\n")} {
		if err := server.Store.Put(t.Context(), key, text); err != nil {
			t.Fatal(err)
		}
	}
	graph := server.URI + "/shop"
	if got := command(t, "import", server.URI+"/in", graph); !strings.Contains(got, "601 nodes and 600 edges") {
		t.Errorf("import printed:\n%s", got)
	}
	command(t, "load", graph, "--data", server.URI+"/in/customers.csv", "--mode", "merge")
	command(t, "verify", graph)

	// A table of that graph is a Lance dataset, and so an input.
	for info, err := range server.Store.List(t.Context(), "shop/edges") {
		if err != nil {
			t.Fatal(err)
		}
		table := server.URI + "/" + strings.Join(strings.Split(info.Key, "/")[:3], "/")
		if got := command(t, "import", table, filepath.Join(t.TempDir(), "g"), "--type", "Bought"); !strings.Contains(got, "601 nodes and 600 edges") {
			t.Errorf("import printed:\n%s", got)
		}
		break
	}

	if code := cli.Run(t.Context(), []string{"import", server.URI + "/bad", server.URI + "/none"}, cli.Streams{Out: io.Discard, Err: io.Discard}); code != 1 {
		t.Errorf("a repeated ID ended with %d", code)
	}
	for info, err := range server.Store.List(t.Context(), "none") {
		storetest.Must(t, err)
		t.Errorf("the failed import left %s", info.Key)
	}
}
