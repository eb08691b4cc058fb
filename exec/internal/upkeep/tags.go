package upkeep

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// This file has what upkeep does for the graph's tags.

func tagKey(dir, name string) string { return dir + "/_refs/tags/" + url.PathEscape(name) + ".json" }

func graphTags(ctx context.Context, m *manifest.Manifest) ([]dataset.Tag, error) {
	located, err := lineage{manifest.Dir, ""}.locate(m)
	if err != nil {
		return nil, err
	}
	return located.Tags(ctx)
}

// addTags keeps the snapshots that tags name, of every branch or of those that are wanted.
func (r roots) addTags(ctx context.Context, m *manifest.Manifest, wanted func(branch string) bool) error {
	tags, err := graphTags(ctx, m)
	for i := 0; i < len(tags) && err == nil; i++ {
		if tag := tags[i]; (wanted == nil || wanted(tag.Branch)) && !r[version{lineage{manifest.Dir, tag.Branch}, tag.Version}] {
			err = r.addVersion(ctx, m, tag.Branch, tag.Version)
		}
	}
	return err
}

// checkTags fails with the names of the tags that need a table version which an erasure takes.
func checkTags(ctx context.Context, m *manifest.Manifest, takes func(version) bool) error {
	tags, err := graphTags(ctx, m)
	if err != nil {
		return err
	}
	var holders []string
	for _, tag := range tags {
		needs := roots{}
		if err := needs.addVersion(ctx, m, tag.Branch, tag.Version); err != nil {
			return err
		}
		if slices.ContainsFunc(slices.Collect(maps.Keys(needs)), takes) {
			holders = append(holders, fmt.Sprintf("tag %q", tag.Name))
		}
	}
	if holders == nil {
		return nil
	}
	return fault.New(fault.Conflict, "past versions of the tables to erase are still held by %s. Nothing was erased: delete those tags, and run this again",
		strings.Join(holders, ", "))
}

// holds reports whether a table version may hold what is dropped. A branch's own
// versions are copies of main's, and have the dropped values too.
func (p pendingErasure) holds(v version) bool {
	_, erased := p.Tables[v.path]
	return p.takes(v) || erased && v.branch != ""
}

// surveyTags checks every file of the commits that tags name. Unlike other past
// commits they cannot have been cleaned up, so a missing file counts too.
func (s *survey) surveyTags(ctx context.Context, everyBranch bool) error {
	tags, err := graphTags(ctx, s.m)
	if isDamage(err) {
		return nil // the check of the tags' own files reports it
	}
	for i := 0; i < len(tags) && err == nil; i++ {
		if everyBranch || slices.Contains(s.branches, tags[i].Branch) {
			err = s.surveyTag(ctx, tags[i])
		}
	}
	return err
}

func (s *survey) surveyTag(ctx context.Context, tag dataset.Tag) error {
	bad, err := s.checkNumbered(ctx, version{lineage{manifest.Dir, tag.Branch}, tag.Version}, true)
	if err != nil || len(bad) == 0 {
		return err
	}
	if _, err := s.m.Store().Stat(ctx, tagKey(manifest.Dir, tag.Name)); errors.Is(err, dataset.ErrNotExist) {
		return nil // it has been deleted since, and then cleaned up
	}
	for _, d := range bad {
		if s.damage[d.Key] == nil {
			s.note(d.badFile, d.role, d.lineage, d.table, tag.Branch, false)
			s.damage[d.Key].past = 0
		}
		s.damage[d.Key].tags = append(s.damage[d.Key].tags, tag.Name)
	}
	return nil
}

// dropTags deletes from the target of a clone the tags that it was given and that the
// source no longer has. It returns the names of the source's.
func (c *cloner) dropTags(ctx context.Context) (names []string, _ error) {
	tags, err := graphTags(ctx, c.from)
	for _, tag := range tags {
		names = append(names, tag.Name)
	}
	for _, name := range c.record.Tags {
		if err == nil && !slices.Contains(names, name) {
			err = c.to.Store().Delete(ctx, tagKey(manifest.Dir, name))
		}
	}
	return names, err
}
