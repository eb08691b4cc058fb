package compat

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const cliSchema = `node Part {
  name: String @key
  weight: F64?
  stock: I64?
  notes: String?
  tags: [String]?
  added: Date?
  checked: DateTime?
}
edge Uses: Part -> Part {
  count: I32
}
`

var cliFiles = map[string]string{
	"parts.pg": cliSchema,
	"next.pg":  strings.Replace(cliSchema, "notes: String?", "colour: String?", 1) + "node Plant {\n  city: String @key\n}\n",
	"parts.jsonl": `{"type":"Part","data":{"name":"bolt","weight":0.25,"stock":9007199254740993,"added":"2026-01-31","tags":["m8","zinc"]}}
{"type":"Part","data":{"name":"frame","weight":12,"notes":"welded, \"then\"\npainted","checked":"2026-02-01T08:30:00.250Z"}}
{"type":"Part","data":{"name":"nut","notes":"` + strings.Repeat("très long", 12) + `"}}
{"edge":"Uses","from":"frame","to":"bolt","data":{"id":"u1","count":8}}
`,
	"more.jsonl": `{"type":"Part","data":{"name":"cam"}}` + "\n",
	"parts.gq": `query all() {
  match { $p: Part }
  return { $p.name, $p.weight, $p.stock, $p.notes, $p.tags, $p.added, $p.checked }
  order { $p.name }
}
query named($name: String) {
  match { $p: Part { name: $name } }
  return { $p.name as name }
}
query add($name: String) {
  insert Part { name: $name }
}
query remove($name: String) {
  delete Part where name = $name
}
`,
	"spec.json": `{"dimension": 4, "types": {"Part": {"target": "vec", "fields": ["name", "tags"]}}}`,
}

// Each of these runs on both sides, in order. HEAD stands for the newest commit of main.
const cliSteps = `init --schema parts.pg g
load --data parts.jsonl --mode overwrite g
load --data parts.jsonl --mode overwrite --json g
snapshot g
snapshot g --json
schema show g
schema get g --json
export g
export g --type Uses
export g --table node:Part
query --store g --query parts.gq all
query --store g --query parts.gq all --format kv
query --store g --query parts.gq all --format csv
query --store g --query parts.gq all --format jsonl
query --store g --query parts.gq all --json
read --store g --query parts.gq named --params '{"name":"nut"}' --snapshot HEAD
query --store g --query parts.gq named --params '{"name":"gear"}'
query --store g --query parts.gq named --params '{"name":"gear"}' --format kv
query --store g --query parts.gq named --params '{"name":"gear"}' --format csv
query --store g --query parts.gq named --params '{"name":"gear"}' --json
lint --query parts.gq --schema parts.pg
lint --query parts.gq --schema parts.pg --json
mutate --store g --query parts.gq add --params '{"name":"gear"}' --as lathe
change --store g --query parts.gq remove --params '{"name":"bolt"}' --json
commit list g
commit list g --json
commit show --uri g HEAD
commit show --uri g HEAD --json
branch create --uri g trial
branch create --uri g spare --from main --json
branch list --uri g
branch list --uri g --json
load --data more.jsonl --mode append --branch fresh --from main g
ingest --data more.jsonl --branch trial g --as mill
ingest --data more.jsonl --branch trial g --json
snapshot g --branch trial --json
branch merge --uri g trial
branch merge --uri g trial --into main --json
branch delete --uri g trial
branch delete --uri g fresh --json
branch delete --uri g spare
schema plan g --schema parts.pg
schema plan g --schema next.pg --json
schema apply g --schema next.pg --json
schema apply g --schema next.pg
repair g --json
embed --input parts.jsonl --output clean.jsonl --spec spec.json --clean
embed --input parts.jsonl --output embedded.jsonl --spec spec.json --type Part --json`

// cliDepartures turn what the reference prints into what we mean to. See docs/cli.md.
var cliDepartures = map[string]func(theirs string) string{
	"export g": func(theirs string) string {
		edge, nodes, _ := strings.Cut(theirs, "\n")
		return nodes + edge + "\n"
	},
	"query --store g --query parts.gq all --format kv": func(theirs string) string {
		return strings.Replace(theirs, "\npainted", `\npainted`, 1)
	},
	"ingest --data more.jsonl --branch trial g --as mill": func(theirs string) string { return theirs + "actor_id: mill\n" },
}

var (
	commitID = regexp.MustCompile(`\b[0-9A-HJKMNP-TV-Z]{26}\b`)
	// We end a commit's line with its time, and `commit show` has a line for it. The reference has neither.
	commitTime = regexp.MustCompile(`(?m) time=\d{4}-\S+Z$|^time: \d{4}-\S+Z\n`)
	// Times differ, and so do version numbers, as the two commit indexes differently.
	varying = regexp.MustCompile(`(created_at"?: |_version"?: |version=| v)\d+`)
)

// TestCLIPrintsWhatTheReferencePrints requires the same text, and of JSON every
// member that the reference has, with the same value.
func TestCLIPrintsWhatTheReferencePrints(t *testing.T) {
	reference := referenceProgram(t)
	t.Setenv("OMNIGRAPH_EMBED_PROVIDER", "mock")
	theirs, ours := cliTranscript(t, reference), cliTranscript(t, ourProgram)
	for i, step := range strings.Split(cliSteps, "\n") {
		if depart := cliDepartures[step]; depart != nil {
			theirs[i] = depart(theirs[i])
		}
		if ours[i] != theirs[i] && !coversJSON(ours[i], theirs[i]) {
			t.Errorf("%s\nwe print\n%s\nthe reference prints\n%s", step, ours[i], theirs[i])
		}
	}
}

func cliTranscript(t *testing.T, p program) (printed []string) {
	dir := t.TempDir()
	t.Chdir(dir)
	for name, text := range cliFiles {
		writeFile(t, name, text)
	}
	for _, step := range strings.Split(cliSteps, "\n") {
		if strings.Contains(step, "HEAD") {
			ids := commitID.FindAllString(p.run(t, "g", "commit list G"), -1)
			step = strings.Replace(step, "HEAD", ids[len(ids)-1], 1)
		}
		out := p.run(t, "", step)
		out = strings.ReplaceAll(out, dir+string(filepath.Separator), "")
		out = commitTime.ReplaceAllString(out, "")
		printed = append(printed, varying.ReplaceAllString(commitID.ReplaceAllString(out, "ID"), "${1}0"))
	}
	return printed
}

// coversJSON reports whether two texts are as many JSON values, each of ours with all that theirs has.
func coversJSON(ours, theirs string) bool {
	values := func(text string) (all []any) {
		decoder := json.NewDecoder(strings.NewReader(text))
		for decoder.UseNumber(); decoder.More(); {
			var v any
			if decoder.Decode(&v) != nil {
				return nil
			}
			all = append(all, v)
		}
		return all
	}
	return values(theirs) != nil && coversValue(values(ours), values(theirs))
}

func coversValue(ours, theirs any) bool {
	switch theirs := theirs.(type) {
	case []any:
		items, ok := ours.([]any)
		return ok && slices.EqualFunc(items, theirs, coversValue)
	case map[string]any:
		members, ok := ours.(map[string]any)
		for name, value := range theirs {
			own, has := members[name]
			ok = ok && has && coversValue(own, value)
		}
		return ok
	}
	return ours == theirs
}
