package main

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const schema = `
node Page { name: String @key  score: I32  topic: String }
node Shelf { name: String @key }
node Doc { name: String @key  body: String @index  vec: Vector(32) @index }
edge Links: Page -> Page
edge Holds: Shelf -> Doc
`

// tables are in the order of loading. Each has a CSV file of its name, which
// we and the peers read alike.
var tables = []string{"Page", "Shelf", "Doc", "Links", "Holds"}

const (
	linksPerPage = 10
	pagesPerDoc  = 10
	docsPerShelf = 500
	dimensions   = 32
	vocabulary   = 2000
)

// graph is a seeded web of pages, and a library beside it. It has no parallel
// edges and no self-loops, on which the two query languages differ.
type graph struct {
	dir   string
	pages int
	rng   *rand.Rand
}

func (g *graph) docs() int    { return g.pages / pagesPerDoc }
func (g *graph) shelves() int { return g.docs() / docsPerShelf }

func (g *graph) file(table string) string { return filepath.Join(g.dir, table+".csv") }

// skewed draws below n, and the nearer 0 the likelier.
func (g *graph) skewed(n int, power float64) int {
	return int(float64(n) * math.Pow(g.rng.Float64(), power))
}

// word spells a number in syllables that no stemmer or stop list touches.
func word(n int) string {
	var b strings.Builder
	for range 4 {
		b.WriteString([]string{"ba", "do", "fu", "ko", "mo", "pu", "zo"}[n%7])
		n /= 7
	}
	return b.String()
}

func (g *graph) text(words int) string {
	parts := make([]string, words)
	for i := range parts {
		parts[i] = word(g.skewed(vocabulary, 2))
	}
	return strings.Join(parts, " ")
}

// vector has few digits, so that every reader of its text gets the same floats.
func (g *graph) vector() []float64 {
	v := make([]float64, dimensions)
	for i := range v {
		v[i] = math.Round(g.rng.NormFloat64()*256) / 256
	}
	return v
}

func (g *graph) write() error {
	return errors.Join(
		g.writeTable("Page", "name,score,topic", g.pages, func(w *bufio.Writer, i int) {
			fmt.Fprintf(w, "p%d,%d,t%d\n", i, g.rng.IntN(100), g.skewed(200, 2))
		}),
		g.writeTable("Shelf", "name", g.shelves(), func(w *bufio.Writer, i int) { fmt.Fprintf(w, "s%d\n", i) }),
		g.writeTable("Doc", "name,body,vec", g.docs(), func(w *bufio.Writer, i int) {
			fmt.Fprintf(w, "d%d,%s,%q\n", i, g.text(20+g.rng.IntN(40)), strings.ReplaceAll(fmt.Sprint(g.vector()), " ", ","))
		}),
		g.writeTable("Holds", "from,to", g.docs(), func(w *bufio.Writer, i int) {
			fmt.Fprintf(w, "s%d,d%d\n", g.rng.IntN(g.shelves()), i)
		}),
		g.writeLinks(),
	)
}

// writeLinks gives the most linked page about 2% of the links at 200,000 pages,
// and the page that links most some hundred times the mean. Neither rank has to
// do with the other, or with the order of rows.
func (g *graph) writeLinks() error {
	byOut, byIn := g.rng.Perm(g.pages), g.rng.Perm(g.pages)
	want := g.pages * linksPerPage
	links := make([]uint64, 0, want)
	for len(links) < want {
		for len(links) < want {
			if from, to := byOut[g.skewed(g.pages, 1.6)], byIn[g.skewed(g.pages, 3)]; from != to {
				links = append(links, uint64(from)<<32|uint64(to))
			}
		}
		slices.Sort(links)
		links = slices.Compact(links)
	}
	g.rng.Shuffle(want, func(i, j int) { links[i], links[j] = links[j], links[i] })
	return g.writeTable("Links", "from,to", want, func(w *bufio.Writer, i int) {
		fmt.Fprintf(w, "p%d,p%d\n", links[i]>>32, uint32(links[i]))
	})
}

func (g *graph) writeTable(table, header string, rows int, row func(*bufio.Writer, int)) error {
	file, err := os.Create(g.file(table))
	if err != nil {
		return err
	}
	w := bufio.NewWriter(file)
	fmt.Fprintln(w, header)
	for i := range rows {
		row(w, i)
	}
	return errors.Join(w.Flush(), file.Close())
}
