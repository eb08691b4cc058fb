package embedding

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

const secret = "sk-test-0123456789"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), secret) {
		t.Errorf("got %v, want an error with %q and no key", err, text)
	}
}

// serve returns an embedder whose provider gives the answers in turn, the last
// one for ever, and the count of its requests.
func serve(t *testing.T, cfg Config, answers ...http.HandlerFunc) (Embedder, *atomic.Int64) {
	requests := new(atomic.Int64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answers[min(int(requests.Add(1)), len(answers))-1](w, r)
	}))
	t.Cleanup(server.Close)
	cfg.BaseURL, cfg.APIKey, cfg.Backoff = server.URL+"/v1/", secret, time.Millisecond
	e, err := New(cfg)
	must(t, err)
	return e, requests
}

func reply(status int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

const oneVector = `{"data":[{"index":0,"embedding":[3,4]}]}`

func geminiQuota(id, delay string) string {
	return `{"error":{"code":429,"message":"quota","status":"RESOURCE_EXHAUSTED","details":[` +
		`{"@type":"type.googleapis.com/google.rpc.QuotaFailure","violations":[{"quotaId":"` + id + `"}]},` +
		`{"@type":"type.googleapis.com/google.rpc.RetryInfo","retryDelay":"` + delay + `"}]}}`
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func stall(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func TestWireFormats(t *testing.T) {
	geminiText := func(text, task string) string {
		return `{"model":"models/gemini-embedding-2","content":{"parts":[{"text":"` + text + `"}]},"taskType":"` + task + `","outputDimensionality":2}`
	}
	for _, c := range []struct {
		provider                   string
		role                       Role
		texts                      []string
		path, header, body, answer string
	}{
		{
			"openai", Query, []string{"a", "b"}, "/v1/embeddings", "Authorization: Bearer " + secret,
			`{"model":"text-embedding-3-large","input":["a","b"],"dimensions":2}`,
			`{"object":"list","data":[{"object":"embedding","index":1,"embedding":[0,-2]},{"object":"embedding","index":0,"embedding":[3,4]}],"usage":{"total_tokens":2},"error":null}`,
		},
		{
			"gemini", Query, []string{"a"}, "/v1/models/gemini-embedding-2:embedContent", "x-goog-api-key: " + secret,
			geminiText("a", "RETRIEVAL_QUERY"),
			`{"embedding":{"values":[3,4]}}`,
		},
		{
			"gemini", Document, []string{"a", "b"}, "/v1/models/gemini-embedding-2:batchEmbedContents", "x-goog-api-key: " + secret,
			`{"requests":[` + geminiText("a", "RETRIEVAL_DOCUMENT") + "," + geminiText("b", "RETRIEVAL_DOCUMENT") + `]}`,
			`{"embeddings":[{"values":[3,4]},{"values":[0,-2]}]}`,
		},
	} {
		e, _ := serve(t, Config{Provider: c.provider}, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			name, value, _ := strings.Cut(c.header, ": ")
			if r.Method != http.MethodPost || r.RequestURI != c.path || r.Header.Get(name) != value || string(body) != c.body {
				t.Errorf("%s sent %s %s %v\n%s", c.provider, r.Method, r.RequestURI, r.Header, body)
			}
			fmt.Fprint(w, c.answer)
		})
		got, err := e.Embed(t.Context(), c.texts, 2, c.role)
		if want := [][]float32{{0.6, 0.8}, {0, -1}}[:len(c.texts)]; err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s gave %v, %v, want %v", c.provider, got, err, want)
		}
	}
}

func TestBatchesAreBoundedAndKeepTheirOrder(t *testing.T) {
	var mu sync.Mutex
	var sizes []int
	e, _ := serve(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		var request struct{ Input []string }
		_ = json.NewDecoder(r.Body).Decode(&request)
		mu.Lock()
		sizes = append(sizes, len(request.Input))
		mu.Unlock()
		var items []string
		for i, text := range request.Input {
			items = append(items, fmt.Sprintf(`{"index":%d,"embedding":[1,%s]}`, i, strings.TrimSpace(text)))
		}
		fmt.Fprintf(w, `{"data":[%s]}`, strings.Join(items, ","))
	})
	texts := make([]string, 233)
	for i := range texts {
		texts[i] = strconv.Itoa(i)
	}
	texts[230] += strings.Repeat(" ", maxBatchBytes)
	vectors, err := e.Embed(t.Context(), texts, 2, Document)
	must(t, err)
	for i := range texts {
		if got := int(vectors[i][1]/vectors[i][0] + 0.5); got != i {
			t.Fatalf("text %d got the vector of text %d", i, got)
		}
	}
	if slices.Sort(sizes); !slices.Equal(sizes, []int{1, 2, 30, 100, 100}) {
		t.Errorf("batches of %v", sizes)
	}
}

