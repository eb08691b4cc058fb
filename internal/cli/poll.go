package cli

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// poller reads a branch's changes page by page.
type poller struct {
	req        api.PollRequest
	cursorFile string
	limit      int
	follow     bool
	interval   time.Duration
}

func (a *app) changesCommand() *cobra.Command {
	p := poller{interval: time.Second}
	cmd := &cobra.Command{
		Use:   "poll",
		Short: "List a branch's changes after a cursor, and the cursor to go on from",
		Long: `List a branch's changes after a cursor, commit by commit, and the cursor to go on from.

A cursor file is saved after the changes before it have been printed, so a poll
that is stopped and run again may repeat changes and never misses one. If a cleanup
has removed the commits after a cursor, the poll fails and names the cursor to resume from.
From the beginning it then starts with every row of the oldest commit that is left.`,
		Example: `  omnigraph changes poll --store parts.omni --start beginning --json
  omnigraph changes poll --store parts.omni --cursor-file parts.cursor --follow --format jsonl`,
		Args: exactly(),
	}
	flags := cmd.Flags()
	a.branchFlag(cmd, &p.req.Branch, "branch", "the `BRANCH` to read")
	flags.Func("cursor", "go on from the `CURSOR` of an earlier poll", func(cursor string) error {
		p.req.Cursor = cursor
		return notEmpty(cursor)
	})
	flags.Func("start", "with no cursor, the `PLACE` to start: now, beginning or after:COMMIT (default now)", func(start string) error {
		commit, after := strings.CutPrefix(start, "after:")
		if p.req.Cursor = commit; !after && start != api.Now && start != api.Beginning {
			return errors.New("use now, beginning or after:COMMIT")
		}
		return notEmpty(commit)
	})
	flags.StringVar(&p.cursorFile, "cursor-file", "", "keep the cursor in this `FILE`, and go on from it if it exists")
	cmd.MarkFlagsMutuallyExclusive("cursor", "start")
	cmd.MarkFlagsMutuallyExclusive("cursor", "cursor-file")
	flags.IntVar(&p.limit, "limit", 0, "stop after `N` changes")
	flags.BoolVar(&p.follow, "follow", false, "wait for more changes until interrupted")
	durationFlag(cmd, &p.interval, "interval", "the `DURATION` between polls under --follow (default 1s)")
	return family("changes", "Follow a branch's changes", a.changesVerb(cmd, func(service api.Service, _ []string, list *changeList) error {
		switch {
		case p.limit < 0:
			return usagef("--limit must not be negative")
		case p.follow && a.json:
			return usagef("--follow never ends a JSON object: use --format jsonl")
		}
		p.req.ChangeFilter = list.filter
		return p.run(cmd.Context(), service, list)
	}))
}

func (p *poller) run(ctx context.Context, service api.Service, list *changeList) error {
	if p.cursorFile != "" {
		saved, err := os.ReadFile(p.cursorFile)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return unreadable(p.cursorFile, err)
		}
		if err == nil {
			if p.req.Cursor = strings.TrimSpace(string(saved)); p.req.Cursor == "" {
				return api.Errorf(api.Invalid, "%s holds no cursor: remove it to begin again from --start", p.cursorFile)
			}
		}
	}
	for saved := ""; ; {
		if p.req.Limit = math.MaxInt32; p.limit > 0 {
			p.req.Limit = p.limit - list.listed
		}
		page, err := service.Poll(ctx, p.req)
		if err != nil {
			return err
		}
		for _, c := range page.Changes {
			list.add(c)
		}
		ended := p.limit > 0 && list.listed >= p.limit || !page.More && !p.follow
		if ended {
			list.endPoll(page)
		}
		if page.Cursor != saved {
			err = p.save(list, page.Cursor)
		}
		if err != nil || ended {
			return err
		}
		p.req.Cursor, saved = page.Cursor, page.Cursor
		if !page.More {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(p.interval):
			}
		}
	}
}

// save records a cursor once all that comes before it has left the process.
func (p *poller) save(list *changeList, cursor string) error {
	if err := list.out.Flush(); err != nil || p.cursorFile == "" {
		return err
	}
	return outfile.Write(p.cursorFile, func(w io.Writer) error {
		_, err := io.WriteString(w, cursor+"\n")
		return err
	})
}

// feedHeading is the line above the changes of one commit.
func feedHeading(c api.Change) string {
	heading := "commit " + c.Commit
	if c.Baseline {
		return heading + " (the oldest that is kept: all of its rows)"
	}
	if c.CreatedAt == 0 { // an older server's
		return heading
	}
	var actor *string
	if c.Actor != "" {
		actor = &c.Actor
	}
	return heading + signature(actor, c.CreatedAt, c.Message, false)
}

func (l *changeList) endPoll(last api.PollOutput) {
	end := struct {
		Branch string       `json:"branch"`
		Cursor string       `json:"cursor"`
		More   bool         `json:"more"`
		Schema []api.Change `json:"schema_changes,omitempty"`
	}{last.Branch, last.Cursor, last.More, l.aside}
	switch l.format {
	case render.JSON:
		l.endJSON(end)
	case render.JSONL:
		l.write(api.Marshal(end, false))
	default:
		l.printf("cursor: %s\n", end.Cursor)
	}
}
