package dataset

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
)

// A ref is a JSON file that names a branch or a version: _refs/branches/NAME.json
// or _refs/tags/NAME.json in the main branch's folder, with NAME percent-encoded.
const (
	branchRefs = "branches"
	tagRefs    = "tags"
	mainBranch = "main"
)

func (h *home) refKey(kind, name string) string {
	return path.Join(h.root, refsDir, kind, url.PathEscape(name)+".json")
}

// readRef takes a noun for its error.
func (h *home) readRef(ctx context.Context, kind, noun, name string, ref any) error {
	key := h.refKey(kind, name)
	b, err := h.store.Get(ctx, key)
	if errors.Is(err, ErrNotExist) {
		return errorOf(ErrNotExist, "there is no %s %q of %s", noun, name, h.uri(h.root))
	} else if err != nil {
		return err
	}
	if err := unsealJSON(b, ref); err != nil {
		return damaged("%s is damaged: %w", h.uri(key), err)
	}
	h.noteRef(name, ref, len(b))
	return nil
}

func (h *home) writeRef(ctx context.Context, kind, noun, name string, ref any, replace bool) error {
	b, err := json.MarshalIndent(ref, "", "  ")
	if err != nil {
		return err
	}
	if b = checksum.SealJSON(b); replace {
		err = h.store.Put(ctx, h.refKey(kind, name), b)
	} else if err = h.store.Create(ctx, h.refKey(kind, name), b); errors.Is(err, ErrExist) {
		return h.refExists(noun, name)
	}
	if err == nil {
		h.noteRef(name, ref, len(b))
	}
	return err
}

func (h *home) refExists(noun, name string) error {
	return errorOf(ErrExist, "there is a %s %q of %s already", noun, name, h.uri(h.root))
}

// readRefs reads every ref of a kind, in order of name, passing over those deleted meanwhile.
func readRefs[T any](ctx context.Context, h *home, kind string, read func(context.Context, string) (T, error)) ([]T, error) {
	names, err := h.refNames(ctx, kind, func(string, int64) bool { return true })
	if err != nil {
		return nil, err
	}
	return readEach(ctx, names, read)
}

