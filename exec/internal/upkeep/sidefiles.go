package upkeep

import (
	"context"
	"errors"
	"path"
	"slices"

	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// surveyOthers checks the files that belong to no commit.
func (s *survey) surveyOthers(ctx context.Context, history bool) error {
	for _, o := range s.objects {
		if path.Base(o.Key) != markerFile || !slices.Contains(s.branches, o.branch) || s.damage[o.Key] != nil {
			continue
		}
		bad, err := s.checkFiles(ctx, []file{fileAt(o.Key)})
		if err != nil {
			return err
		}
		if len(bad) > 0 && isDamage(bad[0].err) {
			s.note(bad[0], gapMarker, o.lineage, o.path, o.branch, false)
		}
	}
	dirs := []string{recovery.Dir, manifest.Dir + "/_refs/tags"}
	if history {
		dirs = append(dirs, recovery.KeysDir, auditDir)
	}
	var files []file
	for _, dir := range dirs {
		for info, err := range s.m.Store().List(ctx, dir) {
			if err != nil {
				return err
			}
			if path.Base(info.Key) != hintFile {
				files = append(files, fileAt(info.Key))
			}
		}
	}
	bad, err := s.checkFiles(ctx, files)
	if err == nil && history {
		err = s.surveyReceipts(ctx)
	}
	if err != nil {
		return err
	}
	explained := false
	for _, b := range bad {
		if !errors.Is(b.err, objstore.ErrNotExist) {
			s.note(b, sideFile, lineage{}, "", "", false)
			explained = explained || path.Dir(b.Key) == recovery.Dir
		}
	}
	inFlight, err := s.c.InFlight(ctx)
	if s.inFlight = len(inFlight); err != nil && !explained {
		s.note(badFile{fileAt(recovery.Dir), err}, sideFile, lineage{}, "", "", false)
	}
	return nil
}

// auditDir is the table in which recovery records what it did.
const auditDir = "_graph_commit_recoveries.lance"

// surveyReceipts looks for the receipts that the heads are known to need.
func (s *survey) surveyReceipts(ctx context.Context) error {
	for _, head := range s.heads {
		due, err := recovery.ReceiptsDue(ctx, head)
		if err != nil && !isLoss(err) {
			return err
		}
		for _, key := range due {
			if _, err := s.m.Store().Stat(ctx, key); errors.Is(err, objstore.ErrNotExist) {
				s.note(badFile{fileAt(key), missing(s.m, key)}, sideFile, lineage{}, "", "", false)
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

// unrecordedGaps warns of each dataset that lacks old versions and has no record of that,
// in a graph that we have cleaned up. It is no more than a warning, since no commit needs
// the record and the cleanups of other programs write none.
func (s *survey) unrecordedGaps(ctx context.Context) (warnings []string) {
	if floor, err := s.m.Floor(ctx, ""); err != nil || floor <= 1 {
		return nil
	}
	for l, present := range s.numbers {
		if l.branch != "" || present[len(present)-1] == uint64(len(present)) {
			continue
		}
		marker := path.Join(l.dir(), "_versions", markerFile)
		if _, err := s.m.Store().Stat(ctx, marker); errors.Is(err, objstore.ErrNotExist) {
			warnings = append(warnings, marker+" is missing, unless another program has cleaned up that table. No commit needs it, and the next cleanup of the table writes it again")
		}
	}
	slices.Sort(warnings)
	return warnings
}
