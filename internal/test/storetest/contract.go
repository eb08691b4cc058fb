package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// Contract checks the promises of [objstore.Store]. fresh makes an empty place
// and returns a function that opens a new handle on it.
func Contract(t *testing.T, fresh func(t *testing.T) (open func() objstore.Store)) {
	for _, clause := range []struct {
		name string
		test func(contract)
	}{
		{"missing objects", contract.missing},
		{"put and delete", contract.putAndDelete},
		{"create", contract.create},
		{"racing creates", contract.racingCreates},
		{"objects appear whole", contract.whole},
		{"ranges", contract.ranges},
		{"listing", contract.listing},
		{"streams", contract.streams},
		{"writers beside deletes", contract.writersBesideDeletes},
		{"bad keys", contract.badKeys},
		{"cancellation", contract.cancellation},
	} {
		t.Run(clause.name, func(t *testing.T) {
			open := fresh(t)
			clause.test(contract{T: t, ctx: t.Context(), store: open(), open: open})
		})
	}
}

type contract struct {
	*testing.T
	ctx   context.Context
	store objstore.Store
	open  func() objstore.Store
}

func (c contract) must(err error) {
	c.Helper()
	Must(c.T, err)
}

func (c contract) fails(what string, err, want error) {
	c.Helper()
	if !errors.Is(err, want) {
		c.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// holds checks an object through another handle.
func (c contract) holds(key string, want []byte) {
	c.Helper()
	got, err := c.open().Get(c.ctx, key)
	c.must(err)
	if !bytes.Equal(got, want) {
		c.Errorf("%s holds %d bytes %.20q, want %d bytes %.20q", key, len(got), got, len(want), want)
	}
}

func (c contract) lists(dir string, want ...string) {
	c.Helper()
	var got []string
	for info, err := range c.open().List(c.ctx, dir) {
		c.must(err)
		got = append(got, info.Key)
	}
	if !slices.Equal(got, want) {
		c.Errorf("List(%q) = %q, want %q", dir, got, want)
	}
}

// Noise returns n bytes that depend only on n and do not compress.
func Noise(n int) []byte {
	data := make([]byte, n)
	var seed [32]byte
	copy(seed[:], fmt.Sprint(n))
	_, _ = rand.NewChaCha8(seed).Read(data)
	return data
}

func (c contract) missing() {
	c.lists("")
	c.must(c.store.Put(c.ctx, "dir/file", []byte("x")))
	for _, key := range []string{"absent", "no/such/folder", "dir", "dir/file/below"} {
		_, err := c.store.Get(c.ctx, key)
		c.fails("Get "+key, err, objstore.ErrNotExist)
		if err != nil && !strings.Contains(strings.ReplaceAll(err.Error(), `\`, "/"), key) {
			c.Errorf("%q does not name %s", err, key)
		}
		_, err = c.store.Stat(c.ctx, key)
		c.fails("Stat "+key, err, objstore.ErrNotExist)
		_, err = c.store.Open(c.ctx, key, -1)
		c.fails("Open "+key, err, objstore.ErrNotExist)
		object, err := c.store.Open(c.ctx, key, 1)
		if err == nil {
			err = object.ReadAt(c.ctx, make([]byte, 1), 0)
		}
		c.fails("read "+key, err, objstore.ErrNotExist)
	}
	for _, key := range []string{"absent", "no/such/folder", "dir"} {
		c.must(c.store.Delete(c.ctx, key))
	}
	c.lists("", "dir/file")
}

func (c contract) putAndDelete() {
	for _, key := range []string{"a/b/c", "with space/ünï+code=%2F&#x"} {
		for _, data := range [][]byte{Noise(70_000), {}, Noise(3)} {
			mine := slices.Clone(data)
			c.must(c.store.Put(c.ctx, key, mine))
			clear(mine)
			c.holds(key, data)
			info, err := c.store.Stat(c.ctx, key)
			c.must(err)
			if info.Key != key || info.Size != int64(len(data)) || time.Since(info.ModTime).Abs() > time.Hour {
				c.Errorf("Stat = %+v after a Put of %d bytes", info, len(data))
			}
		}
		c.must(c.store.Put(c.ctx, key, []byte("hint"), objstore.NoSync))
		c.holds(key, []byte("hint"))
		c.lists("", key)
		c.must(c.store.Delete(c.ctx, key))
		c.lists("")
	}
}

func (c contract) create() {
	c.must(c.store.Create(c.ctx, "v/1", []byte("first")))
	c.fails("Create of other bytes", c.open().Create(c.ctx, "v/1", []byte("second")), objstore.ErrExist)
	c.fails("Create of the same bytes", c.store.Create(c.ctx, "v/1", []byte("first")), objstore.ErrExist)
	c.holds("v/1", []byte("first"))
	c.must(c.store.Delete(c.ctx, "v/1", objstore.NoSync))
	c.must(c.store.Create(c.ctx, "v/1", nil))
	c.holds("v/1", nil)
	c.lists("", "v/1")
}

func (c contract) racingCreates() {
	handles := make([]objstore.Store, 8)
	for i := range handles {
		handles[i] = c.open()
	}
	for round := range 20 {
		key := fmt.Sprintf("race/%d/winner", round)
		errs := make([]error, len(handles))
		var racers sync.WaitGroup
		for i, handle := range handles {
			racers.Go(func() { errs[i] = handle.Create(c.ctx, key, Noise(100+i)) })
		}
		racers.Wait()
		winner := slices.Index(errs, nil)
		if winner < 0 {
			c.Fatalf("nobody created %s: %v", key, errs)
		}
		for _, err := range slices.Delete(errs, winner, winner+1) {
			c.fails("a second Create of "+key, err, objstore.ErrExist)
		}
		c.holds(key, Noise(100+winner))
	}
}

func (c contract) whole() {
	versions := [][]byte{Noise(200_000), Noise(50_000)}
	c.must(c.store.Put(c.ctx, "k", versions[0]))
	done := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < 20 && err == nil; i++ {
			err = c.store.Put(c.ctx, "k", versions[i%2], objstore.NoSync)
		}
		done <- err
	}()
	for i := 0; i < 200 && len(done) == 0; i++ {
		got, err := c.store.Get(c.ctx, "k")
		if err != nil || !bytes.Equal(got, versions[0]) && !bytes.Equal(got, versions[1]) {
			c.Errorf("read %d bytes that nobody wrote: %v", len(got), err)
		}
	}
	c.must(<-done)
}

func (c contract) ranges() {
	const size = 5000
	data := Noise(size)
	c.must(c.store.Put(c.ctx, "d/k", data))
	for _, known := range []int64{-1, size} {
		object, err := c.store.Open(c.ctx, "d/k", known)
		c.must(err)
		if object.Size() != size || !strings.HasPrefix(object.Name(), c.store.URI()) {
			c.Errorf("opened %s with %d bytes", object.Name(), object.Size())
		}
		for _, r := range [][2]int64{{0, size}, {0, 1}, {size - 1, 1}, {1234, 567}, {7, 0}, {size, 0}} {
			got := make([]byte, r[1])
			c.must(object.ReadAt(c.ctx, got, r[0]))
			if !bytes.Equal(got, data[r[0]:][:r[1]]) {
				c.Errorf("wrong bytes in range %v", r)
			}
		}
		for _, r := range [][2]int64{{size - 1, 2}, {size, 1}, {size + 1, 0}, {-1, 1}, {math.MaxInt64, 2}} {
			c.fails(fmt.Sprint("range ", r), object.ReadAt(c.ctx, make([]byte, r[1]), r[0]), io.ErrUnexpectedEOF)
		}
		c.must(object.Close())
	}
	truncated, err := c.store.Open(c.ctx, "d/k", size+100)
	c.must(err)
	for _, off := range []int64{size - 5, size + 50} {
		c.fails("reading the lost end of an object", truncated.ReadAt(c.ctx, make([]byte, 10), off), io.ErrUnexpectedEOF)
	}
	c.must(truncated.Close())
}

func (c contract) listing() {
	// "-" and "." sort before "/", and "0" after it.
	keys := []string{"a-b", "a.b/c", "a/b-c", "a/b/c", "a/b0", "a0", "ab/c"}
	for _, key := range slices.Backward(keys) {
		c.must(c.store.Put(c.ctx, key, []byte(key)))
	}
	c.lists("", keys...)
	c.lists("a", keys[2:5]...)
	c.lists("a/", keys[2:5]...)
	c.lists("a/b", "a/b/c")
	c.lists("a0")
	c.lists("absent")
	for info, err := range c.store.List(c.ctx, "a.b") {
		c.must(err)
		if info.Size != int64(len(info.Key)) || time.Since(info.ModTime).Abs() > time.Hour {
			c.Errorf("listed %+v", info)
		}
	}
	// Stopping early, and deleting on the way, are both allowed.
	for info, err := range c.store.List(c.ctx, "") {
		c.must(err)
		if info.Key == "a/b0" {
			break
		}
		c.must(c.store.Delete(c.ctx, info.Key))
	}
	c.lists("", keys[4:]...)
}

func (c contract) streams() {
	for _, size := range []int{0, 10, 300_000} {
		data := Noise(size)
		w, err := c.store.NewWriter(c.ctx, "s/k")
		c.must(err)
		for piece := range slices.Chunk(data, 7001) {
			_, err := w.Write(piece)
			c.must(err)
		}
		c.lists("")
		c.must(w.Commit())
		w.Abort()
		c.holds("s/k", data)
		_, err = w.Write([]byte("late"))
		c.fails("Write after Commit", err, fs.ErrClosed)

		w, err = c.store.NewWriter(c.ctx, "s/k")
		c.must(err)
		_, err = w.Write(Noise(size + 1))
		c.must(err)
		w.Abort()
		c.fails("Commit after Abort", w.Commit(), fs.ErrClosed)
		c.holds("s/k", data)
		c.must(c.store.Delete(c.ctx, "s/k"))
	}
}

func (c contract) writersBesideDeletes() {
	var writers sync.WaitGroup
	for i := range 4 {
		handle, key := c.open(), fmt.Sprint("top/shared/deep/", i)
		writers.Go(func() {
			for range 25 {
				err := handle.Create(c.ctx, key, []byte(key))
				if err == nil {
					_, err = handle.Stat(c.ctx, key)
				}
				if err = errors.Join(err, handle.Delete(c.ctx, key)); err != nil {
					c.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	c.lists("")
}

// everyCall tries every method on key.
func (c contract) everyCall(ctx context.Context, key string) map[string]error {
	errs := map[string]error{
		"Put":    c.store.Put(ctx, key, []byte("x")),
		"Create": c.store.Create(ctx, key, []byte("x")),
		"Delete": c.store.Delete(ctx, key),
		"List":   nil,
	}
	_, errs["Get"] = c.store.Get(ctx, key)
	_, errs["Stat"] = c.store.Stat(ctx, key)
	_, errs["Open"] = c.store.Open(ctx, key, -1)
	_, errs["NewWriter"] = c.store.NewWriter(ctx, key)
	for _, err := range c.store.List(ctx, key) {
		errs["List"] = err
	}
	return errs
}

func (c contract) badKeys() {
	for _, key := range []string{"", "a/", ".", "..", "../a", "a/../../b", "a/./b", "/a", "a//b", `..\a`, "a\x00", "\xff", "a#12"} {
		for call, err := range c.everyCall(c.ctx, key) {
			if isFolder := key == "" || key == "a/"; call != "List" || !isFolder {
				c.fails(fmt.Sprintf("%s %q", call, key), err, fs.ErrInvalid)
			}
		}
	}
	c.lists("")
}

func (c contract) cancellation() {
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	c.must(c.store.Put(ctx, "k", []byte("kept")))
	object, err := c.store.Open(ctx, "k", -1)
	c.must(err)
	w, err := c.store.NewWriter(ctx, "stream")
	c.must(err)
	c.must(object.ReadAt(ctx, make([]byte, 1), 0))
	cancel()
	for call, err := range c.everyCall(ctx, "k") {
		c.fails(call, err, context.Canceled)
	}
	c.fails("ReadAt", object.ReadAt(ctx, make([]byte, 1), 0), context.Canceled)
	c.fails("Commit", w.Commit(), context.Canceled)
	// An object outlives the context that opened it.
	c.must(object.ReadAt(c.ctx, make([]byte, 1), 0))
	c.must(object.Close())
	c.lists("", "k")
	c.holds("k", []byte("kept"))
}
