package upkeep

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// role is what a file is for, which decides the way out if it is bad.
type role int

const (
	holdsRows    role = iota // a manifest, or a file of rows or of a schema
	holdsIndex               // can be built again
	branchRef                // of the manifest
	tableRef                 // of a table's branch
	gapMarker                // a dataset's highest deleted version
	sideFile                 // a sidecar, a receipt, a tag or a file of the audit table
	perhapsExtra             // the manifest that would explain a table version above its pin
)

// damage is a bad file and what depends on it.
type damage struct {
	badFile
	role    role
	lineage lineage
	table   string
	// heads are the branches whose heads need it, and past counts the other versions that do.
	heads []string
	past  int
	// tags are those whose commits need it.
	tags []string
	// branch is the first branch that was found to need it.
	branch string
}

// state says how far a version can be read.
type state int

const (
	whole state = iota
	badIndex
	badRows
)

// survey is a check of files. Unlike the checks of rows it relies on nothing being readable.
type survey struct {
	*checker
	c       *recovery.Coordinator
	objects []object
	numbers numbering
	// branches are all that were asked for, and heads those of them that can be opened.
	branches []string
	heads    []*manifest.Snapshot
	inFlight int
	versions onceEach[version, checked]

	found  sync.Mutex
	damage map[string]*damage // by key
	broken map[version]state
}

type checked struct {
	bad []badFile
	err error
}

func takeSurvey(ctx context.Context, c *recovery.Coordinator, opts VerifyOptions) (s *survey, err error) {
	s = &survey{checker: newChecker(c.Manifest()), c: c, damage: map[string]*damage{}, broken: map[version]state{}}
	if s.objects, err = inventory(ctx, s.m.Store(), manifest.Dir, "nodes", "edges"); err != nil {
		return nil, err
	}
	s.numbers = numberingOf(s.objects)
	if s.branches = slices.Compact(slices.Sorted(slices.Values(opts.Branches))); len(s.branches) == 0 {
		if s.branches, err = s.allBranches(ctx); err != nil {
			return nil, err
		}
	}
	for _, branch := range s.branches {
		err := s.surveyBranch(ctx, branch, opts.History)
		if err != nil && (len(opts.Branches) > 0 || !errors.Is(err, fault.NotFound)) {
			return nil, err
		}
	}
	if err := s.surveyTags(ctx, len(opts.Branches) == 0); err != nil {
		return nil, err
	}
	return s, s.surveyOthers(ctx, opts.History)
}

// allBranches goes by the names of refs, which may be unreadable, and adds the branches that have lost theirs.
func (s *survey) allBranches(ctx context.Context) ([]string, error) {
	branches := []string{""}
	for info, err := range s.m.Store().List(ctx, path.Dir(refKey("any"))) {
		if err != nil {
			return nil, err
		}
		escaped, isRef := strings.CutSuffix(path.Base(info.Key), ".json")
		if name, err := url.PathUnescape(escaped); isRef && err == nil && name != manifest.SchemaLockBranch {
			branches = append(branches, name)
		}
	}
	lost, err := lostRefs(ctx, s.m, s.numbers, branches)
	return append(branches, lost...), err
}

// note records that something needs a bad file.
func (s *survey) note(b badFile, r role, l lineage, table, branch string, isHead bool) {
	s.found.Lock()
	defer s.found.Unlock()
	d := s.damage[b.Key]
	if d == nil {
		d = &damage{badFile: b, role: r, lineage: l, table: table, branch: branch}
		s.damage[b.Key] = d
	}
	if !isHead {
		d.past++
	} else if !slices.Contains(d.heads, branch) {
		d.heads = append(d.heads, branch)
	}
}

func (s *survey) surveyBranch(ctx context.Context, branch string, history bool) error {
	l := lineage{manifest.Dir, branch}
	head, err := s.surveyHead(ctx, branch)
	if err != nil {
		return err
	}
	floor, err := s.m.Floor(ctx, branch)
	if isDamage(err) || errors.Is(err, fault.NotFound) {
		return nil // the ref is reported, or the branch has been deleted since
	} else if err != nil {
		return err
	}
	// A gap hides later versions from a reader that comes to it, so it is always looked for.
	gaps, err := s.numbers.gaps(ctx, s.m, l, max(floor, 1))
	for _, v := range gaps {
		if now, err := s.m.Floor(ctx, branch); err == nil && now <= v.number {
			s.note(badFile{fileAt(v.key()), missing(s.m, v.key())}, holdsRows, l, manifest.Dir, branch, false)
		}
	}
	if err != nil || !history {
		return err
	}
	discarded := func(uint64) bool { return false }
	if head != nil {
		if h, err := head.History(ctx); err == nil {
			discarded = discardedIn(h, branch)
		}
	}
	var group errgroup.Group
	group.SetLimit(parallelRequests)
	for _, number := range s.numbers[l] {
		if !discarded(number) && (head == nil || number != head.Version()) {
			group.Go(func() error { return s.surveyPast(ctx, version{l, number}) })
		}
	}
	return group.Wait()
}

