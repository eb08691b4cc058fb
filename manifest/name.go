package manifest

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// The name of a commit is a start and then any number of steps.
//
// The start is, in this order of precedence, a commit's ID, a branch for its head,
// a tag, or a prefix of the ID of only one commit. The steps are:
//
//	~N     N first parents back
//	^N     the Nth parent, so ^2 is what a merge brought in
//	@TIME  back through first parents to the newest commit made by then
//
// No branch or tag can have one of those three signs in its name.
const stepSigns = "~^@"

const (
	idLength  = ulid.EncodedSize
	minPrefix = 4
)

// IsCommitID reports whether a text has the form of a whole commit ID.
func IsCommitID(text string) bool {
	_, err := ulid.ParseStrict(text)
	return err == nil
}

// SplitName returns the start of a commit's name, and its steps.
func SplitName(name string) (start, steps string) {
	if at := strings.IndexAny(name, stepSigns); at >= 0 {
		return name[:at], name[at:]
	}
	return name, ""
}

// step is one move from a commit to an ancestor.
type step struct {
	sign byte
	n    int
	// by is the time of an @ step, in Unix microseconds.
	by int64
}

func parseSteps(name, text string) (steps []step, _ error) {
	for text != "" {
		s := step{sign: text[0], n: 1}
		var argument string
		argument, text = SplitName(text[1:])
		var ok bool
		if s.sign == '@' {
			if s.by, ok = parseTime(argument); !ok {
				return nil, fault.New(fault.Invalid, "%q names no commit: after @ write a date or a time, as 2030-01-31, 2030-01-31T09:30 or 2030-01-31T09:30:00+01:00", name)
			}
		} else if argument != "" {
			n, err := strconv.ParseUint(argument, 10, 31)
			if s.n = int(n); err != nil || s.sign == '^' && n > 2 {
				return nil, fault.New(fault.Invalid, "%q names no commit: write ~N to go back N commits, or ^2 for the second parent of a merge", name)
			}
		}
		steps = append(steps, s)
	}
	return steps, nil
}

// parseTime returns the last microsecond of the day, minute or second that a text
// names, since a commit that is listed with that time must be found by it. With no
// zone the time is UTC.
func parseTime(text string) (int64, bool) {
	text = strings.Replace(text, " ", "T", 1)
	for _, form := range []struct {
		layout string
		span   time.Duration
	}{
		{time.DateOnly, 24 * time.Hour},
		{"2006-01-02T15:04", time.Minute},
		{"2006-01-02T15:04Z07:00", time.Minute},
		{"2006-01-02T15:04:05", time.Second},
		{time.RFC3339, time.Second},
	} {
		if t, err := time.Parse(form.layout, text); err == nil {
			if strings.ContainsAny(text, ".,") {
				return t.UnixMicro(), true
			}
			return t.Add(form.span).UnixMicro() - 1, true
		}
	}
	return 0, false
}

// Resolve returns the commit that a name stands for.
func (m *Manifest) Resolve(ctx context.Context, name string) (commitgraph.Commit, error) {
	start, rest := SplitName(name)
	steps, err := parseSteps(name, rest)
	if err != nil {
		return commitgraph.Commit{}, err
	}
	if start == "" && rest != "" {
		return commitgraph.Commit{}, fault.New(fault.Invalid, "%q names no commit: begin with a branch, a tag or a commit, as in %s%s", name, Main, rest)
	}
	c, in, err := m.resolveStart(ctx, start)
	if err != nil {
		return c, err
	}
	w := walker{in.finder(), name}
	for _, s := range steps {
		if c, err = w.take(ctx, c, s); err != nil {
			return commitgraph.Commit{}, err
		}
	}
	return c, nil
}

