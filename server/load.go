package server

import (
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (c *call) load(req api.LoadRequest, sources ...omnigraph.Source) (_ api.LoadOutput, err error) {
	if req.Conditions, err = c.conditions(req.Conditions); err != nil {
		return api.LoadOutput{}, err
	}
	req.Sources, req.MaxBytes = sources, c.s.limits.LoadBytes
	return c.graph.Load(c.ctx, req)
}

func source(f api.File, r io.Reader) omnigraph.Source {
	return omnigraph.Source{Reader: r, Name: f.Name, Format: omnigraph.Format(f.Format), Type: f.Type}
}

func (c *call) loadInline(req api.InlineLoadRequest) (api.LoadOutput, error) {
	if req.Data == nil {
		return api.LoadOutput{}, missing("data")
	}
	return c.load(req.LoadRequest, source(api.File{Name: "data", Format: string(omnigraph.JSONL)}, strings.NewReader(*req.Data)))
}

type streamLoadRequest struct {
	api.LoadRequest
	api.File
}

func (c *call) loadStream(req streamLoadRequest) (api.LoadOutput, error) {
	if err := c.expect(c.s.limits.ActorBytes); err != nil {
		return api.LoadOutput{}, err
	}
	return c.load(req.LoadRequest, source(req.File, c.body))
}

func (c *call) loadFiles(none) (out api.LoadOutput, _ error) {
	media, params, _ := mime.ParseMediaType(c.r.Header.Get("Content-Type"))
	if !strings.HasPrefix(media, "multipart/") {
		return out, api.Errorf(api.Invalid, "the body must be multipart/form-data: a part of JSON that lists the files, and then a part for each")
	}
	if err := c.expect(c.s.limits.ActorBytes); err != nil {
		return out, err
	}
	upload := &upload{parts: multipart.NewReader(c.body, params["boundary"]), last: -1}
	var req api.FilesLoadRequest
	if err := c.decodeFrom(io.LimitReader(&part{upload, 1, nil}, c.s.limits.BodyBytes), &req); err != nil {
		return out, err
	}
	if len(req.Files) == 0 {
		return out, missing("files")
	}
	upload.last = 1 + len(req.Files)
	sources := make([]omnigraph.Source, len(req.Files))
	for i, f := range req.Files {
		sources[i] = source(f, &part{upload, i + 2, nil})
	}
	return c.load(req.LoadRequest, sources...)
}

// upload is a multipart body. A load reads its sources in order, so each part
// streams from the connection and none is held.
type upload struct {
	parts        *multipart.Reader
	opened, last int
}

// part is the part of an upload with a number, from 1.
type part struct {
	upload *upload
	number int
	from   io.Reader
}

func (p *part) Read(buf []byte) (n int, err error) {
	u := p.upload
	for p.from == nil {
		if u.opened >= p.number {
			return 0, api.Errorf(api.Internal, "part %d of the body was read out of turn", p.number)
		}
		next, err := u.parts.NextRawPart()
		if err != nil {
			return 0, api.Errorf(api.Invalid, "the body has no part %d: %v", u.opened+1, err)
		}
		if u.opened++; u.opened == p.number {
			p.from = next
		}
	}
	switch n, err = p.from.Read(buf); {
	case err != nil && !errors.Is(err, io.EOF):
		return n, api.Errorf(api.Invalid, "part %d of the body is cut short: %v", p.number, err)
	case err != nil && p.number == u.last && u.opened == u.last:
		// A file that is not listed would otherwise be dropped in silence.
		u.opened++
		if _, err := u.parts.NextRawPart(); !errors.Is(err, io.EOF) {
			return n, api.Errorf(api.Invalid, "the body must end after the %d files that its first part lists", u.last-1)
		}
	}
	return n, err
}
