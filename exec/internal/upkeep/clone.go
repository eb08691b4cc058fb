package upkeep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Cloned is what [Clone] copied.
type Cloned struct {
	Branches, Files int
	Bytes           int64
	// Commit is the head of main in the copy.
	Commit string
}

// maxRounds bounds how often a clone starts again because a cleanup has overtaken it.
const maxRounds = 100

// Clone copies a graph's files to another store, under the same keys.
//
// It copies what the heads, as it finds them, and their kept history need, and so
// nothing of a write in flight. Files go before the table versions that name them,
// and those before the versions of the manifest, oldest first. So whatever version
// the target has is whole, and a run that is cut short is simply run again. It
// writes nothing to the source: if a cleanup there takes a file from under it,
// it starts again from the new heads, and keeps what it has.
func Clone(ctx context.Context, from *manifest.Manifest, target objstore.Store, progress func(done, total int64)) (Cloned, error) {
	if from.Store().URI() == target.URI() {
		return Cloned{}, fault.New(fault.Invalid, "%s cannot be cloned onto itself", target.URI())
	}
	c := &cloner{from: from, progress: progress}
	var before string
	for round := 1; ; round++ {
		var err error
		if c.to, err = manifest.Locate(target, cache.New(64<<20), false); err == nil {
			err = c.run(ctx)
		}
		overtaken := errors.Is(err, objstore.ErrNotExist) || errors.Is(err, fault.Gone) || errors.Is(err, errMoved)
		switch {
		case isDamage(err) || overtaken && err.Error() == before && !errors.Is(err, errMoved):
			return c.Cloned, fault.New(fault.Damaged, "the clone has stopped at a bad file; see `omnigraph verify --history`: %w", err)
		case overtaken && round == maxRounds:
			return c.Cloned, fault.New(fault.Conflict, "cleanups of the source have overtaken the clone %d times: run it again, or have them keep more", round)
		case !overtaken:
			return c.Cloned, err
		}
		before = err.Error()
	}
}

var errMoved = errors.New("the source has moved on")

type cloner struct {
	from, to *manifest.Manifest
	progress func(done, total int64)

	// These are of one round.
	plan   *clonePlan
	record cloneRecord
	// first is set while the target has its barrier.
	first bool
	// settled has the highest version of each table lineage that the target's heads pin.
	settled map[lineage]uint64
	files   *checker

	mu sync.Mutex
	Cloned
	has   map[string]int64 // the sizes of the target's files
	total int64
}

func (c *cloner) run(ctx context.Context) (err error) {
	if c.plan, err = planClone(ctx, c.from); err != nil {
		return err
	}
	c.files = newChecker(c.from)
	c.files.copying = true
	if err := c.prepareTarget(ctx); err != nil {
		return err
	}
	c.total = c.Bytes
	for _, o := range c.plan.objects {
		if _, has := c.has[o.Key]; !has {
			c.total += o.Size
		}
	}
	if err := c.from.CopyFences(ctx, c.to); err != nil {
		return err
	}
	if err := c.copyFolders(ctx); err != nil {
		return err
	}
	var wanted []version
	for _, v := range slices.SortedFunc(maps.Keys(c.plan.versions), byNumber) {
		if _, has := c.has[v.key()]; !has || c.plan.vital[v] {
			wanted = append(wanted, v)
		}
	}
	for part := range slices.Chunk(wanted, 256) {
		if err := c.copySnapshots(ctx, part); err != nil {
			return err
		}
	}
	return c.finish(ctx)
}

// clonePlan is the source as one round found it.
type clonePlan struct {
	heads   []*manifest.Snapshot
	floors  map[string]uint64
	refs    map[string][]byte // the text of each branch's ref
	objects []object
	numbers numbering
	// versions are those of the manifest to copy.
	versions map[version]need
	// vital has the versions, of tables too, that heads, fork points and merge bases need.
	vital roots
}

// need says how much of a version of the manifest must be there.
type need int

const (
	needed      need = iota
	ifWhole          // it is below the floor, where a cleanup may be at work
	numberAlone      // a repair has discarded it
)

