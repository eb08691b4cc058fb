package upkeep

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// asideDir holds the damaged files that a repair has taken out of the graph, as ID/KEY.
const asideDir = "__damaged"

// SalvageOptions says how far [Salvage] may go. The zero value only reports.
type SalvageOptions struct {
	Branch string
	// From is a copy of the graph, or nil. With one, every branch and commit is mended.
	From *manifest.Manifest
	// Confirm allows what loses nothing, and Discard also what does.
	Confirm, Discard bool
}

// Salvaged is what [Salvage] found and did. Without Confirm, Fetched is what it would do.
type Salvaged struct {
	// Problems is the damage that was found, and Left what remains of it.
	Problems, Left []Problem
	// Whole says that the branch's head can now be read and written.
	Whole bool
	// Fetched, Rebuilt and SetAside are keys of files.
	Fetched, Rebuilt, SetAside []string
	// Back is the last whole commit, if the head is not whole and there is one. Lost
	// are the commits after it, newest first. Unread counts later versions that
	// cannot be read, each of which may be one more.
	Back   commitgraph.Commit
	Lost   []commitgraph.Commit
	Unread int
	// Commit is the commit that took the branch back, if one was made.
	Commit string
	// NoWayBack says that the head is not whole, and neither is any commit that is kept.
	NoWayBack bool
}

type salvager struct {
	Salvaged
	c    *recovery.Coordinator
	m    *manifest.Manifest
	opts SalvageOptions
	s    *survey // the latest
	id   string
}

// Salvage mends what it can without loss: it fetches files from a copy, and builds
// derived ones again. If the branch's head is still damaged, it finds the last whole commit.
func Salvage(ctx context.Context, c *recovery.Coordinator, opts SalvageOptions) (Salvaged, error) {
	r := &salvager{c: c, m: c.Manifest(), opts: opts, id: manifest.NewID()}
	if err := r.survey(ctx); err != nil {
		return Salvaged{}, err
	}
	r.Problems = r.s.problems()
	// A file that is mended may be a manifest, which shows more damage.
	for _, step := range []func(context.Context) (bool, error){r.fetch, r.mend, r.goBack, r.mend, r.reindex} {
		for len(r.s.damage) > 0 {
			again, err := step(ctx)
			if err == nil && again {
				err = r.survey(ctx)
			}
			if err != nil {
				return r.Salvaged, err
			}
			if !again {
				break
			}
		}
	}
	r.Left = r.s.problems()
	r.Whole = !slices.ContainsFunc(r.s.sorted(), func(d *damage) bool {
		return d.role != perhapsExtra && slices.Contains(d.heads, opts.Branch) || strings.HasPrefix(d.Key, recovery.Dir)
	})
	return r.Salvaged, nil
}

func (r *salvager) survey(ctx context.Context) (err error) {
	scope := VerifyOptions{Branches: []string{r.opts.Branch}}
	if r.opts.From != nil {
		scope = VerifyOptions{History: true}
	}
	if r.s, err = takeSurvey(ctx, r.c, scope); err == nil && r.opts.Discard && r.opts.From == nil {
		err = r.s.surveyOthers(ctx, true)
	}
	return err
}

// fetch replaces bad files by whole ones from the copy.
func (r *salvager) fetch(ctx context.Context) (changed bool, _ error) {
	if r.opts.From == nil {
		return false, nil
	}
	for _, d := range r.s.sorted() {
		if d.role == gapMarker || d.Key == recovery.Dir || slices.Contains(r.Fetched, d.Key) {
			continue
		}
		if d.role == perhapsExtra || path.Ext(d.Key) == ".manifest" || d.role == branchRef {
			if fits, err := r.fits(ctx, d); err != nil {
				return false, err
			} else if !fits {
				continue
			}
		}
		var err error
		if r.opts.Confirm {
			_, err = transfer(ctx, r.opts.From.Store(), r.m.Store(), d.file, func() error { return r.setAside(ctx, d.Key, false) })
		} else {
			err = newChecker(r.opts.From).check(ctx, d.file)
		}
		if isLoss(err) {
			continue // the copy cannot help with this one
		} else if err != nil {
			return false, err
		}
		r.Fetched, changed = append(r.Fetched, d.Key), r.opts.Confirm
	}
	return changed, nil
}

