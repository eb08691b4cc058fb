package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

// The phases of a run, in order. peer.py has the same names.
const (
	firstTouch = "first touch"
	warm       = "warm"
	writing    = "writing"
	written    = "after writes"
)

// The targets, as ratios to the faster peer. First touch has none.
const (
	readTarget = 3
	meanTarget = 10
)

// results holds what one engine did, by phase and then by read.
type results map[string]map[string]outcome

// outcome has a time and an answer for each of a series of runs. A slow engine stops
// early, so it may cover only the start of the series.
type outcome struct {
	Millis  []float64 `json:"millis"`
	Answers [][][]any `json:"answers"`
	// Way says which wording and settings a peer was fastest with.
	Way string `json:"way"`
}

// median is that of the first n runs.
func (o outcome) median(n int) float64 { return slices.Sorted(slices.Values(o.Millis[:n]))[n/2] }

func (o outcome) medianRun() int { return slices.Index(o.Millis, o.median(len(o.Millis))) }

// beside gives the median times of two outcomes, over the runs that both made.
func (o outcome) beside(other outcome) (own, others float64, runs int) {
	runs = min(len(o.Millis), len(other.Millis))
	return o.median(runs), other.median(runs), runs
}

func report(r *harness.Run, w workload, all map[string]results) {
	for _, phase := range []string{firstTouch, warm, writing, written} {
		switch {
		case all[us][phase] == nil:
		case phase == writing:
			row := compareTimes(all, phase, writing)
			row.Case, row.Note = "a small write", ""
			r.Report(row)
		default:
			reportReads(r, w, all, phase)
		}
	}
}

func reportReads(r *harness.Run, w workload, all map[string]results, phase string) {
	mean := harness.Row{Case: "geometric mean of the complex reads, " + phase, Unit: "ms"}
	hasTargets, complexReads := len(all) > 1 && phase != firstTouch, 0.0
	for _, read := range w.Reads {
		row := compareTimes(all, phase, read.Name)
		if hasTargets {
			row.Target = readTarget
		}
		r.Report(row)
		if strings.HasPrefix(read.Name, "ic") {
			complexReads++
			mean.Ours += math.Log(row.Ours)
			mean.Peer += math.Log(row.Peer)
		}
	}
	if complexReads < 14 {
		return
	}
	mean.Ours, mean.Peer = math.Exp(mean.Ours/complexReads), math.Exp(mean.Peer/complexReads)
	if len(all) > 1 {
		mean.PeerName = "the faster"
	}
	if hasTargets {
		mean.Target = meanTarget
	}
	r.Report(mean)
}

// compareTimes sets us beside the peer against which our ratio is the lower.
func compareTimes(all map[string]results, phase, name string) harness.Row {
	ours, rows := all[us][phase][name], 0
	for _, answer := range ours.Answers {
		rows += len(answer)
	}
	note := func(runs int) string {
		return fmt.Sprintf("%d × %.0f rows", runs, float64(rows)/float64(len(ours.Millis)))
	}
	worst := harness.Row{Case: name + ", " + phase, Unit: "ms", Ours: ours.median(len(ours.Millis)), Note: note(len(ours.Millis))}
	for _, peer := range peers {
		theirs, ok := all[peer][phase][name]
		if !ok {
			continue
		}
		row, runs := harness.Row{Case: worst.Case, Unit: "ms", PeerName: peer}, 0
		row.Ours, row.Peer, runs = ours.beside(theirs)
		row.Note = note(runs) + "; " + theirs.Way
		if worst.PeerName == "" || row.Ratio() < worst.Ratio() {
			worst = row
		}
	}
	return worst
}

// checkAnswers compares our answers with each peer's, and returns the first difference for each read.
func checkAnswers(w workload, all map[string]results) (err error) {
	for _, r := range w.Reads {
		err = errors.Join(err, cmp.Or(
			checkRuns(all, firstTouch, r.Name, []params{r.First}),
			checkRuns(all, warm, r.Name, r.Warm.Timed),
			checkRuns(all, written, r.Name, r.Written.Timed)))
	}
	return err
}

func checkRuns(all map[string]results, phase, name string, runs []params) error {
	ours := all[us][phase][name].Answers
	for _, peer := range peers {
		theirs := all[peer][phase][name].Answers
		for i := range min(len(ours), len(theirs)) {
			if name == "ic1" {
				sortPeople(theirs[i])
			}
			if a, b := canonical(name, ours[i]), canonical(name, theirs[i]); !slices.Equal(a, b) {
				return fmt.Errorf("%s, %s, with %v: we answer\n\t%s\nand %s\n\t%s",
					name, phase, runs[i], strings.Join(a, "\n\t"), peer, strings.Join(b, "\n\t"))
			}
		}
	}
	return nil
}

// sortPeople puts a peer's rows of ic1 in the order that its query asks for. Kuzu 0.11.3 now
// and then ignores the last sort key where the names before it are equal.
func sortPeople(rows [][]any) {
	number := func(cell any) int {
		n, _ := strconv.Atoi(cellText(cell, false)) // anything else fails the comparison that follows
		return n
	}
	slices.SortStableFunc(rows, func(a, b []any) int {
		return cmp.Or(number(a[2])-number(b[2]), strings.Compare(fmt.Sprint(a[1]), fmt.Sprint(b[1])), number(a[0])-number(b[0]))
	})
}

// canonical writes rows so that equal answers are equal text. A time becomes its
// milliseconds, as in peer.py, and a list is a set. But the lists of ic14 are paths,
// and those of equal weight may come in any order.
func canonical(name string, rows [][]any) []string {
	var lines, weights []string
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, value := range row {
			cells[i] = cellText(value, name != "ic14")
		}
		lines, weights = append(lines, strings.Join(cells, " ")), append(weights, cells[len(cells)-1])
	}
	if name == "ic14" {
		slices.Sort(lines)
		return append(lines, "in the order "+strings.Join(weights, " "))
	}
	return lines
}

func cellText(value any, isSet bool) string {
	switch v := value.(type) {
	case time.Time:
		value = v.UnixMilli()
	case []any:
		items := make([]string, len(v))
		for i, item := range v {
			items[i] = cellText(item, isSet)
		}
		if isSet {
			slices.Sort(items)
		}
		return fmt.Sprint(items)
	}
	// As JSON, a whole number reads the same whatever its type.
	text, err := json.Marshal(value)
	if err != nil {
		return err.Error()
	}
	return string(text)
}
