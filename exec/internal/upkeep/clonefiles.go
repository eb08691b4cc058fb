package upkeep

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// each runs a job for each item, several at a time. One that fails does not stop
// the others, so that a large file is not given up because a small one has gone.
func each[T any](items []T, job func(T) error) error {
	var group errgroup.Group
	group.SetLimit(parallelRequests)
	for _, item := range items {
		group.Go(func() error { return job(item) })
	}
	return group.Wait()
}

// copyFile copies a file unless the target has it.
func (c *cloner) copyFile(ctx context.Context, f file) error {
	if c.holds(f) {
		return nil
	}
	return c.files.results.get(f.Key, func() error {
		defer c.files.admit(f.Size)()
		size, err := transfer(ctx, c.from.Store(), c.to.Store(), f, nil)
		if err == nil {
			c.counted(f.Key, size)
		}
		return err
	})
}

// copyFolders copies the files that no version lists. What has gone since the listing was not needed.
func (c *cloner) copyFolders(ctx context.Context) error {
	var files, last []file
	for _, dir := range []string{manifest.SchemasDir, manifest.IDsDir, recovery.KeysDir, erasuresDir, auditDir} {
		for info, err := range c.from.Store().List(ctx, dir) {
			switch {
			case err != nil:
				return err
			case path.Ext(info.Key) == ".manifest":
				last = append(last, fileAt(info.Key))
			case path.Base(info.Key) != hintFile:
				files = append(files, fileAt(info.Key))
			}
		}
	}
	for _, part := range [][]file{files, last} {
		err := each(part, func(f file) error {
			if err := c.copyFile(ctx, f); !errors.Is(err, objstore.ErrNotExist) {
				return err
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// gather copies the files of a version, and returns its manifest.
func (c *cloner) gather(ctx context.Context, v version, withFiles bool) ([]byte, error) {
	d, err := c.from.OpenTable(ctx, v.path, v.branch, v.number)
	var files []file
	if err == nil && withFiles {
		files, err = c.files.filesOf(ctx, d, everyFile)
	}
	if err == nil {
		err = each(files, func(f file) error { return c.copyFile(ctx, f) })
	}
	if err != nil {
		return nil, err
	}
	text, err := c.from.Store().Get(ctx, d.Manifest().Key)
	if err == nil {
		err = dataset.CheckManifest(c.from.Store().URI()+"/"+v.key(), text)
	}
	return text, err
}

// publish creates a version in the target, which may have it already.
func (c *cloner) publish(ctx context.Context, v version, text []byte) error {
	store, key := c.to.Store(), v.key()
	if !c.holds(fileAt(key)) {
		if err := store.Create(ctx, key, text); err == nil {
			c.counted(key, int64(len(text)))
			return nil
		} else if !errors.Is(err, objstore.ErrExist) {
			return err
		}
	}
	there, err := store.Get(ctx, key)
	if err == nil && !bytes.Equal(there, text) {
		return c.writtenSince("its %s is not the source's", key)
	}
	return err
}

// copyTable copies a version of a table, unless it was erased from the source on purpose.
func (c *cloner) copyTable(ctx context.Context, v version) error {
	if c.holds(fileAt(v.key())) && !c.plan.vital[v] && (c.first || v.number <= c.settled[v.lineage]) {
		return nil
	}
	if !c.plan.numbers.has(v) && !c.plan.vital[v] {
		if lost, err := c.plan.numbers.lost(ctx, c.from, v); err != nil || !lost {
			return err
		}
	}
	return c.files.results.get(v.key(), func() error {
		text, err := c.gather(ctx, v, true)
		// A fork of this table's branch needs its ref.
		if err == nil && v.branch != "" && c.plan.isLiving(v) {
			err = c.files.results.get(v.refKey(), func() error { return c.copyRef(ctx, v.refKey()) })
		}
		if err != nil {
			return err
		}
		return c.publish(ctx, v, text)
	})
}

// copySnapshots copies some versions of the manifest, which are in rising order, with all that they need.
func (c *cloner) copySnapshots(ctx context.Context, versions []version) error {
	var mu sync.Mutex
	texts := map[version][]byte{}
	err := each(versions, func(v version) error {
		text, err := c.gatherSnapshot(ctx, v)
		if c.plan.versions[v] == ifWhole && isLoss(err) && !isDamage(err) {
			return nil
		}
		mu.Lock()
		defer mu.Unlock()
		texts[v] = text
		return err
	})
	if err != nil {
		return err
	}
	versions = slices.SortedFunc(maps.Keys(texts), byNumber)
	if c.first {
		return each(versions, func(v version) error { return c.publish(ctx, v, texts[v]) })
	}
	// The target is a graph that can be read, so each version may become a head.
	for _, v := range versions {
		c.record.Versions[v.key()] = checksum.Of(texts[v])
	}
	if err := c.writeRecord(ctx); err != nil {
		return err
	}
	for _, v := range versions {
		if err := c.publish(ctx, v, texts[v]); err != nil {
			return err
		}
	}
	// Only the newest of each branch can be one from now on.
	for i, v := range versions {
		if slices.ContainsFunc(versions[i+1:], func(later version) bool { return later.branch == v.branch }) {
			delete(c.record.Versions, v.key())
		}
	}
	return nil
}

func (c *cloner) gatherSnapshot(ctx context.Context, v version) ([]byte, error) {
	if c.plan.versions[v] == numberAlone {
		return c.gather(ctx, v, false)
	}
	s, err := c.from.Checkout(ctx, v.branch, v.number)
	if err != nil {
		return nil, err
	}
	for _, key := range s.SchemaFiles() {
		if path.Dir(key) == "." {
			continue // the root's copy is written last
		}
		if err := c.copyFile(ctx, fileAt(key)); err != nil {
			return nil, err
		}
	}
	if err := each(s.Pins(), func(pin manifest.Pin) error { return c.copyTable(ctx, versionOf(pin)) }); err != nil {
		return nil, err
	}
	return c.gather(ctx, v, true)
}

// putIfChanged writes a small file that is replaced now and then.
func (c *cloner) putIfChanged(ctx context.Context, key string, text []byte) error {
	there, err := c.to.Store().Get(ctx, key)
	if err == nil && bytes.Equal(there, text) || err != nil && !errors.Is(err, objstore.ErrNotExist) {
		return err
	}
	if err = c.to.Store().Put(ctx, key, text); err == nil {
		c.counted(key, int64(len(text)))
	}
	return err
}

// copyRef copies a ref or a tag.
func (c *cloner) copyRef(ctx context.Context, key string) error {
	text, err := c.from.Store().Get(ctx, key)
	if err != nil {
		return err
	}
	if _, err := checksum.CheckJSON(text); err != nil {
		return fault.New(fault.Damaged, "%s/%s is damaged: %w", c.from.Store().URI(), key, err)
	}
	return c.putIfChanged(ctx, key, text)
}

// copyTags copies a dataset's tags, and those of a table with the versions that they name.
func (c *cloner) copyTags(ctx context.Context, dir string, copied numbering) error {
	located, err := lineage{dir, ""}.locate(c.from)
	if err != nil {
		return err
	}
	tags, err := located.Tags(ctx)
	for i := 0; i < len(tags) && err == nil; i++ {
		v := version{lineage{dir, tags[i].Branch}, tags[i].Version}
		if dir != manifest.Dir && v.number < copied.top(v.lineage) {
			err = c.copyTable(ctx, v)
		}
		if err == nil && c.holds(fileAt(v.key())) {
			err = c.copyRef(ctx, tagKey(dir, tags[i].Name))
		}
	}
	return err
}
