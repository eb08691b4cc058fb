package main

import "fmt"

// shape is one question in both languages. Each has a total order or one row,
// so that the answers can be compared as they come.
type shape struct {
	Name string `json:"name"`
	// Cypher has one statement, or two rankings for the peer's driver to fuse,
	// since Cypher has no rank fusion.
	Cypher  []string         `json:"cypher"`
	Params  []map[string]any `json:"params"`
	Repeats int              `json:"repeats"`

	gq     string
	target float64
}

const oneHop = `query q($name: String) { match { $a: Page { name: $name }  $a links $b } return { $b.name } order { $b.name } }`

func (g *graph) page() string { return fmt.Sprint("p", g.rng.IntN(g.pages)) }

func (g *graph) shapes() []shape {
	draw := func(n int, one func() map[string]any) (params []map[string]any) {
		for range n {
			params = append(params, one())
		}
		return params
	}
	onePage := func() map[string]any { return map[string]any{"name": g.page()} }
	anchored := func(name string, one func() map[string]any, gq string, cypher ...string) shape {
		return shape{name, cypher, draw(25, one), 3, gq, 10}
	}
	whole := func(name, body, cypher string) shape {
		return shape{name, []string{cypher}, []map[string]any{{}}, 5, "query q() { " + body + " }", 2}
	}
	const (
		fromPage = `query q($name: String) { match { $a: Page { name: $name }  `
		atPage   = `MATCH (a:Page {name: $name})`
		onShelf  = `MATCH (:Shelf {name: $shelf})-[:Holds]->(d:Doc) `
	)
	return []shape{
		anchored("key look-up", onePage,
			fromPage+`} return { $a.score, $a.topic } }`,
			atPage+` RETURN a.score, a.topic`),
		anchored("1 hop", onePage, oneHop,
			atPage+`-[:Links]->(b:Page) RETURN b.name ORDER BY b.name`),
		anchored("1 hop back, top 10", onePage,
			fromPage+`$b links $a } return { $b.name, $b.score } order { $b.score desc } limit 10 }`,
			atPage+`<-[:Links]-(b:Page) RETURN b.name, b.score ORDER BY b.score DESC, b.name LIMIT 10`),
		anchored("2 hops, filtered", onePage,
			fromPage+`$a links $b  $b links $c  $c.score >= 50 } return { count(distinct $c) } }`,
			atPage+`-[:Links]->(:Page)-[:Links]->(c:Page) WHERE c.score >= 50 RETURN count(DISTINCT id(c))`),
		anchored("3 hops, paths", onePage,
			fromPage+`$a links $b  $b links $c  $c links $d } return { count($d) } }`,
			atPage+`-[:Links]->(:Page)-[:Links]->(:Page)-[:Links]->(:Page) RETURN count(*)`),
		anchored("within 3 hops", onePage,
			fromPage+`$a links{1,3} $b } return { count($b) } }`,
			atPage+`-[:Links* SHORTEST 1..3]->(b:Page) RETURN count(*)`),
		anchored("two pages joined", func() map[string]any { return map[string]any{"name": g.page(), "other": g.page()} },
			`query q($name: String, $other: String) {
				match { $a: Page { name: $name }  $b: Page { name: $other }  $a links{1,6} $b } return { count($b) } }`,
			atPage+`-[:Links* SHORTEST 1..6]->(b:Page {name: $other}) RETURN count(*)`),
		anchored("1 hop, hybrid search",
			func() map[string]any {
				return map[string]any{"shelf": fmt.Sprint("s", g.rng.IntN(g.shelves())), "words": word(g.rng.IntN(50)), "vec": g.vector()}
			},
			`query q($shelf: String, $words: String, $vec: Vector(32)) {
				match { $s: Shelf { name: $shelf }  $s holds $d } return { $d.name }
				order { rrf(nearest($d.vec, $vec), bm25($d.body, $words)) } limit 10 }`,
			onShelf+`RETURN d.name ORDER BY array_cosine_similarity(d.vec, CAST($vec, 'FLOAT[32]')) DESC, d.name LIMIT 100`,
			`CALL QUERY_FTS_INDEX('Doc', 'body', $words) WITH node AS d, score
				MATCH (:Shelf {name: $shelf})-[:Holds]->(d) RETURN d.name ORDER BY score DESC, d.name LIMIT 100`),
		{
			"reachability", []string{atPage + `-[:Links* SHORTEST 1..30]->(b:Page) RETURN count(*)`}, draw(3, onePage), 3,
			fromPage + `$a links{1,30} $b } return { count($b) } }`, 2,
		},
		whole("filtered 2-hop count",
			`match { $a: Page  $a links $b  $b links $c  $a.score < 20  $c.score >= 60 } return { count($c) }`,
			`MATCH (a:Page)-[:Links]->(:Page)-[:Links]->(c:Page) WHERE a.score < 20 AND c.score >= 60 RETURN count(*)`),
		whole("ten most linked",
			`match { $a: Page  $a links $b } return { $b.name, count($a) as n } order { n desc } limit 10`,
			`MATCH (:Page)-[:Links]->(b:Page) RETURN b.name, count(*) AS n ORDER BY n DESC, b.name LIMIT 10`),
		whole("sum by topic over edges",
			`match { $a: Page  $a links $b } return { $a.topic, sum($b.score) as total } order { total desc } limit 10`,
			`MATCH (a:Page)-[:Links]->(b:Page) RETURN a.topic, CAST(sum(b.score), 'INT64') AS total ORDER BY total DESC, a.topic LIMIT 10`),
		whole("anti-join",
			`match { $a: Page  not { $a links $b  $b.score >= 80 } } return { count($a) }`,
			`MATCH (a:Page) WHERE NOT EXISTS { MATCH (a)-[:Links]->(b:Page) WHERE b.score >= 80 } RETURN count(*)`),
		whole("triangles",
			`match { $a: Page  $a links $b  $b links $c  $c links $a } return { count($a) }`,
			`MATCH (a:Page)-[:Links]->(b:Page)-[:Links]->(c:Page)-[:Links]->(a) RETURN count(*)`),
		whole("scan, top 10",
			`match { $a: Page  $a.topic != "t0" } return { $a.name } order { $a.score desc } limit 10`,
			`MATCH (a:Page) WHERE a.topic <> 't0' RETURN a.name ORDER BY a.score DESC, a.name LIMIT 10`),
	}
}
