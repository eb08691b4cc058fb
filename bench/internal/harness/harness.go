// Package harness is what the benchmark suites share: their flags, their
// peers, timing, and the table of ratios that each prints.
//
// A suite is a main package that calls [Main]. It measures us and a peer in
// one run on the same seeded data, and fails if their answers differ.
package harness

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"runtime/pprof"
	"slices"
	"time"
)

// Size is how much data a run uses.
type Size string

// The sizes. Quick keeps all suites together under five minutes, Full is the
// size that the targets name, and Large is ten times that.
const (
	Quick Size = "quick"
	Full  Size = "full"
	Large Size = "large"
)

// Run is one run of one suite.
type Run struct {
	Size Size
	// Dir is a scratch folder that is removed when the suite ends.
	Dir string
	// Binary is our omnigraph, from OMNIGRAPH_BINARY.
	Binary string
	// Reference is Omnigraph 0.8.0, from OMNIGRAPH_REFERENCE, or empty.
	Reference string

	only *regexp.Regexp
	rows []Row
}

// Wants reports whether the -only flag selects a part of the suite.
func (r *Run) Wants(part string) bool { return r.only.MatchString(part) }

// Pick returns the value that goes with the run's size.
func Pick[T any](r *Run, quick, full, large T) T {
	switch r.Size {
	case Quick:
		return quick
	case Large:
		return large
	default:
		return full
	}
}

// Main runs a suite, prints its table and exits.
func Main(name string, suite func(context.Context, *Run) error) {
	size := flag.String("size", string(Quick), "quick, full or large")
	only := flag.String("only", "", "run only the parts that match this regular expression")
	out := flag.String("out", "", "folder that receives the rows as JSON")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this file")
	flag.Parse()
	if err := run(name, Size(*size), *only, *out, *profile, suite); err != nil {
		fmt.Fprintf(os.Stderr, "bench %s: %v\n", name, err)
		os.Exit(1)
	}
}

func run(name string, size Size, only, out, profile string, suite func(context.Context, *Run) error) (err error) {
	if !slices.Contains([]Size{Quick, Full, Large}, size) {
		return fmt.Errorf("unknown size %q: use quick, full or large", size)
	}
	r := &Run{Size: size, Binary: os.Getenv("OMNIGRAPH_BINARY"), Reference: os.Getenv("OMNIGRAPH_REFERENCE")}
	if r.only, err = regexp.Compile(only); err != nil {
		return err
	}
	if r.Dir, err = os.MkdirTemp("", "omnigraph-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(r.Dir)
	if profile != "" {
		file, err := os.Create(profile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	err = suite(ctx, r)
	r.print(os.Stdout, name)
	if err != nil || out == "" {
		return err
	}
	return r.save(out, name)
}

// Median calls f n times and returns the median time of a call.
func Median(n int, f func() error) (time.Duration, error) {
	medians, err := Alternate(n, f)
	return medians[0], err
}

// Alternate calls the functions in turn, n times over, so that the machine's moods
// fall on all alike. It returns the median time of each.
func Alternate(n int, fs ...func() error) ([]time.Duration, error) {
	medians, times := make([]time.Duration, len(fs)), make([][]time.Duration, len(fs))
	for range n {
		for i, f := range fs {
			start := time.Now()
			if err := f(); err != nil {
				return medians, err
			}
			times[i] = append(times[i], time.Since(start))
		}
	}
	for i := range fs {
		slices.Sort(times[i])
		medians[i] = times[i][n/2]
	}
	return medians, nil
}

// Millis gives a duration in milliseconds, the unit of most rows.
func Millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
