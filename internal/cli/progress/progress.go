// Package progress draws one line on a terminal that shows how far some work
// is. Work that ends quickly draws nothing, and the line is gone afterwards.
package progress

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	firstFrame = 250 * time.Millisecond
	nextFrame  = 100 * time.Millisecond
	maxCells   = 30
	// echo is left free after the line for a Ctrl-C, which must not wrap it.
	echo = len("^C")
)

// Unit says what a bar counts.
type Unit string

// The units.
const (
	Bytes  Unit = "bytes"
	Rows   Unit = "rows"
	Tables Unit = "tables"
)

// Bar is safe for concurrent use. A nil Bar does nothing.
type Bar struct {
	stop    func()
	stopped chan struct{}

	mu sync.Mutex
	state
	cover *Bar // shown in place of this one
	drawn int  // the columns that the line takes
}

type state struct {
	label, fullLabel string
	unit             Unit
	done, total      int64
}

// Start shows a bar until [Bar.Stop]. A total of zero is one that is not known.
func Start(w io.Writer, width func() int, label string, unit Unit, total int64) *Bar {
	stop := make(chan struct{})
	b := &Bar{stop: sync.OnceFunc(func() { close(stop) }), stopped: make(chan struct{})}
	b.state = state{label: label, unit: unit, total: total}
	go b.draw(w, width, stop)
	return b
}

// draw overwrites with spaces, which needs no escape code and so works on every console.
func (b *Bar) draw(w io.Writer, width func() int, stop <-chan struct{}) {
	defer close(b.stopped)
	began := time.Now()
	for wait := firstFrame; ; wait = nextFrame {
		select {
		case <-stop:
			b.update(func() {
				if b.drawn > 0 {
					_, _ = fmt.Fprintf(w, "\r%*s\r", min(b.drawn+echo, width()-1), "")
				}
				b.drawn = 0
			})
			return
		case <-time.After(wait):
		}
		b.update(func() {
			s := b.state
			b.cover.update(func() { s = b.cover.state })
			room := max(width()-1-echo, 0)
			line := s.line(room, time.Since(began))
			b.drawn = min(max(b.drawn, len(line)), room)
			_, _ = fmt.Fprintf(w, "\r%-*s", b.drawn, line)
		})
	}
}

// Cover returns a bar that is shown in place of b until it stops, or nil if b has stopped.
func (b *Bar) Cover(unit Unit) *Bar {
	if b == nil {
		return nil
	}
	select {
	case <-b.stopped:
		return nil
	default:
	}
	cover := &Bar{stop: func() { b.update(func() { b.cover = nil }) }, stopped: make(chan struct{}), state: state{unit: unit}}
	close(cover.stopped)
	b.update(func() { b.cover = cover })
	return cover
}

// Note prints a line above the bar. A nil Bar prints it too.
func (b *Bar) Note(w io.Writer, line string) {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.drawn > 0 {
			line, b.drawn = fmt.Sprintf("\r%-*s", b.drawn, line), 0
		}
	}
	_, _ = fmt.Fprintln(w, line)
}

// line is ASCII of at most width characters.
func (s state) line(width int, elapsed time.Duration) string {
	label, clock := s.label, " "+elapsed.Truncate(time.Second).String()
	line := fmt.Sprintf("%s %s%s", label, s.amount(s.done), clock)
	if s.total > 0 {
		done := min(s.done, s.total)
		if done == s.total && s.fullLabel != "" {
			label = s.fullLabel
		}
		share := float64(done) / float64(s.total)
		figures := fmt.Sprintf(" %3d%% of %s%s", int(share*100), s.amount(s.total), clock)
		if cells := min(width-len(label)-len(figures)-len(" []"), maxCells); cells >= 5 {
			label += fmt.Sprintf(" [%-*s]", cells, strings.Repeat("=", int(share*float64(cells))))
		}
		line = label + figures
	}
	return line[:min(len(line), width)]
}

func (s state) amount(n int64) string {
	if s.unit == Bytes {
		return Size(n)
	}
	return strconv.FormatInt(n, 10) + " " + string(s.unit)
}

// Size spells a number of bytes for people.
func Size(bytes int64) string {
	if bytes < 1024 {
		return strconv.FormatInt(bytes, 10) + " B"
	}
	size, prefix := float64(bytes)/1024, 0
	for ; size >= 1024; size /= 1024 {
		prefix++
	}
	return fmt.Sprintf("%.1f %ciB", size, "KMGTPE"[prefix])
}

func (b *Bar) update(change func()) {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		change()
	}
}

// Add moves the bar on.
func (b *Bar) Add(n int64) { b.update(func() { b.done += n }) }

// Set says what is being done, and how much is done already.
func (b *Bar) Set(label string, done int64) { b.update(func() { b.label, b.done = label, done }) }

// SetTotal gives a total that was not known at the start.
func (b *Bar) SetTotal(total int64) { b.update(func() { b.total = total }) }

// WhenFull names the work that follows the counted part.
func (b *Bar) WhenFull(label string) { b.update(func() { b.fullLabel = label }) }

// Stop erases the bar. It may be called again.
func (b *Bar) Stop() {
	if b != nil {
		b.stop()
		<-b.stopped
	}
}