// refNames lists, in order, the names of the refs of a kind whose files are wanted.
func (h *home) refNames(ctx context.Context, kind string, wanted func(key string, size int64) bool) (names []string, _ error) {
	dir := path.Join(h.root, refsDir, kind)
	for info, err := range h.store.List(ctx, dir) {
		if err != nil {
			return nil, err
		}
		escaped, ok := strings.CutSuffix(strings.TrimPrefix(info.Key, dir+"/"), ".json")
		if name, err := url.PathUnescape(escaped); ok && err == nil && wanted(info.Key, info.Size) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, nil
}

func readEach[T any](ctx context.Context, names []string, read func(context.Context, string) (T, error)) ([]T, error) {
	found := make([][]T, len(names))
	err := forEach(ctx, len(names), func(ctx context.Context, i int) error {
		ref, err := read(ctx, names[i])
		if err == nil {
			found[i] = []T{ref}
		} else if errors.Is(err, ErrNotExist) {
			return nil
		}
		return err
	})
	return slices.Concat(found...), err
}

func isRefWord(s string) bool {
	return s != "" && s != "." && !strings.Contains(s, "..") && !strings.ContainsFunc(s, func(r rune) bool {
		return !unicode.In(r, unicode.Letter, unicode.Number, unicode.Other_Alphabetic) && !strings.ContainsRune("._-", r)
	})
}

func checkBranchName(name string) error {
	if name == mainBranch {
		return errorOf(fs.ErrInvalid, "the branch %q always exists and has no ref", name)
	}
	if strings.HasSuffix(name, ".lock") || slices.ContainsFunc(strings.Split(name, "/"), func(s string) bool { return !isRefWord(s) }) {
		return errorOf(fs.ErrInvalid, `branch name %q: use letters, digits, ".", "-" and "_" between single slashes, with no ".." and no ending ".lock"`, name)
	}
	return nil
}

// CheckTagName refuses a name that no tag can have.
func CheckTagName(name string) error {
	if !isRefWord(name) || name[0] == '.' || strings.HasSuffix(name, ".") || strings.HasSuffix(name, ".lock") {
		return errorOf(fs.ErrInvalid, `tag name %q: use letters, digits, ".", "-" and "_", with no "..", no "." at either end and no ending ".lock"`, name)
	}
	return nil
}

// optional spells the main branch as Lance does.
func optional(branch string) *string {
	if branch == "" {
		return nil
	}
	return &branch
}

// Tag is a name for a version, which keeps it from being cleaned up.
type Tag struct {
	Name     string
	Branch   string // "" for the main branch
	Version  uint64
	Created  time.Time
	Metadata map[string]string
}

type tagRef struct {
	Branch       *string           `json:"branch"`
	Version      uint64            `json:"version"`
	CreatedAt    time.Time         `json:"createdAt"`
	UpdatedAt    time.Time         `json:"updatedAt"`
	ManifestSize int64             `json:"manifestSize"`
	Metadata     map[string]string `json:"metadata"`
}

func (h *home) readTag(ctx context.Context, name string) (Tag, error) {
	if err := CheckTagName(name); err != nil {
		return Tag{}, err
	}
	var ref tagRef
	if err := h.readRef(ctx, tagRefs, "tag", name, &ref); err != nil {
		return Tag{}, err
	}
	if ref.Version == 0 {
		return Tag{}, damaged("%s is damaged: it names no version", h.uri(h.refKey(tagRefs, name)))
	}
	tag := Tag{name, orZero(ref.Branch), ref.Version, ref.CreatedAt, ref.Metadata}
	if tag.Branch == mainBranch {
		tag.Branch = ""
	}
	return tag, nil
}

// CreateTag names d. It fails with [ErrExist] if the name is taken.
func (d *Dataset) CreateTag(ctx context.Context, name string) error {
	if err := CheckTagName(name); err != nil {
		return err
	}
	if err := d.checkStored(ctx); err != nil {
		return err
	}
	_, err := d.LinkTag(ctx, name, map[string]string{})
	return err
}

// LinkTag writes a tag of d, for a caller that has checked the name and will check that d stays.
func (d *Dataset) LinkTag(ctx context.Context, name string, metadata map[string]string) (Tag, error) {
	now := time.Now().UTC().Truncate(time.Microsecond)
	err := d.home.writeRef(ctx, tagRefs, "tag", name, tagRef{optional(d.home.branch), d.version, now, now, d.file.size, metadata}, false)
	return Tag{name, d.home.branch, d.version, now, metadata}, err
}

// LookupTag describes one tag, in one request. It fails with [ErrNotExist] if there is none.
func (d *Dataset) LookupTag(ctx context.Context, name string) (Tag, error) {
	return d.home.readTag(ctx, name)
}

func (d *Dataset) checkStored(ctx context.Context) error {
	same, err := d.stillThere(ctx)
	if err == nil && !same {
		return errorOf(ErrNotExist, "%s is gone or was never committed", d.describe())
	}
	return err
}

// Tags lists the tags of all branches by name.
func (d *Dataset) Tags(ctx context.Context) ([]Tag, error) {
	return readRefs(ctx, d.home, tagRefs, d.home.readTag)
}

// DeleteTag removes a tag. It fails with [ErrNotExist] if there is none.
func (d *Dataset) DeleteTag(ctx context.Context, name string) error {
	if err := CheckTagName(name); err != nil {
		return err
	}
	key := d.home.refKey(tagRefs, name)
	if _, err := d.home.store.Stat(ctx, key); err != nil {
		return fmt.Errorf("delete tag %q: %w", name, err)
	}
	return d.home.store.Delete(ctx, key)
}
