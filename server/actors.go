package server

import (
	"crypto/sha256"
	"crypto/subtle"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
)

// actor is the holder of a token or, with no name, everyone at a server that has none.
type actor struct {
	name  string
	hash  [sha256.Size]byte
	quota *guard.Quota
	// tools holds the actor's MCP server for each graph ID, made at first use.
	tools sync.Map
}

func newActors(tokens map[string]string, l Limits) ([]*actor, error) {
	quota := func() *guard.Quota {
		return guard.NewQuota(l.ActorRequests, l.ActorWrites, l.ActorQueries, l.ActorBytes)
	}
	if len(tokens) == 0 {
		return []*actor{{quota: quota()}}, nil
	}
	var actors []*actor
	holders := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(tokens)) {
		token := strings.TrimSpace(tokens[name])
		switch other, shared := holders[token]; {
		case strings.TrimSpace(name) == "":
			return nil, fault.New(fault.Invalid, "a token belongs to an actor with a blank name")
		case strings.HasPrefix(name, "omnigraph:"):
			return nil, fault.New(fault.Invalid, "the actor %q is reserved: choose a name that does not begin with \"omnigraph:\"", name)
		case token == "":
			return nil, fault.New(fault.Invalid, "the token of actor %q is blank", name)
		case shared:
			return nil, fault.New(fault.Invalid, "actors %q and %q have the same token: give each its own", other, name)
		}
		holders[token] = name
		actors = append(actors, &actor{name: name, hash: sha256.Sum256([]byte(token)), quota: quota()})
	}
	return actors, nil
}

// authenticate compares the token with every hash, so that the time it takes
// says nothing of which matched or how nearly.
func (s *Server) authenticate(r *http.Request) (*actor, error) {
	if s.open {
		return s.actors[0], nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return nil, api.Errorf(api.Unauthorized, "missing bearer token: send the header \"Authorization: Bearer TOKEN\", or see `omnigraph login`")
	}
	hash, found := sha256.Sum256([]byte(strings.TrimSpace(token))), -1
	for i, a := range s.actors {
		found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(hash[:], a.hash[:]), i, found)
	}
	if found < 0 {
		return nil, api.Errorf(api.Unauthorized, "invalid bearer token")
	}
	return s.actors[found], nil
}
