// Command snb measures the 21 reads of the Linked Data Benchmark Council's Social
// Network Benchmark beside Kuzu and Ladybug, on a network from package social. It
// borrows that workload's reads, and is not an audited run of it.
//
// Each read is timed at first touch, warm, and warm again after many small writes,
// always on parameters that the engine has not run before. docs/performance.md has the method.
//
// To tune one read, keep the data between runs and leave out the rest:
//
//	go run ./snb -size full -data /tmp/snb -alone -writes 0 -only '^ic5$' -plans
//
// The samples of -cpuprofile are labelled, for pprof's -tagfocus=read=ic5 and -tagfocus=phase=warm.
package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/bench/internal/social"
)

var (
	dataDir     = flag.String("data", "", "folder that keeps the files and the loaded databases between runs")
	prepareOnly = flag.Bool("prepare", false, "only fill the folder of -data")
	alone       = flag.Bool("alone", false, "leave out the peers, and so the check of the answers")
	showPlans   = flag.Bool("plans", false, "print the profiled plan of each read's median run")
	writeCount  = flag.Int("writes", 2000, "how many small writes come before the last phase; 0 leaves that phase out")
	seed        = flag.Uint64("seed", 1, "seed of the parameters and the writes")
)

const us = "omnigraph"

var peers = []string{"kuzu", "ladybug"}

func main() { harness.Main("snb", suite) }

func suite(ctx context.Context, r *harness.Run) error {
	engines := []string{us}
	if !*alone {
		engines = append(engines, peers...)
	}
	network := social.Generate(harness.Pick(r, social.Quick, social.Full, social.Large))
	dir := filepath.Join(cmp.Or(*dataDir, r.Dir), string(r.Size)+"-"+fingerprint(network))
	if err := prepare(ctx, network, dir, engines); err != nil || *prepareOnly {
		return err
	}
	w := workload{
		Reads: chooseReads(network, *seed, r.Wants), Writes: chooseWrites(network, *seed, max(0, *writeCount)),
		Seconds: harness.Pick(r, 0.05, 0.4, 1.0), Least: harness.Pick(r, 5, 5, 3),
	}
	if len(w.Reads) == 0 {
		return errors.New("-only matches no read: they are called ic1 to ic14, and is1 to is7")
	}
	debug.FreeOSMemory() // The network is no longer needed.

	all := map[string]results{}
	for _, engine := range engines {
		var err error
		if all[engine], err = run(ctx, w, engine, filepath.Join(dir, engine), r.Dir); err != nil {
			return fmt.Errorf("%s: %w", engine, err)
		}
	}
	report(r, w, all)
	return checkAnswers(w, all)
}

// fingerprint tells the data of one version of the generator from another's. Nearly
// any change to it moves the likes, which are drawn last.
func fingerprint(n *social.Network) string {
	sum := sha256.Sum256(fmt.Append(nil, social.Schema, n.Likes.From[:1000], n.Likes.To[:1000]))
	return fmt.Sprintf("%x", sum[:4])
}

// prepare makes what dir lacks: a folder of files, and one for each engine's database.
func prepare(ctx context.Context, n *social.Network, dir string, engines []string) error {
	files := filepath.Join(dir, "files")
	if err := once(files, n.Write); err != nil {
		return err
	}
	for _, engine := range engines {
		err := once(filepath.Join(dir, engine), func(folder string) error {
			if engine == us {
				return social.Load(ctx, files, folder)
			}
			_, err := harness.Python(ctx, new(any), "snb/peer.py", "load", engine, folder, files)
			return err
		})
		if err != nil {
			return fmt.Errorf("loading %s: %w", engine, err)
		}
	}
	return nil
}

// once fills a folder unless it exists. The folder gets its name only when it is whole.
func once(folder string, fill func(string) error) error {
	if _, err := os.Stat(folder); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	partial := folder + ".partial"
	if err := errors.Join(os.RemoveAll(partial), os.MkdirAll(partial, 0o755)); err != nil {
		return err
	}
	if err := fill(partial); err != nil {
		return err
	}
	return os.Rename(partial, folder)
}

// run has one engine do the workload, on a copy of its database if there are writes.
func run(ctx context.Context, w workload, engine, database, scratch string) (done results, err error) {
	if len(w.Writes) > 0 {
		copied := filepath.Join(scratch, engine)
		defer os.RemoveAll(copied)
		if err := os.CopyFS(copied, os.DirFS(database)); err != nil {
			return nil, err
		}
		database = copied
	}
	if engine == us {
		return runOurs(ctx, w, database)
	}
	text, err := json.Marshal(w)
	if err != nil {
		return nil, err
	}
	file := filepath.Join(scratch, "workload.json")
	if err := os.WriteFile(file, text, 0o644); err != nil {
		return nil, err
	}
	_, err = harness.Python(ctx, &done, "snb/peer.py", "run", engine, database, file)
	return done, err
}
