package dataset

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// File is an object, or a folder of them, in [Dataset.Store].
type File struct {
	Key  string
	Size int64 // 0 if unknown
	Dir  bool  // everything below Key, which may be nothing
}

// Files lists what d refers to in its own store, its manifest first. It does no I/O.
func (d *Dataset) Files() []File {
	files := []File{d.Manifest()}
	add := func(o object, size int64, dir bool) {
		if o.base == "" {
			files = append(files, File{o.key, size, dir})
		}
	}
	if d.recordFile != "" {
		add(object{key: d.home.key(transactionsDir, d.recordFile)}, 0, false)
	}
	hasBlobs := slices.ContainsFunc(d.columns.list, (*column).hasBlobs)
	for _, f := range d.fragments {
		for _, file := range f.files {
			if add(file.object, file.size(), false); hasBlobs {
				add(file.sidecars(), 0, true)
			}
		}
		if f.deletions != nil {
			add(f.deletions.object, 0, false)
		}
	}
	for _, x := range d.indexes {
		add(x.dir, 0, true)
	}
	return files
}

// listFiles lists some of a branch's folders. It goes by the shape of keys to
// leave out other branches: the one named "a/data" lives in a's data folder.
func (h *home) listFiles(ctx context.Context, folders ...string) ([]objstore.Info, error) {
	found := make([][]objstore.Info, len(folders))
	err := forEach(ctx, len(folders), func(ctx context.Context, i int) error {
		dir := h.key(folders[i], "")
		for info, err := range h.store.List(ctx, dir) {
			if err != nil {
				return err
			}
			first, rest, nested := strings.Cut(strings.TrimPrefix(info.Key, dir+"/"), "/")
			isSidecar := folders[i] == dataDir && strings.HasSuffix(rest, ".blob") && !strings.Contains(rest, "/")
			if !nested || isSidecar || folders[i] == indexesDir && uuid.Validate(first) == nil {
				found[i] = append(found[i], info)
			}
		}
		return nil
	})
	return slices.Concat(found...), err
}

// DeleteVersions deletes the manifests of versions of d's branch, and no other file.
// It refuses with [ErrInUse], deleting none, if one is the newest, tagged or forked.
//
// Manifests must be deleted in no other way: this first records that there may be
// gaps up to the highest of them, which keeps a search for the newest from stopping at one.
func (d *Dataset) DeleteVersions(ctx context.Context, versions []uint64) error {
	if len(versions) == 0 {
		return nil
	}
	pins, err := d.pins(ctx, d.home.branch)
	if err != nil {
		return err
	}
	return d.deleteVersions(ctx, versions, pins)
}

// DeleteTraced is [Dataset.DeleteVersions] for a caller that has read the tags and
// branches itself. Reading them again for each branch would cost the square of their number.
func (d *Dataset) DeleteTraced(ctx context.Context, versions []uint64) error {
	return d.deleteVersions(ctx, versions, nil)
}

// HighestDeleted returns the highest version of d's branch that this package has deleted, or 0.
func (d *Dataset) HighestDeleted(ctx context.Context) (uint64, error) {
	return d.home.readMarker(ctx, floorFile)
}

func (d *Dataset) deleteVersions(ctx context.Context, versions []uint64, pins map[uint64]string) error {
	present, h, err := d.home.versions(ctx)
	if err != nil {
		return err
	}
	var keys []string
	var highest uint64
	for _, version := range versions {
		if i, ok := slices.BinarySearch(present, version); !ok {
			continue
		} else if i == len(present)-1 {
			return fmt.Errorf("version %d of %s is %w: it is the newest", version, h, ErrInUse)
		}
		if pin := pins[version]; pin != "" {
			return fmt.Errorf("version %d of %s is %w: delete %s first", version, h, ErrInUse, pin)
		}
		keys, highest = append(keys, h.manifestKey(version)), max(highest, version)
	}
	if len(keys) == 0 {
		return nil
	}
	if err := h.raiseFloor(ctx, highest); err != nil {
		return err
	}
	// That write may have undone a racing cleanup's higher one, whose gaps show.
	if present, _, err = h.versions(ctx); err != nil || len(present) == 0 {
		return err
	}
	first := len(present) - 1
	for first > 0 && present[first-1] == present[first]-1 {
		first--
	}
	if gap := present[first] - 1; gap > highest {
		if err := h.raiseFloor(ctx, gap); err != nil {
			return err
		}
	}
	// The hint is for Lance, which knows no floor, and for a floor that is undone all the same.
	if err := h.writeMarker(ctx, hintFile, present[len(present)-1]); err != nil {
		return err
	}
	return h.deleteAll(ctx, keys)
}

// CleanupOptions says what [Dataset.Cleanup] removes.
type CleanupOptions struct {
	// Drop reports whether a version of d's branch may go. Nil keeps them all.
	Drop func(*Dataset) bool
	// OrphansBefore also removes files older than this that no version ever
	// referred to. Newer ones may belong to a write in progress.
	OrphansBefore time.Time
	// DryRun only reports.
	DryRun bool
}

// CleanupReport lists what [Dataset.Cleanup] removed.
type CleanupReport struct {
	Versions []uint64
	Files    []File // the versions' manifests too
}

// keySet is files and folders.
type keySet map[string]bool

// add takes a data file to include its sidecars, even those of a column that was dropped.
func (s keySet) add(key string) { s[strings.TrimSuffix(key, dataSuffix)] = true }