func TestBatchesStayWithinTheProvidersLimit(t *testing.T) {
	for provider, limit := range map[string]int{"gemini": 100, "openai": 2048} {
		e, requests := serve(t, Config{Provider: provider, Limits: Limits{BatchSize: 5000}}, func(w http.ResponseWriter, r *http.Request) {
			var request struct{ Input, Requests []any }
			_ = json.NewDecoder(r.Body).Decode(&request)
			vectors := slices.Repeat([]string{`{"embedding":[3,4],"values":[3,4]}`}, len(request.Input)+len(request.Requests))
			if len(vectors) > limit {
				w.WriteHeader(http.StatusBadRequest)
			}
			fmt.Fprintf(w, `{"data":[%s],"embeddings":[%[1]s]}`, strings.Join(vectors, ","))
		})
		if _, err := e.Embed(t.Context(), slices.Repeat([]string{"a"}, 2*limit), 2, Document); err != nil || requests.Load() != 2 {
			t.Errorf("%s: %v after %d requests", provider, err, requests.Load())
		}
	}
}

func TestVectorsMayLackTheirIndex(t *testing.T) {
	for _, data := range []string{
		`{"embedding":[3,4]},{"embedding":[0,-2]}`,
		`{"embedding":[3,4]},{"index":1,"embedding":[0,-2]}`,
		`{"index":1,"embedding":[0,-2]},{"index":null,"embedding":[3,4]}`,
	} {
		e, _ := serve(t, Config{}, reply(200, `{"data":[`+data+`]}`))
		if got, err := e.Embed(t.Context(), []string{"a", "b"}, 2, Document); !reflect.DeepEqual(got, [][]float32{{0.6, 0.8}, {0, -1}}) {
			t.Errorf("%s gave %v, %v", data, got, err)
		}
	}
}

func TestTransientFailuresAreRetried(t *testing.T) {
	e, requests := serve(t, Config{Limits: Limits{Attempts: 9}},
		reply(429, "slow down", "Retry-After", "0"),
		reply(429, geminiQuota("EmbedContentRequestsPerMinutePerProjectPerModel", "0s")),
		reply(402, "credit is held", "Retry-After", "0.001"),
		reply(409, ""),
		reply(503, ""),
		hangUp,
		reply(200, `{"data":`, "Content-Length", "100"),
		reply(200, `{"error":{"code":502,"message":"the model is down"}}`),
		reply(200, oneVector))
	if _, err := e.Embed(t.Context(), []string{"a"}, 2, Query); err != nil || requests.Load() != 9 {
		t.Errorf("%v after %d requests", err, requests.Load())
	}
}