// resolveStart returns a commit, and a snapshot that has it in its history.
func (m *Manifest) resolveStart(ctx context.Context, start string) (none commitgraph.Commit, _ *Snapshot, _ error) {
	if IsCommitID(start) {
		if c, in, err := m.locate(ctx, start); in != nil || err != nil {
			return c, in, err
		}
	}
	if start != "" {
		if head, err := m.Head(ctx, Lineage(start)); err == nil {
			return head.Head(), head, nil
		} else if !errors.Is(err, fault.NotFound) {
			return none, nil, err
		}
	}
	switch tag, s, err := m.openTag(ctx, start); {
	case s != nil:
		return tag.Commit, s, nil
	case err == nil:
		return none, nil, gone("the commit of tag " + strconv.Quote(start))
	case !errors.Is(err, fault.NotFound):
		return none, nil, err
	}
	if c, in, err := m.complete(ctx, start); in != nil || err != nil {
		return c, in, err
	}
	// Another writer may have given a commit an ID that is no ULID.
	if start != "" && !IsCommitID(start) {
		if c, in, err := m.locate(ctx, start); in != nil || err != nil {
			return c, in, err
		}
	}
	return none, nil, notFound("the graph has no commit, branch or tag %q: see `omnigraph commit list`", start)
}

// complete finds the one commit whose ID begins with a prefix, in either case. It
// reads the IDs of all commits, since only that shows that there is no other.
func (m *Manifest) complete(ctx context.Context, prefix string) (match commitgraph.Commit, in *Snapshot, _ error) {
	upper := strings.ToUpper(prefix)
	if len(upper) < minPrefix || len(upper) > idLength || strings.Trim(upper, ulid.Encoding) != "" || IsCommitID(prefix) && prefix == upper {
		return match, nil, nil
	}
	heads, err := m.Heads(ctx)
	if err != nil {
		return match, nil, err
	}
	stranded, err := m.strandedTags(ctx)
	if err != nil {
		return match, nil, err
	}
	for _, s := range slices.Concat(heads, stranded) {
		h, err := s.History(ctx)
		if err != nil {
			return match, nil, err
		}
		for id, c := range h.Graph {
			if !strings.HasPrefix(id, upper) || id == match.ID {
				continue
			}
			if in != nil {
				return commitgraph.Commit{}, nil, fault.New(fault.Invalid, "more than one commit's ID begins with %q: give more of it", prefix)
			}
			match, in = c, s
		}
	}
	return match, in, nil
}

// walker takes the steps of one name.
type walker struct {
	*finder
	name string
}

func (w walker) take(ctx context.Context, c commitgraph.Commit, s step) (_ commitgraph.Commit, err error) {
	if s.sign == '^' && s.n == 2 {
		if c.Merged == "" {
			return c, notFound("%q names no commit: ^2 follows a commit that is no merge", w.name)
		}
		return w.follow(ctx, c.Merged)
	}
	for n := 0; s.sign == '@' && c.CreatedAt > s.by || s.sign != '@' && n < s.n; n++ {
		if c.Parent == "" {
			return c, notFound("%q names no commit: it goes back past the graph's first, made at %s", w.name, time.UnixMicro(c.CreatedAt).UTC().Format(time.RFC3339))
		}
		if c, err = w.follow(ctx, c.Parent); err != nil {
			return c, err
		}
	}
	return c, nil
}

// follow returns the parent of a commit of the finder's snapshot. A merge by the
// reference records nothing of its second parent, which is then looked for elsewhere.
func (f *finder) follow(ctx context.Context, id string) (commitgraph.Commit, error) {
	if err := ctx.Err(); err != nil {
		return commitgraph.Commit{}, err
	}
	if c, found, err := f.find(ctx, id); found || err != nil {
		return c, err
	}
	c, in, err := cmp.Or(f.s.m.live, f.s.m).locate(ctx, id)
	if in != nil {
		f.s = in
	} else if err == nil {
		err = gone("commit " + id)
	}
	return c, err
}

// IsHead reports whether a name stands for the snapshot's commit. One that stands for nothing does not.
func (s *Snapshot) IsHead(ctx context.Context, name string) (bool, error) {
	if name == s.Head().ID || IsCommitID(name) && name == strings.ToUpper(name) {
		return name == s.Head().ID, nil
	}
	c, err := s.m.Resolve(ctx, name)
	if errors.Is(err, fault.NotFound) {
		return false, nil
	}
	return c.ID == s.Head().ID, err
}
