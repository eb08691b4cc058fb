package dataset

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// minor returns the format, 2.minor, of new data files: the dataset's own if it can be written.
func (s *state) minor() int {
	if s.format == "" && len(s.fragments) > 0 && len(s.fragments[0].files) > 0 {
		return min(s.fragments[0].files[0].minor(), lanceschema.NewestMinor) // an early Lance did not record it
	}
	minor, _ := lanceschema.Minor(s.format)
	return minor
}

// minor returns the file's format, 2.minor. Some manifests spell 2.0 as 0.3.
func (f *dataFile) minor() int {
	if f.pb.MajorVersion == 0 {
		return 0
	}
	return int(f.pb.MinorVersion)
}

func (f *dataFile) isCurrent() bool { return f.minor() == lanceschema.NewestMinor }

func (f *Fragment) isCurrent() bool { return f.hasFormat(lanceschema.NewestMinor) }

func (f *Fragment) hasFormat(minor int) bool {
	return !slices.ContainsFunc(f.files, func(file *dataFile) bool { return file.minor() != minor })
}

// settleFormat keeps the manifest's format true of its data files, which must
// all have it unless the dataset has opted out.
func (s *state) settleFormat() error {
	minor := s.minor()
	if s.writerFlags&flagMixedFormats != 0 || !slices.ContainsFunc(s.fragments, func(f *Fragment) bool { return f.encoded == nil }) {
		return nil
	}
	if !slices.ContainsFunc(s.fragments, func(f *Fragment) bool { return !f.hasFormat(minor) }) {
		s.format = lanceschema.Format(minor)
	} else if slices.ContainsFunc(s.fragments, func(f *Fragment) bool { return f.hasFormat(minor) }) {
		return unsupported("only some of its data files would have format %s: compact it with CompactOptions.Upgrade first", lanceschema.Format(minor))
	}
	return nil
}

// checkWritable fails if rows of the columns cannot be written in format 2.minor.
func (c *columns) checkWritable(minor int) error {
	if len(c.list) == 0 {
		return errNoColumn
	}
	for _, col := range c.list {
		if col.hasNestedBlobs() {
			return unsupported("column %q has blobs inside it, and only a column that is itself a blob can be written", col.field.Name)
		}
		if minor == lanceschema.NewestMinor && col.hasOldBlobs() {
			return unsupported("column %q has Lance's first kind of blob, which format 2.2 lacks: use BlobField", col.field.Name)
		}
		if err := lanceschema.CheckFormat([]*lanceschema.Node{col.node}, minor); err != nil {
			return unsupported("%v: compact the dataset with CompactOptions.Upgrade first", err)
		}
	}
	return nil
}

func (c *column) hasOldBlobs() bool {
	if c.node.IsLeaf() {
		return c.node.IsBlob() && !c.node.IsBlobV2()
	}
	return slices.ContainsFunc(lanceschema.Leaves(c.node), func(leaf *lanceschema.Node) bool { return leaf.IsBlob() && !leaf.IsBlobV2() })
}

// storedFields appends the IDs of the fields at or below a node that have a column in a file of format 2.minor.
func storedFields(ids []int32, node *lanceschema.Node, minor int) []int32 {
	if node.IsLeaf() {
		return append(ids, node.Id)
	}
	if minor == 0 {
		ids = append(ids, node.Id)
	}
	for _, child := range node.Children {
		ids = storedFields(ids, child, minor)
	}
	return ids
}
