package robustness

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// counting starts the name of a writer process that adds to a counter.
const counting = "counter"

var addOne = query(`match { $i: Item { code: "a" } } update $i set { serial: $i.serial + 1 } return { $i.serial }`)

// keepCounting adds one to the serial of a, in each of three ways in turn, and prints what it made of it.
func keepCounting(_, uri string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	g, err := omnigraph.Open(ctx, uri, nil)
	for i := 0; i < writesEach && err == nil; i++ {
		var result omnigraph.MutateResult
		if i%3 < 2 {
			result, err = g.Mutate(ctx, addOne, &omnigraph.WriteOptions{ShareCommit: i%3 == 1})
		} else {
			_, err = g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
				a, err := tx.Entity(ctx, "Item", "a")
				if err == nil {
					result, err = tx.Mutate(ctx, query(fmt.Sprintf(`insert Item { code: "a", serial: %d } as $i return { $i.serial }`, a.Properties()["serial"].(int64)+1)))
				}
				return err
			})
		}
		if err != nil {
			return err
		}
		for serial, err := range omnigraph.Scan[int](result.Rows()) {
			if fmt.Println(serial); err != nil {
				return err
			}
		}
	}
	return err
}

// countTogether wants every addition acknowledged, each with a number of its own.
func countTogether(t *testing.T, store objstore.Store, env []string) {
	seeded(t, store)
	printed := make([][]byte, writers)
	var all sync.WaitGroup
	for n := range writers {
		all.Go(func() {
			cmd := exec.CommandContext(t.Context(), os.Args[0])
			cmd.Env, cmd.Stderr = append(append(os.Environ(), env...), fmt.Sprintf("%s=%s%d %s", writerVariable, counting, n, store.URI())), t.Output()
			var err error
			if printed[n], err = cmd.Output(); err != nil {
				t.Errorf("writer %d: %v", n, err)
			}
		})
	}
	all.Wait()
	var got, wanted []int
	for word := range strings.FieldsSeq(string(slices.Concat(printed...))) {
		n, err := strconv.Atoi(word)
		storetest.Must(t, err)
		got = append(got, n)
	}
	for n := range writers * writesEach {
		wanted = append(wanted, n+2)
	}
	slices.Sort(got)
	want(t, "the numbers given out", fmt.Sprint(got), fmt.Sprint(wanted))
	g := mustOpen(t, store)
	want(t, "the counter is at the last", strings.Contains(mustDump(t, g), fmt.Sprintf(`"serial":%d`, writers*writesEach+1)), true)
	storetest.Must(t, atRest(t.Context(), g, store))
}

func TestProcessesShareACounterOnDisk(t *testing.T) {
	countTogether(t, objstore.NewLocal(t.TempDir()), nil)
}

func TestProcessesShareACounterOnS3(t *testing.T) {
	server := s3test.Start(t)
	countTogether(t, server.Store, server.Env)
}
