package exec

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Mutations that allow it share commits. Those of one actor and branch stand in one
// line, and one goroutine serves the line in rounds for as long as anyone is in it.
// A round is an ordinary write, whose body takes in whoever is waiting by then. So
// nothing waits on a timer, and a lone mutation gets a round to itself at once.
//
// Each member is staged and validated on top of those before it, and is taken out
// again if it fails. Even a failure is reported only when the round has ended, since
// it may rest on the writes of earlier members.

// maxMembers bounds a round, and with it the wait of its first member and of other actors.
const maxMembers = 256

// maxMessages bounds the bytes of the messages of a round's members together.
const maxMessages = 4 * manifest.MaxMessage

// sharers holds the lines that have members.
type sharers struct {
	mu    sync.Mutex
	lines map[lineKey]*line
}

type lineKey struct{ branch, actor string }

// line is guarded by the lock of its [sharers].
type line struct {
	waiting []*member
	round   *round // the one under way
}

// member is one request in a line.
type member struct {
	*mutations
	ctx  context.Context
	done chan struct{}

	// These are the round's to write, until done is closed.
	outcome recovery.Outcome
	err     error
	commits bool // the round's commit holds something of it
}

// round is one write on behalf of some members.
type round struct {
	e      *Engine
	line   *line
	req    *recovery.Request
	cancel context.CancelFunc
	ended  chan struct{}
	// callers are those who were waiting when it began, and members those taken in
	// since. Both are guarded like the line.
	callers, members []*member
}

// share runs some mutations as a member of a round.
func (e *Engine) share(ctx context.Context, m *mutations) (recovery.Outcome, error) {
	s, key := &e.sharers, lineKey{m.req.Branch, m.req.Actor}
	me := &member{mutations: m, ctx: ctx, done: make(chan struct{})}
	s.mu.Lock()
	l := s.lines[key]
	if l == nil {
		if s.lines == nil {
			s.lines = map[lineKey]*line{}
		}
		l = &line{}
		s.lines[key] = l
		go e.serve(key, l)
	}
	l.waiting = append(l.waiting, me)
	s.mu.Unlock()

	select {
	case <-me.done:
	case <-ctx.Done():
		if s.withdraw(l, me) {
			return recovery.Outcome{}, context.Cause(ctx)
		}
		<-me.done // it may be in a commit, and its caller must learn whether it is
	}
	return me.outcome, me.err
}

// withdraw takes a member whose context has ended out of its line, and reports
// whether it was still waiting. A round that nobody wants any more is stopped, and
// waited for, so that no work goes on after the last caller has returned.
func (s *sharers) withdraw(l *line, m *member) (waiting bool) {
	s.mu.Lock()
	if i := slices.Index(l.waiting, m); i >= 0 {
		l.waiting, waiting = slices.Delete(l.waiting, i, i+1), true
	}
	wanted := func(m *member) bool { return m.ctx.Err() == nil }
	r := l.round
	if r == nil || slices.ContainsFunc(r.callers, wanted) || slices.ContainsFunc(r.members, wanted) {
		s.mu.Unlock()
		return waiting
	}
	r.cancel()
	s.mu.Unlock()
	<-r.ended
	return waiting
}

// serve runs rounds until the line is empty.
func (e *Engine) serve(key lineKey, l *line) {
	s := &e.sharers
	for {
		s.mu.Lock()
		if l.round = nil; len(l.waiting) == 0 {
			delete(s.lines, key)
			s.mu.Unlock()
			return
		}
		ctx, cancel := context.WithCancel(context.WithoutCancel(l.waiting[0].ctx))
		r := &round{e: e, line: l, cancel: cancel, ended: make(chan struct{}), callers: slices.Clone(l.waiting[:min(len(l.waiting), maxMembers)])}
		l.round = r
		s.mu.Unlock()

		r.req = &recovery.Request{Kind: recovery.Mutation, Branch: key.branch, Actor: key.actor, Cheap: true}
		for _, m := range r.callers {
			r.req.Tables = append(r.req.Tables, m.req.Tables...)
		}
		r.req.Tables = slices.Compact(slices.Sorted(slices.Values(r.req.Tables)))
		r.answer(r.write(ctx))
		cancel()
		close(r.ended)
	}
}

func (r *round) write(ctx context.Context) (outcome recovery.Outcome, err error) {
	// No caller's goroutine is above this one to recover for it.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("a shared commit panicked, and may or may not have happened: %v\n%s", p, debug.Stack())
		}
	}()
	outcome, err = r.e.writes.Write(ctx, r.req, r.run)
	r.e.warm(ctx, outcome)
	return outcome, err
}

