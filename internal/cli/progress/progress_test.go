package progress

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestLine(t *testing.T) {
	half := state{label: "reading", fullLabel: "indexing", unit: Bytes, done: 1 << 20, total: 2 << 20}
	over := half
	over.done = 3 << 20
	for _, c := range []struct {
		state state
		width int
		want  string
	}{
		{half, 39, "reading [=====     ]  50% of 2.0 MiB 3s"},
		{over, 40, "indexing [==========] 100% of 2.0 MiB 3s"},
		{half, 12, "reading  50%"},
		{state{label: "exporting", unit: Rows, done: 7}, 80, "exporting 7 rows 3s"},
	} {
		if got := c.state.line(c.width, 3500*time.Millisecond); got != c.want {
			t.Errorf("%q, want %q", got, c.want)
		}
	}
}

func TestOnlySlowWorkIsDrawnAndThenErased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for takes, want := range map[time.Duration]string{
			firstFrame - 1: "",
			firstFrame + 1: "\rwork 2 rows 0s\r" + strings.Repeat(" ", 16) + "\r",
		} {
			var screen strings.Builder
			bar := Start(&screen, func() int { return 80 }, "work", Rows, 0)
			bar.Add(2)
			time.Sleep(takes)
			bar.Stop()
			if bar.Stop(); screen.String() != want {
				t.Errorf("after %s: %q", takes, &screen)
			}
		}
	})
}
