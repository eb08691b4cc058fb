package cli

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/tinymodel"
)

func TestALocalModelIsDownloadedWhenItIsFirstNeeded(t *testing.T) {
	hub, dir := httptest.NewServer(tinymodel.New("F32").Hub("acme/tiny")), t.TempDir()
	defer hub.Close()
	for name, value := range map[string]string{
		"OMNIGRAPH_HOME": dir, "OMNIGRAPH_EMBED_PROVIDER": "local", "OMNIGRAPH_EMBED_MODEL": "acme/tiny",
		"OMNIGRAPH_EMBED_CACHE_DIR": dir, "HF_ENDPOINT": hub.URL, "HF_HUB_OFFLINE": "", "HF_TOKEN": "",
	} {
		t.Setenv(name, value)
	}
	schema, uri := filepath.Join(dir, "s.pg"), filepath.Join(dir, "g")
	storetest.Must(t, os.WriteFile(schema, fmt.Appendf(nil, `node Pet { name: String @key  v: Vector(%d) @embed("name", model="acme/tiny") }`, tinymodel.Dim), 0o666))
	for _, step := range []struct {
		args      []string
		downloads bool
		want      string
	}{
		{[]string{"init", "--schema", schema, uri}, false, ""},
		{[]string{"mutate", "--store", uri, "-e", `query q() { insert Pet { name: "cat" } insert Pet { name: "dog" } }`}, true, ""},
		{[]string{"query", "--store", uri, "-e", `query q() { match { $p: Pet } return { $p.name } order { nearest($p.v, "DOG") } limit 1 }`}, false, "dog"},
	} {
		code, stdout, stderr := runLine(t.Context(), nil, step.args...)
		if code != exitOK || !strings.Contains(stdout, step.want) || strings.Contains(stderr, "downloading the embedding model acme/tiny") != step.downloads {
			t.Errorf("%s: exit %d\n%s%s", step.args[0], code, stdout, stderr)
		}
	}
}