// answer ends the round for its members.
func (r *round) answer(outcome recovery.Outcome, err error) {
	s := &r.e.sharers
	s.mu.Lock()
	members := r.members
	// A failure that came before anyone was taken in is that of those who called for the round.
	if err != nil && members == nil {
		r.line.waiting = slices.DeleteFunc(r.line.waiting, func(m *member) bool {
			called := slices.Contains(r.callers, m)
			if called {
				members = append(members, m)
			}
			return called
		})
	}
	s.mu.Unlock()
	unsettled, unsure := errors.AsType[*recovery.UnsettledError](err)
	for _, m := range members {
		switch {
		case m.err == nil && m.outcome.Replayed:
		case err != nil && m.ctx.Err() != nil && (errors.Is(err, context.Canceled) || m.err != nil):
			m.outcome, m.err = recovery.Outcome{}, context.Cause(m.ctx)
		case unsure && !m.commits:
			m.outcome, m.err = recovery.Outcome{}, fmt.Errorf("nothing was written, as the commit that the mutation would have shared met a fault: %w", unsettled.Err)
		case err != nil:
			m.outcome, m.err = recovery.Outcome{}, err
		case m.commits:
			m.outcome = outcome
		case m.err == nil:
			m.outcome = recovery.Outcome{Snapshot: outcome.Snapshot}
		}
		close(m.done)
	}
}

// admit moves into the round those who wait and can join it, and returns them. One
// cannot if it may write a table that the round has not queued for, or has the
// idempotency key of a member: the next round replays that member's result.
func (r *round) admit(ctx context.Context) []*member {
	s := &r.e.sharers
	s.mu.Lock()
	defer s.mu.Unlock()
	had, said := len(r.members), 0
	for _, m := range r.members {
		said += len(m.req.Message)
	}
	r.line.waiting = slices.DeleteFunc(r.line.waiting, func(m *member) bool {
		joins := ctx.Err() == nil && len(r.members) < maxMembers && said+len(m.req.Message) <= maxMessages &&
			!slices.ContainsFunc(m.req.Tables, func(key string) bool { return !slices.Contains(r.req.Tables, key) }) &&
			(m.req.Key == "" || !slices.ContainsFunc(r.members, func(other *member) bool { return other.req.Key == m.req.Key }))
		if joins {
			r.members, said = append(r.members, m), said+len(m.req.Message)
		}
		return joins
	})
	return r.members[had:]
}

// run is the body of the round's write. After a lost race all its members run again.
func (r *round) run(ctx context.Context, attempt *recovery.Attempt) error {
	area, err := stage.New(ctx, attempt, stage.Options{})
	if err != nil {
		return err
	}
	known := len(r.members)
	r.admit(ctx)
	for next := r.members; len(next) > 0; next = r.admit(ctx) {
		findReplays(attempt, next)
		for _, m := range next {
			if err := m.join(attempt, area); err != nil {
				return err
			}
		}
	}
	attempt.SetMessage(r.message())
	if err := area.Finish(ctx, table.Write); err != nil || attempt.Publishes() {
		return err
	}
	// A member that came after the snapshot was taken must still see every write that
	// was acknowledged before it came. A publish would have checked that.
	if !slices.ContainsFunc(r.members[known:], func(m *member) bool { return !slices.Contains(r.callers, m) }) {
		return nil
	}
	head, err := r.e.m.Head(ctx, r.req.Branch)
	if err == nil && (head.Version() != attempt.Base.Version() || head.Incarnation() != attempt.Base.Incarnation()) {
		err = &manifest.ConflictError{Reason: "the branch moved"}
	}
	return err
}

// message joins the distinct messages of the members that the commit holds something of.
func (r *round) message() string {
	var messages []string
	for _, m := range r.members {
		if m.commits && m.req.Message != "" && !slices.Contains(messages, m.req.Message) {
			messages = append(messages, m.req.Message)
		}
	}
	return strings.Join(messages, "\n")
}

// findReplays starts members afresh, and settles those whose keys have been used before.
func findReplays(attempt *recovery.Attempt, members []*member) {
	var group errgroup.Group
	group.SetLimit(32)
	for _, m := range members {
		if m.outcome, m.err, m.commits = (recovery.Outcome{}), nil, false; m.req.Key != "" {
			group.Go(func() error {
				m.outcome, m.err = attempt.Replay(m.ctx, m.req)
				return nil
			})
		}
	}
	_ = group.Wait() // each member has its own error
}

// join stages and validates a member. It returns only an error that ends the whole attempt.
func (m *member) join(attempt *recovery.Attempt, area *stage.Area) error {
	if m.err == nil && !m.outcome.Replayed {
		mark := area.Mark()
		if m.err = m.stage(m.ctx, attempt.Base, area); m.err == nil {
			m.err = area.Validate(m.ctx)
		}
		if m.ctx.Err() != nil {
			m.err = context.Cause(m.ctx)
		}
		if m.err != nil {
			area.Undo(context.WithoutCancel(m.ctx), mark)
		} else if m.commits = m.req.Key != "" || area.Changed(mark); m.req.Key != "" {
			attempt.Carries(m.req)
		}
	}
	// These say that the snapshot is out of date, and nothing about the member.
	if recovery.LostRace(m.err) || errors.Is(m.err, fault.Gone) || errors.Is(m.err, objstore.ErrNotExist) {
		return m.err
	}
	return nil
}
