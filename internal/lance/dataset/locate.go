package dataset

import "github.com/omnigraph-go/omnigraph/objstore"

// Locate returns a handle on a branch without reading anything, for when no
// version may be readable. It has no version, columns or rows of its own. It
// serves to list, check out and delete versions, and to read refs.
func Locate(store objstore.Store, dir, branch string, c *Cache) (*Dataset, error) {
	h, err := newHome(store, dir, c)
	if err == nil {
		h, err = h.at(branch)
	}
	if err != nil {
		return nil, err
	}
	none, err := parseColumns(nil, nil)
	return &Dataset{state: state{home: h, columns: none}}, err
}
