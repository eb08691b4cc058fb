package embedding

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

// fromEnv builds an embedder from exactly the given variables. It sends nothing.
func fromEnv(t *testing.T, variables string) (Embedder, error) {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "OMNIGRAPH_EMBED") || strings.HasSuffix(name, "_API_KEY") {
			t.Setenv(name, "")
		}
	}
	for pair := range strings.FieldsSeq(variables) {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(strings.Replace(name, "*", "OMNIGRAPH_EMBED_", 1), value)
	}
	return FromEnv()
}

func TestEnvironmentChoosesTheProvider(t *testing.T) {
	const keys = " OPENROUTER_API_KEY=router OPENAI_API_KEY=openai GEMINI_API_KEY=gemini"
	for variables, want := range map[string]string{
		keys:                                    "https://openrouter.ai/api/v1 openai/text-embedding-3-large router",
		"*PROVIDER=openai" + keys:               "https://api.openai.com/v1 text-embedding-3-large openai",
		"*PROVIDER=gemini" + keys:               "https://generativelanguage.googleapis.com/v1beta gemini-embedding-2 gemini",
		"*BASE_URL=http://127.0.0.1:1 *MODEL=m": "http://127.0.0.1:1 m ",
		"*BASE_URL=http://127.0.0.1:1/ *MODEL=m OPENAI_API_KEY=openai": "http://127.0.0.1:1 m openai",
		"*PROVIDER=mock *MODEL=m":                                      "mock m",
		"OMNIGRAPH_EMBEDDINGS_MOCK=Yes *PROVIDER=gemini":               "mock ",
	} {
		e, err := fromEnv(t, variables)
		must(t, err)
		got := "mock " + e.Model()
		if c, ok := e.(*client); ok {
			got = fmt.Sprint(c.cfg.BaseURL, " ", e.Model(), " ", c.cfg.APIKey)
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", variables, got, want)
		}
	}
}

func TestEnvironmentSetsLimits(t *testing.T) {
	for variables, want := range map[string]Limits{
		"": {100, 4, 200 * time.Millisecond, 30 * time.Second, time.Minute},
		"*BATCH_SIZE=1 *RETRY_ATTEMPTS=2 *RETRY_BACKOFF_MS=3 *TIMEOUT_MS=4 *DEADLINE_MS=0": {1, 2, 3 * time.Millisecond, 4 * time.Millisecond, -time.Millisecond},
	} {
		e, err := fromEnv(t, "*BASE_URL=http://127.0.0.1:1 "+variables)
		must(t, err)
		if got := e.(*client).cfg.Limits; got != want {
			t.Errorf("%s: got %+v, want %+v", variables, got, want)
		}
	}
}

func TestBadEnvironmentsAreRefused(t *testing.T) {
	for _, variables := range []string{"", "OPENAI_API_KEY=k GEMINI_API_KEY=k", "OMNIGRAPH_EMBEDDINGS_MOCK=0"} {
		if _, err := fromEnv(t, variables); !errors.Is(err, ErrNotConfigured) {
			t.Errorf("%q: %v", variables, err)
		}
	}
	for variables, want := range map[string]string{
		"*PROVIDER=gemini OPENAI_API_KEY=k":            "set GEMINI_API_KEY",
		"*PROVIDER=openai-compatible OPENAI_API_KEY=k": "set OPENROUTER_API_KEY",
		"*PROVIDER=other":                              `unknown embedding provider "other"`,
		"*PROVIDER=local":                              `import _ "github.com/omnigraph-go/omnigraph/localembed"`,
		"*BASE_URL=127.0.0.1:1":                        "must look like https://host/path",
		"*BASE_URL=http://me:" + secret + "@127.0.0.1": "no credentials",
		"*BASE_URL=http://127.0.0.1?key=" + secret:     "or query",
		"OPENROUTER_API_KEY=" + secret + "\x01":        "control character",
		"*PROVIDER=mock *TIMEOUT_MS=5s":                `OMNIGRAPH_EMBED_TIMEOUT_MS is "5s"`,
	} {
		_, err := fromEnv(t, variables)
		wantError(t, err, want)
		if errors.Is(err, ErrNotConfigured) {
			t.Errorf("%s reads as no configuration", variables)
		}
	}
}
