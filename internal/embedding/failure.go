package embedding

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// failure is an attempt that gave no usable answer.
type failure struct {
	status     int // 0 if the exchange itself failed
	message    string
	retryAfter time.Duration
	// lasting marks what its status would pass for transient, such as a spent quota.
	lasting bool
}

func (f *failure) Error() string {
	switch f.status {
	case 0, http.StatusOK:
		return f.message
	case http.StatusUnauthorized, http.StatusForbidden:
		return fmt.Sprintf("status %d (check the API key): %s", f.status, f.message)
	}
	return fmt.Sprintf("status %d: %s", f.status, f.message)
}

func (f *failure) transient() bool {
	switch f.status {
	case 0, http.StatusRequestTimeout, http.StatusConflict, http.StatusTooManyRequests:
		return !f.lasting
	case http.StatusPaymentRequired:
		// OpenRouter gives a wait if the credit is only held by requests under way.
		return !f.lasting && f.retryAfter > 0
	}
	return !f.lasting && f.status >= 500
}

// report is what the providers put under "error", each filling some of it.
type report struct {
	Code    any    `json:"code"`
	Type    string `json:"type"`
	Message string `json:"message"`
	// OpenRouter's own message may say no more than that the model's host failed.
	Metadata struct {
		Raw string `json:"raw"`
	} `json:"metadata"`
	// Gemini sends no Retry-After, and gives the wait here, as "12.5s".
	Details []struct {
		RetryDelay string `json:"retryDelay"`
		Violations []struct {
			QuotaID string `json:"quotaId"`
		} `json:"violations"`
	} `json:"details"`
}

// readReport returns the zero report for a shape that it does not know.
func readReport(data []byte) (r report) {
	if !bytes.Contains(data, []byte(`"error"`)) {
		return r
	}
	var answer struct {
		Error json.RawMessage `json:"error"`
	}
	// Google may send its report as the first element of an array.
	_ = json.NewDecoder(bytes.NewReader(bytes.TrimLeft(data, "[ \t\r\n"))).Decode(&answer)
	if json.Unmarshal(answer.Error, &r.Message) != nil {
		_ = json.Unmarshal(answer.Error, &r)
	}
	return r
}

// spentQuota names the quota that no retry will find renewed, if there is one.
// Both providers report it with the 429 of a rate limit, and Gemini may even
// give a wait of some seconds.
func (r report) spentQuota() string {
	const credit = "insufficient_quota"
	if r.Code == credit || r.Type == credit {
		return credit
	}
	for _, detail := range r.Details {
		for _, v := range detail.Violations {
			if strings.Contains(v.QuotaID, "PerDay") {
				return v.QuotaID
			}
		}
	}
	return ""
}

// complaint returns the failure that an answer reports, if any. A gateway may
// report that of the model behind it under status 200.
func complaint(resp *http.Response, data []byte) *failure {
	r := readReport(data)
	if resp.StatusCode == http.StatusOK && r.Message == "" {
		return nil
	}
	f := &failure{
		status:     resp.StatusCode,
		message:    cmp.Or(r.Message, string(data), http.StatusText(resp.StatusCode)),
		retryAfter: retryAfter(resp.Header),
		lasting:    resp.Header.Get("X-Should-Retry") == "false",
	}
	if code, ok := r.Code.(float64); ok && f.status == http.StatusOK && code >= 400 && code < 600 {
		f.status = int(code)
	}
	if r.Metadata.Raw != "" {
		f.message += ": " + r.Metadata.Raw
	}
	if quota := r.spentQuota(); quota != "" {
		f.message, f.lasting = "the quota is spent ("+quota+"): "+f.message, true
	}
	for _, detail := range r.Details {
		if delay, err := time.ParseDuration(detail.RetryDelay); err == nil {
			f.retryAfter = max(f.retryAfter, delay)
		}
	}
	return f
}

// retryAfter is the wait that the headers ask for. As in OpenAI's own clients,
// the one in milliseconds comes first, and either may have a fraction.
func retryAfter(h http.Header) time.Duration {
	if wait, ok := duration(h.Get("Retry-After-Ms"), time.Millisecond); ok {
		return wait
	}
	if at, err := http.ParseTime(h.Get("Retry-After")); err == nil {
		return time.Until(at)
	}
	wait, _ := duration(h.Get("Retry-After"), time.Second)
	return wait
}

func duration(number string, unit time.Duration) (time.Duration, bool) {
	if n, err := strconv.ParseFloat(number, 64); err == nil && n >= 0 {
		return time.Duration(min(n, 1<<31) * float64(unit)), true
	}
	return 0, false
}

// paces reports whether a transient failure is a rate limit, and not a fault.
func (f *failure) paces() bool {
	return f.status == http.StatusTooManyRequests || f.retryAfter > 0
}