func TestFailuresSayWhy(t *testing.T) {
	for _, c := range []struct {
		answer   http.HandlerFunc
		want     string
		requests int64
	}{
		{reply(401, `{"error":{"message":"bad key `+secret+`","code":"invalid_api_key"}}`), "status 401 (check the API key): bad key [API key]", 1},
		{reply(400, strings.Repeat("x", maxMessage-5)+secret), "x[API ...", 1},
		{reply(500, "oops\n"+secret), "gave up after 4 attempts: status 500: oops [API key]", 4},
		{reply(429, "quota", "Retry-After", "3600"), "status 429: quota (no retry, as the wait of 1h0m0s", 1},
		{reply(429, "quota", "Retry-After", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)), "would pass the deadline", 1},
		{reply(429, `{"error":{"code":429,"message":"quota","details":[{"@type":"type.googleapis.com/google.rpc.RetryInfo","retryDelay":"90.5s"}]}}`), "the wait of 1m30.5s", 1},
		{reply(429, "["+geminiQuota("PerMinute", "90s")+"]"), "status 429: quota (no retry, as the wait of 1m30s", 1},
		{reply(429, "quota", "Retry-After", "90.5"), "the wait of 1m30.5s would pass the deadline: see OMNIGRAPH_EMBED_DEADLINE_MS", 1},
		{reply(429, "quota", "Retry-After-Ms", "90250", "Retry-After", "91"), "the wait of 1m30.25s", 1},
		{reply(429, "quota", "Retry-After-Ms", "NaN", "Retry-After", "1e99"), "would pass the deadline", 1},
		{reply(429, `{"error":{"message":"no credit","type":"insufficient_quota","param":null,"code":"insufficient_quota"}}`), "the quota is spent (insufficient_quota): no credit", 1},
		{reply(429, geminiQuota("EmbedContentRequestsPerDayPerProjectPerModel", "0s")), "the quota is spent (EmbedContentRequestsPerDay", 1},
		{reply(402, `{"error":{"code":402,"message":"no credit"}}`), "status 402: no credit", 1},
		{reply(500, "never", "X-Should-Retry", "false"), "status 500: never", 1},
		{reply(400, `{"error":{"code":400,"message":"Provider returned error","metadata":{"raw":"too long for `+secret+`"}}}`), "error: too long for [API key]", 1},
		{reply(400, `{"error":{"code":[],"message":"odd","details":7}}`), "status 400: odd", 1},
		{reply(200, `{"error":"no such route"}`), "no such route", 1},
		{reply(307, "", "Location", "/elsewhere"), "status 307", 1},
		{reply(200, `{"error":{"message":"no such model"}}`), "no such model", 1},
		{reply(200, "<html>"), "check the base URL", 1},
		{reply(200, `{}`), "0 vectors for 1 texts", 1},
		{reply(200, `{"data":[{"index":0,"embedding":[1,2,3]}]}`), "3 dimensions where 2 are needed", 1},
		{reply(200, `{"data":[{"index":1,"embedding":[1,2]}]}`), "numbered its 1 vectors wrongly", 1},
		{reply(200, `{"data":[{"embedding":[1,2]},{"index":0,"embedding":[1,2]}]}`), "numbered its 2 vectors wrongly", 1},
		{reply(200, `{"data":[{"embedding":[1,2]},{"embedding":[1,2]}]}`), "2 vectors for 1 texts", 1},
		{reply(200, `{"data":[{"index":0,"embedding":[null,null]}]}`), "zero or unbounded length", 1},
		{reply(200, `{"data":[{"index":0,"embedding":[3e38,3e38]}]}`), "zero or unbounded length", 1},
		{reply(200, `{"data":[{"index":0,"embedding":[1e99,1]}]}`), "not the provider's JSON", 1},
		{reply(200, strings.Repeat(" ", answerSlack+1000)), "far larger", 1},
	} {
		e, requests := serve(t, Config{}, c.answer)
		vectors, err := e.Embed(t.Context(), []string{"a"}, 2, Query)
		wantError(t, err, c.want)
		if vectors != nil || requests.Load() != c.requests {
			t.Errorf("%s: %v after %d requests", c.want, vectors, requests.Load())
		}
	}
}

func TestFixedSizeModelIsNotToldItsSize(t *testing.T) {
	e, requests := serve(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "dimensions") {
			reply(400, `{"error":{"message":"This model does not support specifying dimensions."}}`)(w, r)
		} else {
			fmt.Fprint(w, oneVector)
		}
	})
	for range 2 {
		_, err := e.Embed(t.Context(), []string{"a"}, 2, Query)
		must(t, err)
	}
	if requests.Load() != 3 {
		t.Errorf("%d requests", requests.Load())
	}
	_, err := e.Embed(t.Context(), []string{"a"}, 3, Query)
	wantError(t, err, "2 dimensions where 3 are needed")
}

