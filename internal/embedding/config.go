package embedding

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// ErrNotConfigured reports that no provider, URL or key was given at all, as
// opposed to a configuration that is wrong.
var ErrNotConfigured = errors.New("no embedding provider is configured: set OMNIGRAPH_EMBED_PROVIDER=local to run a model here, or OPENROUTER_API_KEY, " +
	"or OMNIGRAPH_EMBED_PROVIDER=openai with OPENAI_API_KEY, or OMNIGRAPH_EMBED_PROVIDER=gemini with GEMINI_API_KEY, " +
	"or OMNIGRAPH_EMBED_BASE_URL for a server of your own")

// Config describes a provider. Zero fields take the provider's defaults.
type Config struct {
	// Provider is "openai-compatible" (the default, at OpenRouter), "openai",
	// "gemini", "local" or "mock".
	Provider string
	BaseURL  string
	Model    string
	// APIKey may be empty only with a BaseURL of one's own.
	APIKey string
	Limits
}

// Limits bounds the requests of an embedder. Zero fields take the defaults.
type Limits struct {
	// BatchSize is the most texts in one request (100). It is cut to what the provider takes.
	BatchSize int
	// Attempts is how often a request is tried (4).
	Attempts int
	// Backoff is the pause before the first retry, doubled for each next (200 ms).
	Backoff time.Duration
	// Timeout bounds one attempt (30 s).
	Timeout time.Duration
	// Deadline bounds one batch with all its retries (60 s; none if negative). See [pacing] for documents.
	Deadline time.Duration
}

type provider struct {
	wire           wire
	baseURL, model string
	keyVariable    string
	maxBatch       int // the most texts that its protocol allows in a request
}

const defaultProvider = "openai-compatible"

func providerNamed(name string) (provider, error) {
	switch cmp.Or(name, defaultProvider) {
	case defaultProvider:
		return provider{openAI, "https://openrouter.ai/api/v1", "openai/text-embedding-3-large", "OPENROUTER_API_KEY", 2048}, nil
	case "openai":
		return provider{openAI, "https://api.openai.com/v1", "text-embedding-3-large", "OPENAI_API_KEY", 2048}, nil
	case "gemini":
		return provider{gemini, "https://generativelanguage.googleapis.com/v1beta", "gemini-embedding-2", "GEMINI_API_KEY", 100}, nil
	}
	return provider{}, fmt.Errorf("unknown embedding provider %q: use openai-compatible, openai, gemini, local or mock", name)
}

// complete checks cfg and fills in its defaults.
func (cfg Config) complete() (Config, wire, error) {
	if cfg.Provider == "" && cfg.BaseURL == "" && cfg.APIKey == "" {
		return cfg, nil, ErrNotConfigured
	}
	p, err := providerNamed(cfg.Provider)
	if err != nil {
		return cfg, nil, err
	}
	cfg.BaseURL = strings.TrimRight(cmp.Or(cfg.BaseURL, p.baseURL), "/")
	cfg.Model = cmp.Or(cfg.Model, p.model)
	u, err := url.Parse(cfg.BaseURL)
	switch {
	case err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || strings.ContainsAny(cfg.BaseURL, "?#"):
		// The URL may hold a secret, so it is not repeated.
		return cfg, nil, errors.New("the embedding base URL must look like https://host/path, with no credentials or query")
	case cfg.APIKey == "" && cfg.BaseURL == p.baseURL:
		return cfg, nil, fmt.Errorf("the embedding provider at %s needs an API key: set %s", cfg.BaseURL, p.keyVariable)
	case strings.ContainsFunc(cfg.APIKey, unicode.IsControl):
		return cfg, nil, errors.New("the embedding API key holds a line break or other control character: remove it")
	case cfg.BatchSize < 0 || cfg.Attempts < 0 || cfg.Backoff < 0 || cfg.Timeout < 0:
		return cfg, nil, fmt.Errorf("of the embedding limits %+v only the deadline may be negative", cfg.Limits)
	}
	cfg.BatchSize = min(cmp.Or(cfg.BatchSize, 100), p.maxBatch)
	cfg.Attempts = cmp.Or(cfg.Attempts, 4)
	cfg.Backoff = cmp.Or(cfg.Backoff, 200*time.Millisecond)
	cfg.Timeout = cmp.Or(cfg.Timeout, 30*time.Second)
	cfg.Deadline = cmp.Or(cfg.Deadline, time.Minute)
	return cfg, p.wire, nil
}

func env(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// IsSet reports whether a variable says yes.
func IsSet(name string) bool {
	return slices.Contains([]string{"1", "true", "yes", "on"}, strings.ToLower(env(name)))
}

// ConfigFromEnv reads the OMNIGRAPH_EMBED_* variables and the provider's key.
func ConfigFromEnv() (Config, error) {
	limits, err := LimitsFromEnv()
	if err != nil {
		return Config{}, err
	}
	cfg := Config{
		Provider: env("OMNIGRAPH_EMBED_PROVIDER"),
		BaseURL:  env("OMNIGRAPH_EMBED_BASE_URL"),
		Model:    env("OMNIGRAPH_EMBED_MODEL"),
		Limits:   limits,
	}
	if IsSet("OMNIGRAPH_EMBEDDINGS_MOCK") {
		cfg.Provider = mockProvider
	}
	if cfg.Provider == mockProvider || cfg.Provider == LocalProvider {
		return cfg, nil
	}
	p, err := providerNamed(cfg.Provider)
	if err != nil {
		return Config{}, fmt.Errorf("OMNIGRAPH_EMBED_PROVIDER: %w", err)
	}
	cfg.APIKey = env(p.keyVariable)
	// An OpenAI key, often set for other programs, goes only to a URL that the
	// user chose: OpenRouter by default would be handed it and the texts unasked.
	if cmp.Or(cfg.Provider, defaultProvider) == defaultProvider && cfg.BaseURL != "" {
		cfg.APIKey = cmp.Or(cfg.APIKey, env("OPENAI_API_KEY"))
	}
	return cfg, nil
}

// LimitsFromEnv reads the variables that tune requests, which also apply to a
// provider configured elsewhere.
func LimitsFromEnv() (Limits, error) {
	var errs []error
	number := func(name string, zero int) int {
		text := env(name)
		if text == "" {
			return 0
		}
		n, err := strconv.ParseUint(text, 10, 31)
		if err != nil {
			errs = append(errs, fmt.Errorf("%s is %q: give a whole number from 0 to 2147483647", name, text))
		}
		return cmp.Or(int(n), zero)
	}
	limits := Limits{
		BatchSize: number("OMNIGRAPH_EMBED_BATCH_SIZE", 0),
		Attempts:  number("OMNIGRAPH_EMBED_RETRY_ATTEMPTS", 0),
		Backoff:   time.Duration(number("OMNIGRAPH_EMBED_RETRY_BACKOFF_MS", 0)) * time.Millisecond,
		Timeout:   time.Duration(number("OMNIGRAPH_EMBED_TIMEOUT_MS", 0)) * time.Millisecond,
		Deadline:  time.Duration(number("OMNIGRAPH_EMBED_DEADLINE_MS", -1)) * time.Millisecond,
	}
	return limits, errors.Join(errs...)
}
