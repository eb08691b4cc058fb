package server

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// blob does not use [http.ServeContent], which would read an object store 32 KiB
// at a time, and hide a failure from the log.
func (c *call) blob(req api.BlobRequest) error {
	blob, err := c.graph.OpenBlob(c.ctx, req)
	if err != nil {
		return err
	}
	// What a URL gives cannot differ within one commit.
	tag, header := `"`+blob.Commit+`"`, c.w.as(api.Bytes).Header()
	header.Set("Etag", tag)
	header.Set("Accept-Ranges", "bytes")
	if tags := c.r.Header.Get("If-Match"); tags != "" && !hasTag(tags, tag) {
		return api.Errorf(api.Precondition, "the blob's ETag is now %s", tag)
	}
	if hasTag(strings.ReplaceAll(c.r.Header.Get("If-None-Match"), "W/", ""), tag) {
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	size := blob.Length
	first, last, ranged := parseRange(c.r.Header.Get("Range"), size)
	if same := c.r.Header.Get("If-Range"); ranged && c.r.Method == http.MethodGet && (same == "" || same == tag) {
		if first > last {
			header.Set("Content-Range", fmt.Sprintf("bytes */%d", size))
			return api.Errorf(api.BadRange, "the blob has %d bytes, and the range holds none of them", size)
		}
		header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, size))
		c.w.WriteHeader(http.StatusPartialContent)
		blob.Offset, blob.Length = blob.Offset+first, last-first+1
	}
	header.Set("Content-Length", strconv.FormatInt(blob.Length, 10))
	if c.r.Method == http.MethodHead {
		return nil
	}
	return blob.CopyTo(c.ctx, c.w)
}

func hasTag(list, tag string) bool {
	for item := range strings.SplitSeq(list, ",") {
		if item = strings.TrimSpace(item); item == tag || item == "*" {
			return true
		}
	}
	return false
}

// parseRange reads a Range header of one range, and cuts that to the size. Any
// other header is ignored, as RFC 9110 allows.
func parseRange(header string, size int64) (first, last int64, ok bool) {
	spec, inBytes := strings.CutPrefix(header, "bytes=")
	from, to, dashed := strings.Cut(strings.TrimSpace(spec), "-")
	start, badStart := strconv.ParseUint(from, 10, 63)
	end, badEnd := strconv.ParseUint(to, 10, 63)
	switch {
	case !inBytes || !dashed:
	case from == "" && badEnd == nil:
		return max(0, size-int64(end)), size - 1, true
	case badStart == nil && to == "":
		return int64(start), size - 1, true
	case badStart == nil && badEnd == nil && start <= end:
		return int64(start), min(int64(end), size-1), true
	}
	return 0, 0, false
}
