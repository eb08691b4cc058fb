package fragments

import "slices"

// Fragment describes one run of rows that is stored together.
type Fragment struct {
	ID      uint32
	Rows    int   // the live ones
	Deleted int   // those that are still stored
	Bytes   int64 // of its data files, where the manifest records their sizes
}

// Fragments lists the version's fragments, in the order of their rows.
func (d *Dataset) Fragments() []Fragment {
	var list []Fragment
	for _, f := range d.d.Fragments() {
		list = append(list, Fragment{f.ID(), f.Len() - f.NumDeleted(), f.NumDeleted(), f.Size()})
	}
	return list
}

// Index describes one segment of an index. The segments of one index share its name.
type Index struct {
	Name    string
	ID      string
	TypeURL string // the protobuf type of its details, which tells its kind
	Columns []string
	// Fragments are the IDs of the version's fragments that the segment covers.
	Fragments []uint32
}

// Indexes lists the version's index segments, whoever built them.
func (d *Dataset) Indexes() []Index {
	var list []Index
	for _, x := range d.d.Indexes() {
		index := Index{Name: x.Name, ID: x.ID, TypeURL: x.TypeURL, Columns: slices.Clone(x.Columns)}
		for _, f := range d.d.Fragments() {
			if x.Fragments.Contains(f.ID()) {
				index.Fragments = append(index.Fragments, f.ID())
			}
		}
		list = append(list, index)
	}
	return list
}

// Files lists the keys, in the store, of the files that the version names. Folders,
// such as those of indexes, are left out.
func (d *Dataset) Files() []string {
	var keys []string
	for _, f := range d.d.Files() {
		if !f.Dir {
			keys = append(keys, f.Key)
		}
	}
	return keys
}
