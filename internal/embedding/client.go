package embedding

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	// An answer may take answerSlack, and bytesPerNumber for each number asked
	// for. The slack lets one of the wrong dimension be reported as that.
	answerSlack    = 16 << 20
	bytesPerNumber = 64
	// maxMessage is how much of a provider's complaint is passed on.
	maxMessage = 400
	maxPause   = time.Minute
)

// client is an Embedder over HTTP.
type client struct {
	cfg        Config
	wire       wire
	http       *http.Client
	fixedSizes sync.Map // the dimensions that the provider will not be told
}

// call is where a request goes and how large its answer should be.
type call struct {
	path                 string
	keyHeader, keyPrefix string
	numbers              int
}

// post sends request as JSON, with retries, and decodes the answer.
func (c *client) post(ctx context.Context, call call, request, answer any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	backoff := min(c.cfg.Backoff, maxPause)
	for attempt := 1; ; attempt++ {
		f := c.attempt(ctx, call, body, answer)
		if f == nil {
			return nil
		}
		f.message = c.redact(f.message)
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !f.transient():
			return f
		case attempt >= c.cfg.Attempts:
			return fmt.Errorf("gave up after %d attempts: %w", attempt, f)
		}
		pause := max(backoff+rand.N(backoff/2+1), f.retryAfter)
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < pause {
			return fmt.Errorf("%w (no retry, as the wait of %v would pass the deadline: see OMNIGRAPH_EMBED_DEADLINE_MS)", f, pause.Round(time.Millisecond))
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		backoff = min(2*backoff, maxPause)
	}
}

func (c *client) attempt(ctx context.Context, call call, body []byte, answer any) *failure {
	ctx, cancel := context.WithTimeoutCause(ctx, c.cfg.Timeout, fmt.Errorf("no answer within %v (OMNIGRAPH_EMBED_TIMEOUT_MS)", c.cfg.Timeout))
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.cfg.BaseURL+call.path, bytes.NewReader(body))
	if err != nil {
		return &failure{message: err.Error()}
	}
	req.Header.Set("Content-Type", "application/json")
	if c.cfg.APIKey != "" {
		req.Header.Set(call.keyHeader, call.keyPrefix+c.cfg.APIKey)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return &failure{message: err.Error()}
	}
	defer func() { _ = resp.Body.Close() }()
	limit := answerSlack + bytesPerNumber*int64(call.numbers)
	data, err := io.ReadAll(io.LimitReader(resp.Body, limit))
	switch {
	case err != nil:
		return &failure{message: "the answer broke off: " + err.Error()}
	case int64(len(data)) == limit:
		return &failure{status: resp.StatusCode, message: "the answer is far larger than the vectors asked for"}
	}
	if f := complaint(resp, data); f != nil {
		return f
	}
	if err := json.Unmarshal(data, answer); err != nil {
		return &failure{status: resp.StatusCode, message: "the answer is not the provider's JSON (check the base URL): " + err.Error()}
	}
	return nil
}

// redact makes a short line of text that a server chose, less the key it may echo.
func (c *client) redact(message string) string {
	if c.cfg.APIKey != "" {
		message = strings.ReplaceAll(message, c.cfg.APIKey, "[API key]")
	}
	if len(message) > maxMessage {
		message = message[:maxMessage] + "..."
	}
	return strings.Join(strings.Fields(strings.ToValidUTF8(message, "")), " ")
}