func planClone(ctx context.Context, m *manifest.Manifest) (p *clonePlan, err error) {
	p = &clonePlan{floors: map[string]uint64{}, refs: map[string][]byte{}, versions: map[version]need{}, vital: roots{}}
	if p.heads, err = m.Heads(ctx); err != nil {
		return nil, err
	}
	if p.heads[0].Stamp() < manifest.Stamp {
		return nil, fault.New(fault.Unsupported, "%s has format version %d: open it read-write once to migrate it, and then clone it", m.Store().URI(), p.heads[0].Stamp())
	}
	if p.objects, err = inventory(ctx, m.Store(), manifest.Dir, "nodes", "edges"); err != nil {
		return nil, err
	}
	p.numbers = numberingOf(p.objects)
	var branches []string
	for _, head := range p.heads {
		if err := p.addBranch(ctx, head); errors.Is(err, fault.NotFound) {
			return nil, errMoved
		} else if err != nil {
			return nil, err
		}
		branches = append(branches, head.Branch())
	}
	if lost, err := lostRefs(ctx, m, p.numbers, branches); err != nil {
		return nil, err
	} else if len(lost) > 0 {
		return nil, missing(m, refKey(lost[0]))
	}
	if err := p.vital.addJunctions(ctx, m, p.heads, nil); err != nil {
		return nil, err
	}
	tags, err := p.heads[0].Dataset().Tags(ctx)
	for _, tag := range tags {
		v := version{lineage{manifest.Dir, tag.Branch}, tag.Version}
		if _, planned := p.versions[v]; !planned && p.numbers.has(v) {
			p.versions[v] = ifWhole
		}
	}
	for v := range p.vital {
		if v.path == manifest.Dir {
			p.versions[v] = needed
		}
	}
	return p, err
}

func (p *clonePlan) addBranch(ctx context.Context, head *manifest.Snapshot) error {
	m, l := head.Manifest(), lineage{manifest.Dir, head.Branch()}
	p.vital.addSnapshot(head)
	if l.branch != "" {
		text, err := m.Store().Get(ctx, l.refKey())
		if err != nil {
			return errors.Join(errMoved, err)
		}
		ref, err := head.Dataset().LookupBranch(ctx, l.branch)
		if err == nil {
			err = p.vital.addVersion(ctx, m, ref.Parent, ref.ParentVersion)
		}
		if p.refs[l.branch] = text; err != nil {
			return err
		}
	}
	floor, err := m.Floor(ctx, l.branch)
	if err != nil {
		return err
	}
	// A branch whose making was cut short has no version yet, and shows its parent's.
	if head.Dataset().Branch() != l.branch {
		return nil
	}
	if current, err := head.Unfenced(ctx); err != nil || !current {
		return errors.Join(errMoved, err)
	}
	if gaps, err := p.numbers.gaps(ctx, m, l, max(floor, 1)); err != nil {
		return err
	} else if len(gaps) > 0 {
		return missing(m, gaps[0].key())
	}
	history, err := head.History(ctx)
	if err != nil {
		return err
	}
	discarded := discardedIn(history, l.branch)
	p.floors[l.branch] = floor
	for _, number := range p.numbers[l] {
		switch v := (version{l, number}); {
		case number > head.Version() || number < head.Base():
		case discarded(number):
			p.versions[v] = numberAlone
		case number < floor:
			p.versions[v] = ifWhole
		default:
			p.versions[v] = needed
		}
	}
	return nil
}

// isLiving reports whether a version is of a branch that goes on. A tag may keep one of an earlier life of the name.
func (p *clonePlan) isLiving(v version) bool {
	return slices.ContainsFunc(p.heads, func(head *manifest.Snapshot) bool { return head.Branch() == v.branch && v.number >= head.Base() })
}

func byNumber(a, b version) int {
	return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.branch, b.branch), cmp.Compare(a.path, b.path))
}

// counted records a file that has been written to the target.
func (c *cloner) counted(key string, size int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.has[key], c.Files, c.Bytes = size, c.Files+1, c.Bytes+size
	if c.progress != nil {
		c.progress(c.Bytes, max(c.total, c.Bytes))
	}
}

func (c *cloner) holds(f file) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	size, has := c.has[f.Key]
	return has && (f.Size == 0 || f.Size == size)
}

func (c *cloner) writtenSince(format string, args ...any) error {
	return fault.New(fault.Conflict, "%s has been written since it was cloned: %s. Clone to a new place", c.to.Store().URI(), fmt.Sprintf(format, args...))
}
