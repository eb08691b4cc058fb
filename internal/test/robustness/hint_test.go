package robustness

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestNoHintHoldsUpAWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const latency = 10 * time.Millisecond
		ctx, memory := t.Context(), objstore.NewMemory()
		seeded(t, memory)
		g := mustOpen(t, storetest.Wrap(memory, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
			if time.Sleep(latency); op.Kind == storetest.Put && strings.Contains(op.Key, "hint") {
				time.Sleep(time.Minute)
			}
			return nil
		}}))
		storetest.Must(t, createSide(ctx, g))
		began := time.Now()
		for i := range 20 {
			storetest.Must(t, mutate(ctx, g, "side", `insert Item { code: "n%d" }`, i))
		}
		if took := time.Since(began); took > 20*8*latency {
			t.Errorf("20 commits took %v", took)
		}
		time.Sleep(2 * time.Minute)
		storetest.Must(t, atRest(ctx, mustOpen(t, memory), memory))
	})
}
