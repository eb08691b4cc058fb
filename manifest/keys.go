package manifest

import (
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
)

// KeyUse is the hash of an idempotency key, and the commit that was made under it.
type KeyUse struct {
	Key    string
	Commit commitgraph.Commit
}

// RemembersKey reports whether a key is among [Snapshot.RecentKeys]. It reads nothing.
func (s *Snapshot) RemembersKey(hash string) bool {
	return slices.ContainsFunc(s.state.Keys, func(use keyUse) bool { return use.Key == hash })
}

// RecentKeys returns the latest uses of idempotency keys, which are at most sixteen.
func (s *Snapshot) RecentKeys(ctx context.Context) (uses []KeyUse, _ error) {
	if len(s.state.Keys) == 0 {
		return nil, nil
	}
	h, err := s.History(ctx)
	if err != nil {
		return nil, err
	}
	for _, use := range s.state.Keys {
		for _, c := range slices.Backward(h.Commits) {
			if c.Version == use.Version {
				uses = append(uses, KeyUse{use.Key, c})
			}
			if c.Version <= use.Version {
				break
			}
		}
	}
	return uses, nil
}
