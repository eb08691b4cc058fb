package datafile

import (
	"context"
	"errors"
	"iter"
	"runtime"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Read parses sources on all cores. An entity's rows, and the faults, come in
// the order of the files. A missing @embed vector is left null even where it
// is required.
//
// What is wrong with a file's content is a [Fault], after which reading goes
// on. An error ends the sequence: a bad option, a failed Reader, or the
// context's. Once the sequence has ended the Readers are no longer in use,
// except that a cancelled context does not wait for a blocked one.
func Read(ctx context.Context, cat *catalog.Catalog, sources []Source, opts Options) iter.Seq2[Batch, error] {
	return Fill.Read(ctx, cat, sources, opts)
}

// Read is the function [Read] with this way of treating omissions.
func (o Omissions) Read(ctx context.Context, cat *catalog.Catalog, sources []Source, opts Options) iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		set, err := opts.settings()
		if err == nil {
			err = set.checkScopes(sources)
		}
		if err != nil {
			yield(Batch{}, err)
			return
		}
		set.cat, set.omissions, set.several = cat, o, len(sources) > 1
		running, stop := context.WithCancel(ctx)
		cores := runtime.GOMAXPROCS(0)
		p := &pipeline{
			ctx: running, cat: cat, set: set, ids: newULIDs(),
			jobs: make(chan job, cores+1), idle: make(chan *sink, cores+3),
		}
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			p.run(sources)
		}()
		defer func() {
			stop()
			select {
			case <-ended:
			case <-ctx.Done():
			}
		}()
		if err := p.deliver(yield); err != nil {
			yield(Batch{}, err)
		}
	}
}

// A pipeline has one goroutine that cuts sources into jobs, and one for each
// job. The queue of jobs keeps their order and bounds how many run.
type pipeline struct {
	ctx     context.Context
	cat     *catalog.Catalog
	set     *settings
	ids     ulids
	jobs    chan job
	idle    chan *sink
	running sync.WaitGroup
	err     error // set before jobs is closed
}

type job struct {
	out       chan []Batch
	delivered chan struct{}
}

func (p *pipeline) run(sources []Source) {
	defer p.running.Wait()
	defer close(p.jobs)
	for _, src := range sources {
		var err error
		if src.Values != nil {
			err = p.readValues(src)
		} else {
			err = withInput(p.ctx, src, p.set, p.split)
		}
		if f := (Fault{}); errors.As(err, &f) {
			err = p.report(src.Name, []Fault{f})
		}
		if p.err = err; err != nil {
			return
		}
	}
}

// split starts the jobs of one input.
func (p *pipeline) split(in *input) error {
	target, err := targetOf(p.cat, in.Source)
	switch {
	case err != nil:
		return err
	case in.Format == JSON:
		return p.splitJSON(in, target)
	case in.Format == CSV || in.Format == TSV:
		return p.splitCSV(in, target)
	case target == nil:
		return errNoType(p.cat)
	}
	return p.splitColumns(in, target)
}

func errNoType(cat *catalog.Catalog) error {
	return faultf(0, "the file's name is not that of a type; rename the file, or pass --type with one of %s", typeNames(cat.Entities()))
}

// start runs parse in the background once there is room for it.
func (p *pipeline) start(source string, parse func(*sink)) (job, error) {
	j := job{out: make(chan []Batch, 1), delivered: make(chan struct{})}
	select {
	case p.jobs <- j:
	case <-p.ctx.Done():
		return j, p.ctx.Err()
	}
	var s *sink
	select {
	case s = <-p.idle:
	default:
		s = &sink{ctx: p.ctx, set: p.set, tables: map[*catalog.Entity]*table{}, linked: map[*catalog.Entity]*table{}}
	}
	s.source, s.out, s.ids = source, j.out, p.ids.reserve()
	p.running.Go(func() {
		parse(s)
		s.raw = nil
		s.flush()
		close(j.out)
		select {
		case p.idle <- s:
		default:
		}
	})
	return j, nil
}

func (p *pipeline) report(source string, faults []Fault) error {
	_, err := p.start(source, func(s *sink) {
		for _, f := range faults {
			s.fault(f)
		}
	})
	return err
}

// await returns when the caller of Read has had all of a job's batches.
func (p *pipeline) await(j job) error {
	select {
	case <-j.delivered:
		return nil
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
}

// eachChunk starts a job for each chunk that is left.
func (p *pipeline) eachChunk(in *input, cut func([]byte) int, parse func(*sink, chunk)) error {
	for {
		c, err := in.text.next(cut)
		if err != nil {
			return err
		}
		j, err := p.start(in.Name, func(s *sink) {
			defer c.release()
			if err := c.check(); err != nil {
				s.fault(*err)
			} else {
				parse(s, c)
			}
		})
		if err == nil && len(c.text) > 4*chunkSize {
			err = p.await(j) // huge records are held one at a time
		}
		if err != nil || c.last {
			return err
		}
	}
}

// deliver yields the jobs' batches until they end or yield has had enough.
func (p *pipeline) deliver(yield func(Batch, error) bool) error {
	for {
		select {
		case <-p.ctx.Done():
			return p.ctx.Err()
		case j, ok := <-p.jobs:
			if !ok {
				// A job that is cancelled drops its rows, so look again.
				if err := p.ctx.Err(); err != nil {
					return err
				}
				return p.err
			}
			for batches := range j.out {
				for _, b := range batches {
					if !yield(b, nil) {
						return nil
					}
				}
			}
			close(j.delivered)
		}
	}
}
