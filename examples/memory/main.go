// Command memory is an agent's long-term memory on a graph. It remembers facts,
// supersedes and forgets them, recalls them by hybrid search and a walk, and keeps
// those of one source in step with it. The work is in schema.pg and memory.gq.
//
//	go run ./examples/memory
package main

import (
	"context"
	_ "embed"
	"fmt"
	"hash/crc32"
	"log"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var (
	//go:embed schema.pg
	schema string
	//go:embed memory.gq
	queries string
)

type params = map[string]any

// memory keeps its first error, and does nothing after it.
type memory struct {
	ctx context.Context
	g   *omnigraph.Graph
	err error
}

// write runs one of the mutations, and prints how many nodes and edges differ afterwards.
func (m *memory) write(name string, p params) {
	if m.err != nil {
		return
	}
	var done omnigraph.MutateResult
	if done, m.err = m.g.Mutate(m.ctx, omnigraph.Query{Source: queries, Name: name, Params: p}, &omnigraph.WriteOptions{Actor: "agent"}); m.err != nil {
		return
	}
	if done.Commit == "" {
		fmt.Printf("%s: no change\n", name)
		return
	}
	var changes int
	changes, m.err = countChanges(m.ctx, m.g, done.Commit)
	fmt.Printf("%s: %d changed\n", name, changes)
}

func countChanges(ctx context.Context, g *omnigraph.Graph, commit string) (n int, _ error) {
	after, err := g.Snapshot(ctx, omnigraph.At{Commit: commit})
	if err != nil {
		return 0, err
	}
	before, err := g.Snapshot(ctx, omnigraph.At{Commit: after.Commit().Parent})
	if err != nil {
		return 0, err
	}
	for _, err = range after.Diff(ctx, before, nil) {
		n++
	}
	return n, err
}

type recollection struct {
	Text, URI        string
	Earlier, Related []string
}

func (m *memory) recall(question string) {
	if m.err != nil {
		return
	}
	var rows *omnigraph.Rows
	if rows, m.err = m.g.Query(m.ctx, omnigraph.At{}, omnigraph.Query{Source: queries, Name: "recall", Params: params{"question": question}}, nil); m.err != nil {
		return
	}
	for r, err := range omnigraph.Scan[recollection](rows) {
		if m.err = err; err == nil {
			fmt.Printf("%s\n  %s (%s)\n  earlier: %q\n  related: %q\n", question, r.Text, r.URI, r.Earlier, r.Related)
		}
	}
}

// trigrams stands in for a language model, so that the example needs no provider: texts
// that share runs of three letters get near vectors. See [omnigraph.EmbedderFromEnv] for a real one.
type trigrams struct{}

func (trigrams) Model() string { return "trigrams" }

func (trigrams) Embed(_ context.Context, req omnigraph.EmbedRequest) (vectors [][]float32, _ error) {
	for _, text := range req.Texts {
		vector, padded := make([]float32, req.Dim), []byte(" "+strings.ToLower(text)+" ")
		for i := range len(padded) - 2 {
			vector[crc32.ChecksumIEEE(padded[i:i+3])%uint32(req.Dim)]++
		}
		vectors = append(vectors, vector)
	}
	return vectors, nil
}

func main() {
	ctx := context.Background()
	g, err := omnigraph.Init(ctx, "", schema, &omnigraph.Options{Store: objstore.NewMemory(), Embedder: trigrams{}})
	m := &memory{ctx, g, err}

	runbook := []params{
		{"slug": "backups", "text": "Backups of the database run every night.", "topics": []string{"database"}},
		{"slug": "freeze", "text": "Nothing is deployed on a Friday.", "topics": []string{"releases"}},
	}
	sync := func(facts []params) { m.write("sync", params{"source": "wiki/runbook", "facts": facts}) }
	sync(runbook)
	m.write("remember", params{"slug": "port-1", "text": "The database listens on port 5432.", "topics": []string{"database", "network"}, "source": "chat/17"})
	m.write("supersede", params{"old": "port-1", "slug": "port-2", "text": "The database has moved to port 6543.", "source": "chat/18"})
	m.recall("Which port is the database on?")

	sync(runbook)
	runbook[0]["text"] = "Backups of the database run every hour."
	sync(runbook[:1])

	m.write("forget", params{"slug": "port-2"})
	m.recall("Which port is the database on?")
	if m.err != nil {
		log.Fatal(m.err)
	}
}
