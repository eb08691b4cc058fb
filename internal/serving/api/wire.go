package api

import (
	"bytes"
	"encoding/json"
)

// This file, arrow.go and querystring.go hold what the HTTP server and its client
// must agree on besides the JSON: headers, query strings and the framing of streams.
//
// A stream that fails after its status has been sent reports that twice. The body
// gives the reason, and the connection breaks before the body's end, so that no
// client mistakes a part for the whole.

// The headers that carry [Conditions].
const (
	IfCommit       = "Omnigraph-If-Graph-Commit"
	IdempotencyKey = "Idempotency-Key"
)

// The media types.
const (
	JSON   = "application/json"
	NDJSON = "application/x-ndjson"
	Arrow  = "application/vnd.apache.arrow.stream"
	Bytes  = "application/octet-stream"
)

// DefaultGraph is the ID of a graph that is served without being given one.
const DefaultGraph = "default"

// Level counts the sets of additions to the API of the Rust implementation 0.8.0.
// The first release has level 1.
const Level = 2

// Health is the answer of a server that is up.
type Health struct {
	Status        string `json:"status"`
	Version       string `json:"version"`
	FormatVersion int    `json:"internal_schema_version"`
	// Level is the server's [Level], and absent for one without additions.
	Level int `json:"api_level,omitempty"`
}

// GraphListOutput has the graphs that a server serves, in order of ID.
type GraphListOutput struct {
	Graphs []Graph `json:"graphs"`
}

// Graph is one served graph.
type Graph struct {
	ID  string `json:"graph_id"`
	URI string `json:"uri"`
}

// InvokeRequest runs a stored query: the body of a query, whose statement has only parameters.
type InvokeRequest struct {
	Params json.RawMessage `json:"params,omitempty"`
	At
	// ExpectMutation, if given, refuses a query of the other kind.
	ExpectMutation *bool `json:"expect_mutation,omitempty"`
	Explain        bool  `json:"explain,omitempty"`
	Profile        bool  `json:"profile,omitempty"`
	MemoryLimit    int64 `json:"memory_limit,omitempty"`
	TimeoutMillis  int64 `json:"timeout_ms,omitempty"`
	ArrowRows      bool  `json:"arrow_rows,omitempty"`
	ShareCommit    *bool `json:"share_commit,omitempty"`
	// Message is for a mutation's commit.
	Message string `json:"message,omitempty"`
}

// InlineLoadRequest is a load whose JSONL is a string in the request.
type InlineLoadRequest struct {
	LoadRequest
	Data *string `json:"data"`
}

// File describes one file of a load. Its name is a label and is never opened.
type File struct {
	Name   string `json:"name,omitempty"`
	Format string `json:"format,omitempty"`
	Type   string `json:"type,omitempty"`
}

// FilesLoadRequest is the first part of a multipart load. A part for each file follows, in order.
type FilesLoadRequest struct {
	LoadRequest
	Files []File `json:"files"`
}

// ErrorLine is what ends a stream that has failed. No load takes it for a record.
func ErrorLine(e *Error) []byte { return append([]byte{'\n'}, Marshal(e, false)...) }

// ErrorAtEnd returns the error whose [ErrorLine] ends text, or nil.
func ErrorAtEnd(text []byte) *Error {
	start := bytes.LastIndex(text, []byte("\n{\"error\":"))
	if start < 0 {
		return nil
	}
	return ParseError(text[start:])
}

// ParseError returns the error that text is the JSON of, or nil.
func ParseError(text []byte) *Error {
	var e Error
	if json.Unmarshal(text, &e) != nil || e.Message == "" {
		return nil
	}
	e.Status = Errorf(e.Kind, "").Status
	return &e
}