// fits reports whether the copy's file of a name that is not random is the one
// that the graph has lost, and not one of a graph that has gone another way.
func (r *salvager) fits(ctx context.Context, d *damage) (bool, error) {
	o, _ := parseObject(objstore.Info{Key: d.Key})
	if o.path != manifest.Dir && d.role != branchRef {
		return r.fitsPin(ctx, version{o.lineage, o.number})
	}
	theirs, err := r.opts.From.Head(ctx, d.lineage.branch)
	if d.role != branchRef && err == nil {
		theirs, err = r.opts.From.Checkout(ctx, o.branch, o.number)
	}
	if isLoss(err) || errors.Is(err, fault.NotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	// The two must be on one line of commits. Our newest version that can be read says most.
	for _, number := range slices.Backward(r.s.numbers[d.lineage]) {
		ours, err := r.m.Checkout(ctx, d.lineage.branch, number)
		if err != nil {
			continue
		}
		older, newer := ours, theirs
		if ours.Version() > theirs.Version() {
			older, newer = theirs, ours
		}
		if _, found, err := newer.Find(ctx, older.Head().ID); err == nil {
			return found, nil
		}
	}
	// With no version to go by, the tables must show it: their versions carry random IDs.
	for _, pin := range theirs.Pins() {
		if ours, err := r.m.OpenTable(ctx, pin.Path, pin.Branch, pin.Version); err == nil && ours.Properties()[manifest.OpProperty] != pin.Op {
			return false, nil
		}
	}
	return true, nil
}

// fitsPin is fits for a table's version, which must carry the ID that its pin has.
func (r *salvager) fitsPin(ctx context.Context, v version) (bool, error) {
	theirs, err := r.opts.From.OpenTable(ctx, v.path, v.branch, v.number)
	if isLoss(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	op := theirs.Properties()[manifest.OpProperty]
	for _, head := range r.s.heads {
		pins, err := head.EverPinned(ctx)
		if err != nil && !isLoss(err) {
			return false, err
		}
		if slices.ContainsFunc(slices.Concat(pins, head.Pins()), func(pin manifest.Pin) bool { return versionOf(pin) == v && pin.Op != "" && pin.Op != op }) {
			return false, nil
		}
	}
	return true, nil
}

// mend writes again the files that follow from others.
func (r *salvager) mend(ctx context.Context) (changed bool, _ error) {
	for _, d := range r.s.sorted() {
		if !r.opts.Confirm || slices.Contains(r.Rebuilt, d.Key) {
			continue
		}
		done, err := true, error(nil)
		switch {
		case d.role == gapMarker:
			var located *dataset.Dataset
			if located, err = d.lineage.locate(r.m); err == nil {
				err = located.RecordGaps(ctx)
			}
		case d.role == tableRef:
			err = relinkTable(ctx, r.m, d.lineage)
		case d.role == branchRef && r.opts.Discard && d.lineage.branch == r.opts.Branch:
			err = r.relinkBranch(ctx, d)
		case d.role == sideFile && r.opts.Discard && d.Key != recovery.Dir:
			if err := r.dropSideFile(ctx, d.Key); err != nil {
				return false, err
			}
			changed, done = true, false
		case path.Ext(d.Key) == ".pg":
			i := slices.IndexFunc(r.s.heads, func(s *manifest.Snapshot) bool { return s.SchemaFile() == d.Key })
			if done = i >= 0; done {
				done, err = r.s.heads[i].MendSchema(ctx)
			}
		default:
			done = false
		}
		if err != nil {
			return false, fmt.Errorf("write %s again: %w", d.Key, err)
		}
		if done {
			r.Rebuilt, changed = append(r.Rebuilt, d.Key), true
		}
	}
	return changed, nil
}

// dropSideFile sets aside a file that no commit needs. One of the audit table takes
// the others with it, and the next recovery starts that table again.
func (r *salvager) dropSideFile(ctx context.Context, key string) error {
	if strings.HasPrefix(key, recovery.KeysDir) {
		if err := r.setAside(ctx, key, false); err != nil {
			return err
		}
		return r.c.ReplaceReceipt(ctx, key)
	}
	if !strings.HasPrefix(key, auditDir) {
		return r.setAside(ctx, key, true)
	}
	for info, err := range r.m.Store().List(ctx, auditDir) {
		if err == nil {
			err = r.setAside(ctx, info.Key, true)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *salvager) relinkBranch(ctx context.Context, d *damage) error {
	numbers := r.s.numbers[d.lineage]
	if err := r.setAside(ctx, d.Key, false); err != nil {
		return err
	}
	for _, number := range slices.Backward(numbers) {
		if head, err := r.m.Checkout(ctx, d.lineage.branch, number); err == nil {
			return r.m.Relink(ctx, head, numbers[0])
		}
	}
	return fault.New(fault.Damaged, "no version of branch %s can be read", d.lineage.branch)
}

// reindex builds the head's damaged indexes again.
func (r *salvager) reindex(ctx context.Context) (changed bool, _ error) {
	all := r.s.sorted()
	if !r.opts.Confirm || slices.ContainsFunc(all, r.blocks) {
		return false, nil
	}
	for _, d := range all {
		if d.role != holdsIndex || !slices.Contains(d.heads, r.opts.Branch) || slices.Contains(r.Rebuilt, d.Key) {
			continue
		}
		var err error
		if d.table == manifest.Dir {
			// Any publish replaces a pin list that could not be read.
			_, err = r.c.Write(ctx, &recovery.Request{Kind: recovery.Optimize, Branch: r.opts.Branch}, func(_ context.Context, a *recovery.Attempt) error {
				a.Commits()
				a.Bookkeeping()
				return nil
			})
		} else {
			_, err = optimizeTable(ctx, r.c, d.table, Options{Branch: r.opts.Branch, Actor: repairActor, Effort: table.Build})
		}
		if err != nil {
			return false, err
		}
		r.Rebuilt, changed = append(r.Rebuilt, d.Key), true
	}
	return changed, nil
}

// blocks reports whether damage keeps the rows of the branch's head from being read.
func (r *salvager) blocks(d *damage) bool {
	return d.role != holdsIndex && d.role != perhapsExtra && slices.Contains(d.heads, r.opts.Branch)
}

// setAside keeps a copy of a file, if it is there, and with remove takes it out of the graph.
func (r *salvager) setAside(ctx context.Context, key string, remove bool) error {
	store, aside := r.m.Store(), path.Join(asideDir, r.id, key)
	obj, err := store.Open(ctx, key, -1)
	if errors.Is(err, objstore.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer obj.Close()
	if !slices.Contains(r.SetAside, aside) {
		if err := copyObject(ctx, obj, store, aside, func(objstore.Object) error { return nil }); err != nil {
			return fmt.Errorf("set %s aside: %w", key, err)
		}
		r.SetAside = append(r.SetAside, aside)
	}
	if remove {
		return store.Delete(ctx, key)
	}
	return nil
}