// surveyHead returns nil if the head cannot be opened.
func (s *survey) surveyHead(ctx context.Context, branch string) (*manifest.Snapshot, error) {
	for {
		head, err := s.m.Head(ctx, branch)
		if err != nil {
			return nil, s.explainHead(ctx, branch, err)
		}
		bad, err := s.checkSnapshot(ctx, head, true)
		if err != nil {
			return nil, err
		}
		if len(bad) > 0 {
			if current, err := head.Unfenced(ctx); err != nil {
				return nil, err
			} else if !current {
				continue // a cleanup has overtaken it
			}
		}
		s.heads = append(s.heads, head)
		for _, d := range bad {
			s.note(d.badFile, d.role, d.lineage, d.table, branch, true)
		}
		return head, s.surveyPins(ctx, head)
	}
}

// explainHead finds the file that keeps a head from being opened, or else returns why.
func (s *survey) explainHead(ctx context.Context, branch string, why error) error {
	l := lineage{manifest.Dir, branch}
	top := version{l, s.numbers.top(l)}
	blame := func(key string, r role, err error) error {
		s.note(badFile{fileAt(key), err}, r, l, manifest.Dir, branch, true)
		return nil
	}
	if errors.Is(why, fault.NotFound) && top.number > 0 {
		if lost, err := s.m.RefIsLost(ctx, branch, top.number, len(s.numbers[l])); err == nil && lost {
			return blame(refKey(branch), branchRef, missing(s.m, refKey(branch)))
		}
	}
	if !isLoss(why) {
		return why
	}
	floor, err := s.m.Floor(ctx, branch)
	if isDamage(err) {
		return blame(refKey(branch), branchRef, err)
	}
	if marker := path.Join(l.dir(), "_versions", markerFile); strings.Contains(why.Error(), marker) {
		return blame(marker, gapMarker, why)
	}
	if lost, ok := errors.AsType[*dataset.LostError](why); ok {
		return blame(version{l, lost.Version}.key(), holdsRows, lost)
	}
	top.number = max(top.number, floor)
	bad, err := s.checkVersion(ctx, top, everyFile)
	if err != nil || len(bad) == 0 {
		return errors.Join(why, err)
	}
	return blame(bad[0].Key, holdsRows, bad[0].err)
}

const markerFile = "highest_deleted_version.json"

// surveyPins checks what a head's tables need in order to be written.
func (s *survey) surveyPins(ctx context.Context, head *manifest.Snapshot) error {
	branch := head.Branch()
	for _, pin := range head.Pins() {
		l := lineage{pin.Path, branch}
		why, err := unpublished(ctx, s.c, s.numbers, head, pin)
		if err != nil && !isDamage(err) {
			return err
		}
		if next := (version{lineage{manifest.Dir, branch}, head.Version() + 1}); why != nil {
			s.note(badFile{fileAt(next.key()), why}, perhapsExtra, next.lineage, pin.Key, branch, true)
		}
		if pin.Branch != branch || branch == "" {
			continue
		}
		bad, err := s.checkFiles(ctx, []file{fileAt(l.refKey())})
		if err != nil {
			return err
		}
		if len(bad) > 0 {
			if current, _ := head.Unfenced(ctx); current {
				s.note(bad[0], tableRef, l, pin.Key, branch, false)
			}
		}
	}
	return nil
}

// surveyPast checks a version that is no head. Below the floor a cleanup may be at
// work, so there only damaged files count, and not missing ones.
func (s *survey) surveyPast(ctx context.Context, v version) error {
	bad, err := s.checkNumbered(ctx, v, false)
	if err != nil || len(bad) == 0 {
		return err
	}
	floor, err := s.m.Floor(ctx, v.branch)
	if err != nil {
		return err
	}
	for _, d := range bad {
		if v.number >= floor || isDamage(d.err) {
			s.note(d.badFile, d.role, d.lineage, d.table, v.branch, false)
		}
	}
	return nil
}

// checkNumbered is checkSnapshot for a version that may not open.
func (s *survey) checkNumbered(ctx context.Context, v version, strict bool) ([]damage, error) {
	snapshot, why := s.m.Checkout(ctx, v.branch, v.number)
	if why == nil {
		return s.checkSnapshot(ctx, snapshot, strict)
	}
	if !isLoss(why) {
		return nil, why
	}
	bad, err := s.checkVersion(ctx, v, everyFile)
	if len(bad) == 0 {
		bad = []badFile{{fileAt(v.key()), why}}
	}
	return []damage{{badFile: bad[0], lineage: v.lineage, table: manifest.Dir}}, err
}

