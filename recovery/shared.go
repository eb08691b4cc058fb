package recovery

import "context"

// Replay looks in Base for an earlier write under the idempotency key of a request
// that would share the attempt's commit. If there is one it fills in the request's
// result, and the outcome says Replayed. It may be called concurrently.
func (a *Attempt) Replay(ctx context.Context, req *Request) (Outcome, error) {
	outcome, _, err := a.w.c.replay(ctx, req, a.Base)
	return outcome, err
}

// Carries records that the commit holds the write of a request with an idempotency
// key, which gets a receipt of its own. The attempt then publishes even if it changes nothing.
func (a *Attempt) Carries(req *Request) {
	a.carried, a.change.Keys, a.always = append(a.carried, req), append(a.change.Keys, req.keyHash(a.Base)), true
}

// SetMessage replaces the message of the commit.
func (a *Attempt) SetMessage(message string) { a.change.Message = message }

// LostRace reports whether an error from an attempt would make [Coordinator.Write] try again.
func LostRace(err error) bool { return lostRace(err) }

// Publishes reports whether the attempt, as it stands, would make a commit.
func (a *Attempt) Publishes() bool { return a.publishes() }