func (s keySet) addFiles(d *Dataset) {
	for _, file := range d.Files() {
		s.add(file.Key)
	}
}

func (s keySet) has(key string) bool {
	for key = strings.TrimSuffix(key, dataSuffix); key != "." && !s[key]; {
		key = path.Dir(key)
	}
	return key != "."
}

// Cleanup deletes versions of d's branch, and then the files in its folder that no
// version of any branch needs, detached ones included. The newest version and tagged or forked ones always
// stay. It is safe beside writers that build on the newest version. It does not
// know of shallow clones in other folders.
func (d *Dataset) Cleanup(ctx context.Context, opts CleanupOptions) (CleanupReport, error) {
	var report CleanupReport
	// Listed first, so that whatever a commit adds meanwhile is no candidate.
	candidates, err := d.home.listFiles(ctx, dataDir, deletionsDir, indexesDir, transactionsDir)
	if err != nil {
		return report, err
	}
	pins, err := d.pins(ctx, d.home.branch)
	if err != nil {
		return report, err
	}
	needed, released := keySet{}, keySet{}
	seen, err := d.eachVersion(ctx, d.home, 0, func(v *Dataset, newest bool) {
		if opts.Drop == nil || newest || pins[v.version] != "" || !opts.Drop(v) {
			needed.addFiles(v)
			return
		}
		released.addFiles(v)
		report.Versions, report.Files = append(report.Versions, v.version), append(report.Files, v.Manifest())
	})
	if err == nil && !opts.DryRun {
		err = d.DeleteVersions(ctx, report.Versions)
	}
	if err != nil {
		return CleanupReport{}, err
	}
	if err := d.traceOthers(ctx, seen, needed); err != nil {
		return report, err
	}
	var keys []string
	for _, file := range candidates {
		if !needed.has(file.Key) && (released.has(file.Key) || file.ModTime.Before(opts.OrphansBefore)) {
			keys, report.Files = append(keys, file.Key), append(report.Files, File{Key: file.Key, Size: file.Size})
		}
	}
	if opts.DryRun {
		return report, nil
	}
	return report, d.home.deleteAll(ctx, keys, objstore.NoSync)
}

// traceOthers adds the files of the versions of d's branch after the given one, and of every other branch, with a ref or not.
func (d *Dataset) traceOthers(ctx context.Context, after uint64, needed keySet) error {
	add := func(v *Dataset, _ bool) { needed.addFiles(v) }
	trace := func(h *home, after uint64) error {
		if _, err := d.eachVersion(ctx, h, after, add); err != nil {
			return err
		}
		return d.traceDetached(ctx, h, needed)
	}
	if err := trace(d.home, after); err != nil {
		return err
	}
	tree := path.Join(d.home.root, branchesDir)
	traced := map[string]bool{d.home.branch: true}
	for info, err := range d.home.store.List(ctx, tree) {
		if err != nil {
			return err
		}
		name, ok := strings.CutSuffix(path.Dir(strings.TrimPrefix(info.Key, tree+"/")), "/"+versionsDir)
		if !ok || traced[name] || checkBranchName(name) != nil {
			continue
		}
		traced[name] = true
		h, err := d.home.at(name)
		if err == nil {
			err = trace(h, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// traceDetached adds the files of the versions that Lance has committed outside a branch's history.
func (d *Dataset) traceDetached(ctx context.Context, h *home, needed keySet) error {
	manifests, err := h.listFiles(ctx, versionsDir)
	if err != nil {
		return err
	}
	for _, info := range manifests {
		digits, detached := strings.CutPrefix(strings.TrimSuffix(path.Base(info.Key), manifestSuffix), detachedPrefix)
		version, err := strconv.ParseUint(digits, 10, 64)
		if !detached || err != nil {
			continue
		}
		v, err := h.load(ctx, version, d)
		if errors.Is(err, ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		if err := checkFlags(v.writerFlags, "clean up"); err != nil {
			return fmt.Errorf("%s: %w", v.describe(), err)
		}
		needed.addFiles(v)
	}
	return nil
}

// eachVersion visits a branch's versions above a number, oldest first, and returns the last one's.
func (d *Dataset) eachVersion(ctx context.Context, h *home, after uint64, visit func(v *Dataset, newest bool)) (uint64, error) {
	for near := d; ; {
		versions, named, err := h.versions(ctx)
		versions = slices.DeleteFunc(versions, func(v uint64) bool { return v <= after })
		if err != nil || len(versions) == 0 {
			return after, err
		}
		after = versions[len(versions)-1]
		for part := range slices.Chunk(versions, maxRequests) {
			loaded := make([]*Dataset, len(part))
			err := forEach(ctx, len(part), func(ctx context.Context, i int) (err error) {
				if loaded[i], err = named.load(ctx, part[i], near); errors.Is(err, ErrNotExist) {
					return nil // another cleanup took it
				}
				return err
			})
			if err != nil {
				return after, err
			}
			for _, v := range loaded {
				if v != nil {
					// Features that only a writer must know may refer to files as well.
					if err := checkFlags(v.writerFlags, "clean up"); err != nil {
						return after, fmt.Errorf("%s: %w", v.describe(), err)
					}
					visit(v, v.version == after)
					near = v
				}
			}
		}
		// If the newest was taken, a newer one has its files.
		if near.version == after && near.home.branch == h.branch {
			return after, nil
		}
	}
}
