package rowid

// A run of rows keeps its own version if it has at least minKeptRun rows and is at
// least one part in maxKeptRuns of its fragment. So a reader is not shown a bulk
// load again because a few later rows were stored beside it.
const (
	minKeptRun  = 1024
	maxKeptRuns = 16
)

// Round returns a fragment's lineage in fewer runs, or nils if there are none to
// save. Versions above horizon stay exact. The others may rise, but not past
// horizon, and no row ends up created after it was last updated.
func Round(created, updated *Versions, horizon uint64) (newCreated, newUpdated *Versions) {
	long := max(minKeptRun, updated.Len()/maxKeptRuns)
	rises := func(version uint64, n int) bool { return version <= horizon && n < long }
	var top uint64
	for _, v := range []*Versions{created, updated} {
		for version, n := range v.Runs(0, v.Len()) {
			if rises(version, n) {
				top = max(top, version)
			}
		}
	}
	if top == 0 {
		return nil, nil
	}
	newCreated, newUpdated = new(Versions), new(Versions)
	for version, n := range updated.Runs(0, updated.Len()) {
		if rises(version, n) {
			version = top
		}
		newUpdated.Add(version, n)
	}
	for version, n := range created.Runs(0, created.Len()) {
		if !rises(version, n) {
			newCreated.Add(version, n)
			continue
		}
		at := newCreated.Len()
		for last, n := range newUpdated.Runs(at, at+n) {
			newCreated.Add(max(version, min(top, last)), n)
		}
	}
	if len(newCreated.runs)+len(newUpdated.runs) >= len(created.runs)+len(updated.runs) {
		return nil, nil
	}
	return newCreated, newUpdated
}
