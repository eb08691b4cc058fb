package mcp

// queryHelp is all that a model is told of the read language, so it names every
// form and function. A test compiles its examples.
const queryHelp = `Run a read-only query. Examples, for node types Part and Maker and edge types MadeBy and Uses:

query heavy($min: F64) {
  match {
    $p: Part { kind: "bolt" }
    $p madeBy $m
    $p.weight * 1000 > $min
    not { $p uses $_ }
  }
  with { $m, count($p) as $parts }
  match { $parts > 2  optional { $old: Part { kind: "nut" }  $old madeBy $m } }
  return { $m.name, $parts, collect($old.name) as nuts }
  order { parts desc }
  limit 10
}

query route($from: String, $to: String) {
  match {
    $a: Part { name: $from }
    $b: Part { name: $to }
    $r = shortest { $a $e:uses{1,} $b  $e.count > 0  through $n  $n.kind != "nut" }
  }
  return { nodes($r).name as steps, length($r) as hops, pagerank($b, uses) as rank }
}

Clauses are separated by white space, not commas. $x: Type binds a node, and Type may be an interface.
An edge is written with a small first letter: $a uses $b; $a $e:uses $b names the edge; <uses> goes either way;
uses{1,3}, uses{0,} repeat it; (uses | madeBy) is either, (uses madeBy) one after the other, (*) and <*> any edge.
optional { } keeps rows with nulls. let $x = value; for $x in list. $_ is any node.
Paths: $r = shortest { }, all_shortest { }, cheapest($e.cost) { } or paths { }, which needs an upper hop bound;
read them with length($r), cost($r), nodes($r), edges($r).
Stages: with { ... as $x } passes on only what it names, and like return takes distinct, order, offset and limit.
union and union all join whole match ... return queries.
Values: $x.name, $x.@id, $x.@type, $x.*, properties($x), [a, b], list[1] (from 1), + - * / %,
= != < <= > >= in, contains, starts_with, ends_with, is null, and, or, not. Null passes through them.
exists { }, count { } and sum($o.weight) { $p uses $o } are values of each row.
Aggregates group by the other columns: count(*) count(distinct x) sum exact_sum avg min max stddev percentile(x, 0.5)
collect(x order { k desc }).
Functions: if(c, a, b) coalesce cast(x, String) div abs floor ceil round sqrt power ln exp concat lower upper trim length
substring(s, start, n) replace split matches(s, regex) json(s, "$.a") size range(a, b) now date("2030-01-31") datetime
year month day hour minute second date_trunc(t, "month") date_add(t, n, "day") date_diff(from, to, "day") embed(s).
Search: the conditions search($p.text, $q), match_text, fuzzy and websearch (all words, "a phrase", prefix*, or, -word);
or, with a limit, order by bm25($p.text, $q), nearest($p.vector, $q) or rrf(bm25(...), nearest(...)).
highlight($p.text, $q) is a snippet with the matches marked.
Algorithms over all edges of the types named: pagerank($n, uses, weight: count, from: $ids), and component($n, uses),
strong_component($n, uses) and community($n, uses, resolution: 1), which give the least ID in the node's group.`

const mutateHelp = `Run statements in order, as one atomic commit. Examples:

query add($name: String) {
  insert Part { name: $name, kind: "bolt", weight: 2.5 } as $p
  upsert Maker { name: "mill" } as $m
  insert MadeBy { from: $p, to: $m }
  delete Part where kind = "draft"
}

query shave($rows: [{ name: String, less: F64 }]) {
  match { for $r in $rows  $p: Part { name: $r.name } }
  update $p set { weight: $p.weight - $r.less }
  require $p.weight > 0 "a part must weigh something"
  return { $p.name, $p.weight }
}

Any match and with of the query tool may come first, and each statement then runs over all their rows. A match straight
after a statement starts afresh. insert replaces a node whose key exists, while upsert sets only the properties named.
An edge's from and to are nodes or IDs. update $x set { } and delete $x take a matched node or edge; update Type set { }
where ... and delete Type where ... take bare property names. Deleting a node deletes its edges. rekey $x { name: "new" }
changes a key, and the edges follow. require fails everything unless there is a row and its condition holds for all.`
