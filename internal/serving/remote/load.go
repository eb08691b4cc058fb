package remote

import (
	"context"
	"fmt"
	"io"
	"mime/multipart"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Load implements [api.Service]. The files stream as they are, and the server parses them.
func (c *Client) Load(ctx context.Context, req api.LoadRequest) (api.LoadOutput, error) {
	if has, err := c.hasAdditions(ctx); err != nil {
		return api.LoadOutput{}, err
	} else if !has {
		return c.loadInline(ctx, req)
	}
	body, pipe := io.Pipe()
	defer func() { _ = body.Close() }()
	form := multipart.NewWriter(pipe)
	go func() { pipe.CloseWithError(writeFiles(form, req)) }()
	r := c.post("/load/files", nil).writing(req.Conditions)
	r.stream, r.media = body, form.FormDataContentType()
	return fetch[api.LoadOutput](ctx, c, r)
}

// writeFiles leaves the form unfinished if a file fails, so that the server loads nothing.
func writeFiles(form *multipart.Writer, req api.LoadRequest) error {
	list := api.FilesLoadRequest{LoadRequest: req}
	for _, s := range req.Sources {
		list.Files = append(list.Files, api.File{Name: s.Name, Format: string(s.Format), Type: s.Type})
	}
	if err := form.WriteField("request", string(api.Marshal(list, false))); err != nil {
		return err
	}
	for _, s := range req.Sources {
		part, err := form.CreateFormField("file")
		if err != nil {
			return err
		}
		if _, err := io.Copy(part, s.Reader); err != nil {
			return unreadable{s.Name, err}
		}
	}
	return form.Close()
}

// unreadable is the failure of a file, which is not to be blamed on the server.
type unreadable struct {
	name string
	err  error
}

func (u unreadable) Error() string { return fmt.Sprintf("read %s: %v", u.name, u.err) }
func (u unreadable) Unwrap() error { return u.err }

// maxInline is the most that a server of 0.8.0 takes.
const maxInline = 32 << 20

// loadInline is for a server that takes only JSONL, inside the request.
func (c *Client) loadInline(ctx context.Context, req api.LoadRequest) (api.LoadOutput, error) {
	if req.DryRun || req.CreateNodes || req.Rejects || req.Mode == string(omnigraph.Patch) || string(api.Marshal(req.FileOptions, false)) != "{}\n" {
		return api.LoadOutput{}, c.lacks("loads with options")
	}
	var data strings.Builder
	for _, s := range req.Sources {
		table := slices.Contains([]string{".csv", ".tsv", ".parquet"}, strings.ToLower(path.Ext(s.Name)))
		if s.Type != "" || s.Format != omnigraph.JSONL && (s.Format != "" || table) {
			return api.LoadOutput{}, c.lacks("loads other than JSONL")
		}
		if _, err := io.Copy(&data, io.LimitReader(s.Reader, int64(maxInline-data.Len()))); err != nil {
			return api.LoadOutput{}, unreadable{s.Name, err}
		}
		if data.WriteByte('\n'); data.Len() > maxInline {
			return api.LoadOutput{}, c.lacks("loads over 32 MiB")
		}
	}
	if !utf8.ValidString(data.String()) {
		return api.LoadOutput{}, c.lacks("loads that are compressed or not UTF-8")
	}
	return fetch[api.LoadOutput](ctx, c, c.post("/load", api.InlineLoadRequest{LoadRequest: req, Data: new(data.String())}).writing(req.Conditions))
}
