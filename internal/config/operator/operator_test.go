package operator

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func load(t *testing.T, text string) (*Config, error) {
	home := t.TempDir()
	must(t, os.WriteFile(filepath.Join(home, "config.yaml"), []byte(text), 0o600))
	return Load(home, []string{"table", "csv"})
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"defaults:\n  server: a\n  store: b":        "config.yaml:3:3: defaults.store",
		"defaults: {store: b, default_graph: g}":    "config.yaml:1:22:",
		"defaults: {output: xml}":                   "one of table, csv",
		"servers:\n  a: {url: x}\n  a: {url: y}":    "config.yaml:3:3: servers.a is written twice",
		"servers:\n  a:":                            "config.yaml:2:3: servers.a needs a url",
		"aliases: {a: {server: s}}":                 "needs a server and a query",
		"aliases: {a: {server: s, args: only_one}}": "must be a list",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	c, err := load(t, "colours: {}\noperator: {actor: intake}")
	if err != nil || c.Operator.Actor != "intake" || len(c.Warnings) != 1 {
		t.Errorf("an unknown key: %+v, %v", c, err)
	}
}

func TestResolve(t *testing.T) {
	c, err := load(t, "defaults: {server: prod, default_graph: parts}\n"+
		"profiles: {admin: {cluster: works, default_graph: tools}, dev: {store: g}, both: {server: a, store: b}, neither: {}}")
	must(t, err)
	for _, x := range []struct {
		given           Scope
		profile, active string
		want            Scope // none for an error
	}{
		{Scope{}, "", "", Scope{Server: "prod", Graph: "parts"}},
		{Scope{Graph: "g"}, "", "", Scope{Server: "prod", Graph: "g"}},
		{Scope{}, "", "dev", Scope{Store: "g"}},
		{Scope{}, "admin", "dev", Scope{Cluster: "works", Graph: "tools"}},
		{Scope{Server: "other"}, "admin", "both", Scope{Server: "other"}},
		{Scope{}, "both", "", Scope{}},
		{Scope{}, "neither", "", Scope{}},
		{Scope{}, "", "absent", Scope{}},
	} {
		t.Setenv("OMNIGRAPH_PROFILE", x.active)
		if got, err := c.Resolve(x.given, x.profile); got != x.want || (err != nil) != (got == Scope{}) {
			t.Errorf("%+v: got %+v, %v", x, got, err)
		}
	}
}

func TestTokenGoesOnlyToItsServer(t *testing.T) {
	c, err := load(t, "servers:\n  a: {url: 'http://h:80/'}\n  a-too: {url: 'http://h:80'}\n  none: {url: 'http://h:80'}\n  tools: {url: 'http://h:80/graphs/tools'}")
	must(t, err)
	for _, name := range []string{"a", "a-too", "tools"} {
		must(t, c.SetToken(name, "file-"+name))
	}
	t.Setenv("OMNIGRAPH_TOKEN_A_TOO", " variable ")
	t.Setenv("OMNIGRAPH_BEARER_TOKEN", "any")
	for s, want := range map[Scope]string{
		{Server: "a"}:                           "file-a",
		{Server: "a-too"}:                       "variable",
		{Server: "none"}:                        "any",
		{Server: "http://h:80"}:                 "file-a",
		{Server: "http://h:80/", Graph: "tool"}: "file-a",
		{Server: "http://h:80", Graph: "tools"}: "file-tools",
		{Server: "http://h:8080"}:               "any",
		{Server: "https://h:80"}:                "any",
	} {
		if got, err := c.Token(s); got != want || err != nil {
			t.Errorf("%+v: got %q, %v", s, got, err)
		}
	}
}

func TestCredentialsFile(t *testing.T) {
	c, err := load(t, "")
	must(t, err)
	const other = "# kept\n[ other ]\ntoken = 'x=='\n"
	must(t, os.WriteFile(c.CredentialsPath(), []byte(other+"[prod]\ntoken = old"), 0o600))
	must(t, c.SetToken("prod", `"new"`))
	for name, want := range map[string]string{"other": "x==", "prod": `"new"`} {
		if got, err := c.storedToken(name); got != want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	for _, bad := range [][2]string{{"", "t"}, {"a]\n[b", "t"}, {"http://h", "t"}, {"prod", "t\n[other]"}} {
		if c.SetToken(bad[0], bad[1]) == nil {
			t.Errorf("stored %q", bad)
		}
	}
	must(t, c.SetToken("prod", ""))
	if got, _ := os.ReadFile(c.CredentialsPath()); string(got) != other+"\n" {
		t.Errorf("left %q", got)
	}
	if runtime.GOOS == "windows" {
		return
	}
	info, err := os.Stat(c.CredentialsPath())
	if must(t, err); info.Mode() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
	must(t, os.Chmod(c.CredentialsPath(), 0o640))
	if _, err := c.Token(Scope{Server: "other"}); err == nil || c.SetToken("prod", "t") == nil {
		t.Error("used a file that others can read")
	}
}

func TestAliasParameters(t *testing.T) {
	c, err := load(t, "aliases: {a: {server: s, query: q, args: [n, name, last], params: {n: 1, last: 1, day: 2026-01-31}}}")
	must(t, err)
	alias, err := c.Alias("a")
	must(t, err)
	got, err := alias.Bind([]string{"9007199254740993", "bolt", "2"}, []byte(`{"last": 3}`))
	if want := `{"day":"2026-01-31","last":3,"n":9007199254740993,"name":"bolt"}`; string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
	if _, err := alias.Bind(make([]string, 4), nil); err == nil {
		t.Error("took a fourth argument")
	}
}
