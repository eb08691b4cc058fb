package embedding

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// An answer may take answerSlack, and bytesPerNumber for each number asked
	// for. The slack lets one of the wrong dimension be reported as that.
	answerSlack    = 16 << 20
	bytesPerNumber = 64
	// maxMessage is how much of a provider's complaint is passed on.
	maxMessage = 400
)

// client is an Embedder over HTTP.
type client struct {
	cfg        Config
	wire       wire
	http       *http.Client
	pacing     pacing
	served     atomic.Int64 // counts the requests that succeeded
	fixedSizes sync.Map     // the dimensions that the provider will not be told
}

// call is where a request goes and how large its answer should be.
type call struct {
	path                 string
	keyHeader, keyPrefix string
	numbers              int
	role                 Role
}

// post sends request as JSON, with retries, and decodes the answer.
func (c *client) post(ctx context.Context, call call, request, answer any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	for r := c.newRetries(call.role); ; {
		f := c.attempt(ctx, call, body, answer, r.deadline)
		if f == nil {
			c.served.Add(1)
			return nil
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		f.message = c.redact(f.message)
		pause, err := r.after(f)
		if err != nil {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (c *client) attempt(ctx context.Context, call call, body []byte, answer any, deadline time.Time) *failure {
	if !deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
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
