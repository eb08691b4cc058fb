package dataset

import (
	"cmp"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// bases are the folders, other than the branch's own, that a manifest's files may be in.
type bases []*lancepb.BasePath

func (b bases) equal(other bases) bool {
	return slices.EqualFunc(b, other, func(x, y *lancepb.BasePath) bool {
		return x.Id == y.Id && x.Path == y.Path && x.IsDatasetRoot == y.IsDatasetRoot
	})
}

func (b bases) find(id uint32) (*lancepb.BasePath, error) {
	for _, base := range b {
		if base.Id == id {
			return base, nil
		}
	}
	return nil, fmt.Errorf("there is no base path %d", id)
}

// has reports whether one of the bases is a branch's folder.
func (b bases) has(h *home) bool {
	return slices.ContainsFunc(b, func(base *lancepb.BasePath) bool { return plainURI(base.Path) == plainURI(h.String()) })
}

// folder returns one of a branch's folders in the base with the given ID, or in h for nil.
func (b bases) folder(h *home, id *uint32, name string) (object, error) {
	if id == nil {
		return object{key: h.key(name, "")}, nil
	}
	base, err := b.find(*id)
	if err != nil {
		return object{}, err
	}
	if !base.IsDatasetRoot {
		name = ""
	}
	if key, ok := below(plainURI(base.Path), plainURI(h.storeURI)); ok {
		return object{key: path.Join(key, name)}, nil
	}
	return object{base: strings.TrimSuffix(base.Path, "/"), key: name}, nil
}

// plainURI spells a local path or a URL in one way.
func plainURI(uri string) string {
	if rest, ok := strings.CutPrefix(uri, "file://"); ok {
		if uri = rest; len(uri) > 2 && uri[2] == ':' { // "/C:/data"
			uri = uri[1:]
		}
		if unescaped, err := url.PathUnescape(uri); err == nil {
			uri = unescaped
		}
	}
	return strings.TrimRight(strings.ReplaceAll(uri, `\`, "/"), "/")
}

// below returns the path from dir to name, if name is dir or inside it.
func below(name, dir string) (string, bool) {
	if name == dir {
		return "", true
	}
	return strings.CutPrefix(name, dir+"/")
}

// relocate mends the bases of a branch whose dataset has been copied or moved.
//
// A fork records its parent's folder as an absolute path, under the next ID and
// the parent's name. So the last root without a name is where the main branch
// was, and later ones that end in "tree/NAME" are where the other ancestors were.
// Earlier ones belong to a dataset that this one was cloned from.
func (b bases) relocate(h *home, branch string) {
	// The branch's folder may have been opened as if it were a dataset.
	root, isBranch := strings.CutSuffix(h.String(), "/"+path.Join(branchesDir, branch))
	if branch == "" || !isBranch {
		return
	}
	slices.SortFunc(b, func(x, y *lancepb.BasePath) int { return cmp.Compare(x.Id, y.Id) })
	main := -1
	for i, base := range b {
		if base.IsDatasetRoot && (base.GetName() == "" || base.GetName() == mainBranch) {
			if main = i; plainURI(base.Path) == plainURI(root) {
				break
			}
		}
	}
	if main < 0 {
		return
	}
	former := plainURI(b[main].Path)
	for i, base := range b {
		was, tail := plainURI(base.Path), path.Join(branchesDir, base.GetName())
		rest, moved := below(was, former)
		if i > main && base.IsDatasetRoot && strings.HasSuffix(was, "/"+tail) {
			rest, moved = tail, true
		}
		if moved {
			base.Path = strings.TrimSuffix(root+"/"+rest, "/")
		}
	}
}

// moveTo returns s as seen from another branch of its dataset: the files in s's
// own folder are named through a new base path.
func (s state) moveTo(h *home) (state, error) {
	parent := &lancepb.BasePath{IsDatasetRoot: true, Path: s.home.String()}
	if s.home.branch != "" {
		parent.Name = &s.home.branch
	}
	for _, base := range s.bases {
		parent.Id = max(parent.Id, base.Id+1)
	}
	s.home, s.branchField, s.bases = h, h.branch, append(slices.Clone(s.bases), parent)
	point := func(id **uint32) {
		if *id == nil {
			*id = &parent.Id
		}
	}

	s.fragments = slices.Clone(s.fragments)
	for i, old := range s.fragments {
		f := *old
		f.files = slices.Clone(f.files)
		for j, old := range f.files {
			f.files[j] = &dataFile{object: old.object, pb: proto.CloneOf(old.pb)}
			point(&f.files[j].pb.BaseId)
		}
		if old := f.deletions; old != nil {
			f.deletions = &deletions{object: old.object, pb: proto.CloneOf(old.pb)}
			f.deletions.set.Store(old.set.Load())
			point(&f.deletions.pb.BaseId)
		}
		if err := f.encode(); err != nil {
			return s, err
		}
		s.fragments[i] = &f
	}
	s.indexes = slices.Clone(s.indexes)
	for i, old := range s.indexes {
		x := *old
		x.pb = proto.CloneOf(x.pb)
		point(&x.pb.BaseId)
		s.indexes[i] = &x
	}
	return s, nil
}