// checkSnapshot returns a snapshot's bad files. Unless it is strict, it passes over
// table versions that were erased on purpose.
func (s *survey) checkSnapshot(ctx context.Context, snapshot *manifest.Snapshot, strict bool) (all []damage, _ error) {
	check := func(v version, table string) error {
		result := s.versions.get(v, func() (c checked) {
			c.bad, c.err = s.checkVersion(ctx, v, everyFile)
			return c
		})
		for _, b := range result.bad {
			d, how := damage{badFile: b, lineage: v.lineage, table: table}, badRows
			if b.index != "" {
				d.role, how = holdsIndex, badIndex
			}
			if b.Key == v.key() && !strict && !isDamage(b.err) {
				if lost, err := s.numbers.lost(ctx, s.m, v); err != nil || !lost {
					return err
				}
			}
			all = append(all, d)
			s.found.Lock()
			s.broken[v] = max(s.broken[v], how)
			s.found.Unlock()
		}
		return result.err
	}
	own := versionOfSnapshot(snapshot)
	if err := check(own, manifest.Dir); err != nil {
		return nil, err
	}
	if key := snapshot.LostPinList(); key != "" && !slices.ContainsFunc(all, func(d damage) bool { return d.Key == key }) {
		why := fault.New(fault.Damaged, "%s/%s fails its checksum", s.m.Store().URI(), key)
		all = append(all, damage{badFile: badFile{fileAt(key), why}, role: holdsIndex, lineage: own.lineage, table: manifest.Dir})
	}
	bad, err := s.checkFiles(ctx, []file{fileAt(snapshot.SchemaFile())})
	if len(bad) > 0 {
		all = append(all, damage{badFile: bad[0], lineage: own.lineage, table: manifest.Dir})
	}
	for _, pin := range snapshot.Pins() {
		if err == nil {
			err = check(versionOf(pin), pin.Key)
		}
	}
	return all, err
}

// sorted returns the damage by key.
func (s *survey) sorted() (all []*damage) {
	for _, key := range slices.Sorted(maps.Keys(s.damage)) {
		all = append(all, s.damage[key])
	}
	return all
}

func (s *survey) problems() (all []Problem) {
	for _, d := range s.sorted() {
		p := Problem{Branch: d.branch, Table: d.table, Check: "file", Message: d.err.Error(), File: d.Key, NeededBy: d.neededBy(), Remedy: d.remedy()}
		switch o, _ := parseObject(objstore.Info{Key: d.Key}); {
		case d.role == perhapsExtra:
			p.Check, p.NeededBy = "pin", ""
		case strings.HasPrefix(d.Key, recovery.Dir):
			p.Check = "recovery"
		case o.number > 0 && o.path != manifest.Dir:
			p.Check, p.Message = "pin", fmt.Sprintf("version %d cannot be opened: %v", o.number, d.err)
		}
		all = append(all, p)
	}
	return all
}

func (d *damage) neededBy() string {
	if d.role == tableRef || d.role == gapMarker && d.heads == nil || d.role == sideFile {
		return "no commit"
	}
	var parts []string
	for _, branch := range d.heads {
		parts = append(parts, "the head of "+manifest.BranchName(branch))
	}
	for _, name := range d.tags {
		parts = append(parts, "tag "+name)
	}
	if d.past == 1 {
		parts = append(parts, "1 past version")
	} else if d.past > 1 {
		parts = append(parts, fmt.Sprintf("%d past versions", d.past))
	}
	return strings.Join(parts, ", ")
}

func (d *damage) remedy() string {
	on := ""
	if d.branch != "" {
		on = " --branch " + d.branch
	}
	fetch := "`omnigraph repair --confirm --from COPY` fetches it from a clone"
	switch {
	case d.role == tableRef || d.role == gapMarker:
		return "`omnigraph repair --confirm" + on + "` writes it again"
	case d.role == sideFile:
		return "`omnigraph repair --confirm --discard` sets it aside"
	case d.role == branchRef:
		return fetch + ", or `omnigraph repair --confirm --discard" + on + "` writes it again"
	case d.role == perhapsExtra:
		return fetch + ", or `omnigraph repair --confirm" + on + "` goes on without it"
	case d.heads == nil && d.tags != nil:
		return fetch + ", or `omnigraph tag delete " + d.tags[0] + "` gives the commit up"
	case d.heads == nil:
		return fetch + ", or `omnigraph cleanup --keep N` lets go of the commits that need it, once no branch starts from one and no tag names one"
	case d.role == holdsIndex && d.table == manifest.Dir:
		return "the next write makes it again, as does `omnigraph repair --confirm" + on + "`"
	case d.role == holdsIndex:
		return "`omnigraph index build" + on + "` builds the index again"
	}
	return fetch + ", or `omnigraph repair --confirm --discard" + on + "` goes back to the last whole commit, if one is kept"
}
