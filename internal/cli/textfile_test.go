package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

func TestSchemasAndQueriesAsPeopleSaveThem(t *testing.T) {
	const (
		schema = "// Pièces\nnode Part @description(\"pièce\") {\n  name: String @key\n}\n"
		query  = "// Écrou\nquery q() {\n  insert Part { name: \"écrou\" }\n}\n"
	)
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	replace := func(old, with string) func(string) string { return strings.NewReplacer(old, with).Replace }
	encode := func(e encoding.Encoding) func(string) string {
		return func(text string) string {
			saved, err := e.NewEncoder().String(text)
			storetest.Must(t, err)
			return saved
		}
	}
	for name, c := range map[string]struct {
		save    func(string) string
		flags   []string
		refusal string
	}{
		"byte-order mark":  {save: func(text string) string { return "\ufeff" + text }},
		"UTF-16":           {save: encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))},
		"big-endian":       {save: encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM))},
		"UTF-16, unmarked": {save: encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM))},
		"CRLF":             {save: replace("\n", "\r\n")},
		"CR":               {save: replace("\n", "\r")},
		"padded":           {save: replace("\n", " \t\n\n")},
		"no last line end": {save: strings.TrimSpace},
		"named code page":  {save: encode(charmap.Windows1252), flags: []string{"--encoding", "windows-1252"}},
		"code page":        {save: encode(charmap.Windows1252), refusal: "--encoding"},
		"no-break space":   {save: replace(" Part", "\u00a0Part"), refusal: "no-break space"},
		"colour codes":     {save: replace("Part", "\x1b[32mPart\x1b[0m"), refusal: `\x1b`},
		"NUL":              {save: replace("}\n", "}\x00\n"), refusal: `\x00`},
		"empty":            {save: func(string) string { return "" }, refusal: "is empty"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			graph := filepath.Join(dir, "g")
			run := func(text string, args ...string) {
				file := filepath.Join(dir, "saved")
				storetest.Must(t, os.WriteFile(file, []byte(c.save(text)), 0o666))
				code, _, stderr := runLine(t.Context(), nil, append(append(args, file, "--store", graph), c.flags...)...)
				if (code == exitOK) != (c.refusal == "") || !strings.Contains(stderr, c.refusal) {
					t.Errorf("%s: exit %d: %s", args[0], code, stderr)
				}
			}
			if run(schema, "init", "--schema"); c.refusal != "" {
				runLine(t.Context(), strings.NewReader(schema), "init", "--schema", "-", graph)
			}
			if run(query, "mutate", "--query"); c.refusal != "" {
				return
			}
			_, shown, _ := runLine(t.Context(), nil, "schema", "show", graph)
			if _, rows, _ := runLine(t.Context(), nil, "export", graph); !strings.Contains(rows, `"name":"écrou"`) || !strings.Contains(shown, `"pièce"`) {
				t.Errorf("the graph has:\n%s%s", shown, rows)
			}
		})
	}
}