func TestASilentProviderCannotHangTheCaller(t *testing.T) {
	e, _ := serve(t, Config{Limits: Limits{Timeout: 10 * time.Millisecond, Attempts: 2}}, stall)
	_, err := e.Embed(t.Context(), []string{"a"}, 2, Query)
	wantError(t, err, "gave up after 2 attempts")
	wantError(t, err, "OMNIGRAPH_EMBED_TIMEOUT_MS")

	e, _ = serve(t, Config{Limits: Limits{Deadline: 10 * time.Millisecond}}, stall)
	_, err = e.Embed(t.Context(), []string{"a"}, 2, Query)
	wantError(t, err, "OMNIGRAPH_EMBED_DEADLINE_MS")

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	e, _ = serve(t, Config{}, func(w http.ResponseWriter, r *http.Request) { cancel(); stall(w, r) })
	if _, err := e.Embed(ctx, []string{"a"}, 2, Query); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestBadInputSendsNothing(t *testing.T) {
	e, requests := serve(t, Config{}, hangUp)
	_, err := e.Embed(t.Context(), []string{"a", ""}, 2, Document)
	wantError(t, err, "empty text (number 2 of 2)")
	_, err = e.Embed(t.Context(), []string{"a"}, 0, Document)
	wantError(t, err, "0 dimensions")
	if vectors, err := e.Embed(t.Context(), nil, 2, Document); err != nil || len(vectors) > 0 || requests.Load() > 0 {
		t.Errorf("no texts gave %v, %v after %d requests", vectors, err, requests.Load())
	}
}

// The values are the Rust Omnigraph's formula, worked out with NumPy.
func TestMockVectors(t *testing.T) {
	e, err := New(Config{Provider: "mock", Model: "m"})
	must(t, err)
	got, err := e.Embed(t.Context(), []string{"gear"}, 4, Query)
	if want := []float32{-0.088929854, -0.6779993, 0.72432154, -0.08812926}; err != nil || !slices.Equal(got[0], want) || e.Model() != "m" {
		t.Errorf("model %q gave %v, %v, want %v", e.Model(), got, err, want)
	}
}

func vectorsFor(w http.ResponseWriter, n int) {
	fmt.Fprintf(w, `{"data":[%s]}`, strings.Join(slices.Repeat([]string{`{"embedding":[3,4]}`}, n), ","))
}

func inputOf(r *http.Request) []string {
	var request struct{ Input []string }
	_ = json.NewDecoder(r.Body).Decode(&request)
	return request.Input
}

func TestPacingUsesUpNeitherAttemptsNorTheDeadline(t *testing.T) {
	// The first batch is held back until the provider has served all others, which takes longer than the deadline.
	for _, header := range [][]string{{"Retry-After-Ms", "2"}, nil} {
		var served atomic.Int64
		e, _ := serve(t, Config{Limits: Limits{BatchSize: 1, Deadline: time.Second}}, func(w http.ResponseWriter, r *http.Request) {
			if inputOf(r)[0] == "first" && served.Load() < 120 {
				reply(429, "slow down", header...)(w, r)
				return
			}
			time.Sleep(30 * time.Millisecond)
			served.Add(1)
			vectorsFor(w, 1)
		})
		_, err := e.Embed(t.Context(), append([]string{"first"}, slices.Repeat([]string{"a"}, 120)...), 2, Document)
		must(t, err)
	}
}

func TestAProviderThatServesNothingIsGivenUp(t *testing.T) {
	for _, c := range []struct {
		limits Limits
		header []string
		want   string
	}{
		{Limits{Deadline: 50 * time.Millisecond}, []string{"Retry-After-Ms", "5"}, "OMNIGRAPH_EMBED_DEADLINE_MS"},
		{Limits{}, []string{"Retry-After", "3600"}, "would have served nothing for 5m0s"},
		{Limits{Attempts: 3}, nil, "gave up after 3 attempts"},
	} {
		e, _ := serve(t, Config{Limits: c.limits}, reply(429, "slow down", c.header...))
		_, err := e.Embed(t.Context(), []string{"a"}, 2, Document)
		wantError(t, err, c.want)
	}
}

func TestARefusedTextIsFound(t *testing.T) {
	texts := make([]string, 250)
	for i := range texts {
		texts[i] = strconv.Itoa(i)
	}
	for _, c := range []struct {
		refuses func(texts []string) bool
		answer  http.HandlerFunc
		want    int // the text that is blamed, or -1
		fails   bool
	}{
		{func(texts []string) bool { return slices.Contains(texts, "177") }, reply(400, "over the maximum context length"), 177, true},
		{func(texts []string) bool { return slices.Contains(texts, "0") }, reply(422, "no"), 0, true},
		{func(texts []string) bool { return slices.Contains(texts, "249") }, reply(500, "input is too large"), 249, true},
		{func([]string) bool { return true }, reply(400, "no such model"), -1, true},
		{func(texts []string) bool { return len(texts) > 30 }, reply(413, ""), -1, false},
	} {
		e, requests := serve(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
			if input := inputOf(r); c.refuses(input) {
				c.answer(w, r)
			} else {
				vectorsFor(w, len(input))
			}
		})
		vectors, err := e.Embed(t.Context(), texts, 2, Document)
		if got := Refused(err, texts); got != c.want || (err != nil) != c.fails || errors.Is(err, fault.Invalid) != (got >= 0) || requests.Load() > 40 {
			t.Errorf("text %d is blamed after %d requests, want %d: %v", got, requests.Load(), c.want, err)
		}
		if slices.ContainsFunc(vectors, func(v []float32) bool { return v == nil }) {
			t.Error("a text has no vector")
		}
	}
}
