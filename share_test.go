package omnigraph_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// The compressors that all files share hold channels, which must not be made inside a
// synctest bubble. Writing a graph and reading it back makes them.
func init() {
	ctx := context.Background()
	g := check(omnigraph.Init(ctx, "", ledger, &omnigraph.Options{Store: objstore.NewMemory()}))
	check(g.Mutate(ctx, openAccount("a", 1), nil))
	check(g.Verify(ctx, nil))
}

// turnstile is a graph on which a write is held just before its publish, so that
// others line up behind it in a known order.
type turnstile struct {
	t    *testing.T
	g    *omnigraph.Graph
	held atomic.Bool
	pass chan struct{}
}

func newTurnstile(t *testing.T) *turnstile {
	s := &turnstile{t: t, pass: make(chan struct{})}
	store := storetest.Wrap(objstore.NewMemory(), storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Create && strings.HasPrefix(op.Key, "__manifest/_versions") && s.held.Load() {
			<-s.pass
		}
		return nil
	}})
	s.g = check(omnigraph.Init(t.Context(), "", ledger, &omnigraph.Options{Store: store}))
	s.held.Store(true)
	return s
}

// step lets one publish through.
func (s *turnstile) step() {
	s.pass <- struct{}{}
	synctest.Wait()
}

func (s *turnstile) open() {
	close(s.pass)
	synctest.Wait()
}

type reply struct {
	omnigraph.MutateResult
	err  error
	done bool
}

func (s *turnstile) start(ctx context.Context, q omnigraph.Query, opts omnigraph.WriteOptions) *reply {
	a := &reply{}
	go func() {
		a.MutateResult, a.err = s.g.Mutate(ctx, q, &opts)
		a.done = true
	}()
	synctest.Wait()
	return a
}

func TestMembersOfASharedCommitFareAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newTurnstile(t), t.Context()
		shared, keyed := omnigraph.WriteOptions{ShareCommit: true}, omnigraph.WriteOptions{ShareCommit: true, IdempotencyKey: "k"}
		first := s.start(ctx, openAccount("a", 1), shared)
		leaving, leave := context.WithCancel(ctx)
		var (
			second    = s.start(ctx, openAccount("b", 2), shared)
			early     = s.start(ctx, statements(`insert Account { name: "x", balance: 1 }  insert HeldAt { from: "b", to: "mint" }`), shared)
			negative  = s.start(ctx, openAccount("n", -1), shared)
			bank      = s.start(ctx, statements(`insert Bank { name: "mint" }`), shared)
			linked    = s.start(ctx, statements(`insert HeldAt { from: "b", to: "mint" }`), shared)
			cancelled = s.start(leaving, openAccount("y", 1), shared)
			raise     = s.start(ctx, statements(`update Account set { balance: 9 } where balance < 9`), keyed)
			repeat    = s.start(ctx, statements(`update Account set { balance: 9 } where balance < 9`), keyed)
			misuse    = s.start(ctx, openAccount("z", 1), keyed)
			idle      = s.start(ctx, statements(`delete Account where name = "nobody"`), shared)
			own       = s.start(ctx, openAccount("c", 3), omnigraph.WriteOptions{})
		)
		leave()
		synctest.Wait()
		wantError(t, cancelled.err, context.Canceled, "")
		s.step()
		s.step() // the write that does not share was in the table's line first
		if !first.done || !own.done || second.done || early.done {
			t.Errorf("before the shared commit is durable, the answers are %+v", []*reply{first, own, second, early})
		}
		s.open()

		wantError(t, early.err, omnigraph.ErrInvalid, "would not exist")
		wantError(t, negative.err, omnigraph.ErrInvalid, "@range")
		wantError(t, misuse.err, omnigraph.ErrPrecondition, "different request")
		for _, member := range []*reply{second, bank, linked, raise, repeat} {
			if member.err != nil || member.Commit != second.Commit || member.Commit == first.Commit || member.Commit == own.Commit {
				t.Errorf("a member got %+v, and the first %+v", member, second)
			}
		}
		same(t, fmt.Sprint(second.Nodes, linked.Edges, raise.Nodes, raise.Replayed, repeat.Nodes, repeat.Replayed), "1 1 3 false 3 true")
		same(t, *idle, reply{MutateResult: omnigraph.MutateResult{Name: "q"}, done: true})
		same(t, balances(t, s.g), "[[a 9] [b 9] [c 9]]")
		keyed.ShareCommit = false
		same(t, check(s.g.Mutate(ctx, statements(`update Account set { balance: 9 } where balance < 9`), &keyed)), repeat.MutateResult)
	})
}

func TestOnlyOneActorsUnconditionalWritesShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newTurnstile(t), t.Context()
		head := check(s.g.Snapshot(ctx, omnigraph.At{})).Commit().ID
		s.start(ctx, openAccount("first", 1), omnigraph.WriteOptions{})
		ann := s.start(ctx, openAccount("a", 1), omnigraph.WriteOptions{ShareCommit: true, Actor: "ann"})
		bob := s.start(ctx, openAccount("b", 1), omnigraph.WriteOptions{ShareCommit: true, Actor: "bob"})
		conditional := s.start(ctx, openAccount("c", 1), omnigraph.WriteOptions{ShareCommit: true, Actor: "ann", IfCommit: head})
		elsewhere := s.start(ctx, openAccount("d", 1), omnigraph.WriteOptions{ShareCommit: true, Actor: "ann", Branch: "missing"})
		s.open()
		same(t, check(s.g.Commit(ctx, ann.Commit)).Actor, "ann")
		same(t, check(s.g.Commit(ctx, bob.Commit)).Actor, "bob")
		wantError(t, conditional.err, omnigraph.ErrPrecondition, head)
		wantError(t, elsewhere.err, omnigraph.ErrNotFound, "missing")
	})
}

func TestAQuietActorWaitsForOneCommitOfAFlood(t *testing.T) {
	for _, share := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s, ctx := newTurnstile(t), t.Context()
			for i := range map[bool]int{false: 20, true: 600}[share] {
				s.start(ctx, openAccount(fmt.Sprint(i), 1), omnigraph.WriteOptions{ShareCommit: share, Actor: "flood"})
			}
			quiet := s.start(ctx, openAccount("quiet", 1), omnigraph.WriteOptions{ShareCommit: share, Actor: "quiet"})
			s.step()
			s.step()
			if !quiet.done || quiet.err != nil {
				t.Errorf("with sharing %t, the second commit was not the quiet actor's: %+v", share, quiet)
			}
			s.open()
		})
	}
}
