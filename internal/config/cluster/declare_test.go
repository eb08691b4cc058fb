package cluster

import (
	"strings"
	"testing"
)

func TestFaultsNameTheirPlace(t *testing.T) {
	const parts = "graphs:\n  parts:\n    schema: parts.pg\n"
	for _, c := range []struct{ body, code, message string }{
		{"graphs:\n  parts:\n    shema: parts.pg", "invalid_cluster_yaml", "cluster.yaml:5:5: graphs.parts.shema is not a known key"},
		{"graphs: [a]", "invalid_cluster_yaml", "cluster.yaml:3:1:"},
		{"graphs: {a", "invalid_cluster_yaml", "cluster.yaml: line"},
		{parts + "  parts: {}", "duplicate_yaml_key", "cluster.yaml:6:3:"},
		{parts + "    queries: {all: {fille: a.gq}}", "invalid_cluster_yaml", "cluster.yaml:6:21:"},
		{"pipelines: {}", "future_phase_field", "cluster.yaml:3:1:"},
		{"state: {backend: etcd}", "unsupported_state_backend", "cluster.yaml:3:9:"},
		{"graphs: {../up: {schema: parts.pg}}", "invalid_resource_id", `"../up" is not a name`},
		{parts + "  Parts: {schema: parts.pg}", "invalid_resource_id", "ignores case"},
		{"graphs: {parts: {}}", "schema_file_missing", "cluster.yaml:3:10: graphs.parts.schema must name a file"},
		{"graphs: {parts: {schema: floor.yaml}}", "schema_parse_error", "floor.yaml:1:1"},
		{parts + "    queries: none.gq", "query_file_missing", "none.gq"},
		{parts + "    queries: [parts.pg]", "query_parse_error", "parts.pg:1:1"},
		{parts + "    queries: heavy.gq", "query_typecheck_error", "heavy.gq:1:"},
		{parts + "    queries: [queries, queries/all.gq]", "duplicate_query_name", "named all"},
		{parts + "    queries: {each: {file: queries/all.gq}}", "query_key_mismatch", "no query named each"},
		{parts + "    embedding_provider: none", "dangling_embedding_provider_reference", "cluster.yaml:6:5:"},
		{"providers: {embedding: {e: {kind: abacus, api_key: '${KEY}'}}}", "invalid_embedding_provider", "abacus"},
		{"providers: {embedding: {e: {kind: openai}}}", "embedding_api_key_required", "${NAME}"},
		{"providers: {embedding: {e: {api_key: hush}}}", "embedding_api_key_inline", "${NAME}"},
		{parts + "policies: {p: {file: floor.yaml}}", "policy_missing_applies_to", "cluster.yaml:6:12:"},
		{parts + "policies: {p: {file: floor.yaml, applies_to: [parts, tools]}}", "dangling_graph_reference", "cluster.yaml:6:54:"},
		{parts + "policies: {p: {file: floor.yaml, applies_to: [schema.parts]}}", "wrong_kind_reference", "graph.NAME"},
		{parts + "policies: {p: {file: floor.yaml, applies_to: [cluster]}}", "invalid_policy", "only a graph's policy"},
		{parts + "policies: {p: {file: heavy.gq, applies_to: [parts]}}", "invalid_policy", "heavy.gq"},
		{oneGraph + "  second: {file: floor.yaml, applies_to: [graph.parts]}", "duplicate_policy_binding", "has the policy floor"},
	} {
		t.Run(c.code, func(t *testing.T) {
			w := newWorks(t, c.body)
			w.write("heavy.gq", heavyQuery)
			for _, r := range []Report{Validate(w.dir).Report, Import(t.Context(), w.dir).Report} {
				w.expect(r, "!"+c.code)
				if got := r.Diagnostics[0].Message; !strings.Contains(got, c.message) || strings.Contains(got, "hush") {
					t.Errorf("got %q, want %q", got, c.message)
				}
			}
			for info, err := range bucket.List(t.Context(), "") {
				if err != nil {
					t.Fatal(err)
				}
				t.Errorf("wrote %s", info.Key)
			}
		})
	}
}

// Approvals are bound to these digests, so they must be those of the Rust implementation.
func TestDigestInputs(t *testing.T) {
	w := newWorks(t, "providers: {embedding: {fake: {provider: mock, model: a&b}}}\ngraphs:\n"+
		"  parts: {schema: parts.pg, queries: [queries/all.gq], embedding_provider: fake}\n  old: {schema: old.pg, queries: ~}\n")
	provider := digestOf("embedding-provider\x00" + `{"kind":"mock","model":"a&b"}`)
	schema, query := digestOf(partsSchema), digestOf(allQuery)
	hash := func(words string) string { return digestOf(strings.ReplaceAll(words+" ", " ", "\x00")) }
	want := hash(`cluster-config {"version":1,"metadata":{"name":null},"storage":"trial://bucket","state":{"backend":null,"lock":null},` +
		`"providers":{"embedding":{"fake":{"kind":"mock","model":"a&b"}}},"graphs":{"old":{"schema":"old.pg","queries":{},"embedding_provider":null},` +
		`"parts":{"schema":"parts.pg","queries":["queries/all.gq"],"embedding_provider":"fake"}},"policies":{}}` +
		" graph.old " + hash("graph old schema "+schema) +
		" graph.parts " + hash("graph parts schema "+schema+" query all "+query+" embedding_provider provider.embedding.fake "+provider) +
		" provider.embedding.fake " + provider + " query.parts.all " + query + " schema.old " + schema + " schema.parts " + schema)
	if got := Plan(t.Context(), w.dir); got.Desired.Digest != want {
		t.Errorf("got %+v", got)
	}
}

func TestFilesFromWindows(t *testing.T) {
	w := newWorks(t, oneGraph)
	utf16 := "\xff\xfe" + strings.Join(strings.Split("version: 1\r\nstorage: "+trialRoot+"\r\n"+oneGraph, ""), "\x00") + "\x00"
	crlf := strings.ReplaceAll(allQuery, "\n", "\r\n")
	w.write(configName, utf16, "parts.pg", "\ufeff"+partsSchema, "queries/all.gq", crlf)
	w.start()
	out := Refresh(t.Context(), w.dir)
	if out.Statuses["schema.parts"].Status != applied || out.Digests["query.parts.all"] != digestOf(crlf) {
		t.Errorf("got %+v", out)
	}
}
