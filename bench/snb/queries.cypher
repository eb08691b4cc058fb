// The reads of queries.gq, for Kuzu and Ladybug, in the fastest wordings that we found.
// Where a read has several, peer.py races them. A heading that names a peer is for that one only.
//
// The hints matter: left to themselves, the planners take up to fifty times as long. In
// `a JOIN b` the hash table is built from b, and its nodes then limit the scan of a.
// Neither peer follows more than 30 edges, which is more than any thread or path here has.

// ic1
MATCH (me:Person {num: $person})-[path:Knows* SHORTEST 1..3]-(p:Person {firstName: $name})-[:LivesIn]->(home:Place)
WITH p, length(path) AS distance, home.name AS city ORDER BY distance, p.lastName, p.num LIMIT 20
OPTIONAL MATCH (p)-[s:StudyAt]->(u:Organisation)-[:BasedIn]->(t:Place)
WITH p, distance, city, collect(CASE WHEN s.year IS NOT NULL THEN concat(u.name, '|', cast(s.year, 'STRING'), '|', t.name) END) AS studies
OPTIONAL MATCH (p)-[w:WorkAt]->(o:Organisation)-[:BasedIn]->(c:Place)
WITH p, distance, city, studies, collect(CASE WHEN w.year IS NOT NULL THEN concat(o.name, '|', cast(w.year, 'STRING'), '|', c.name) END) AS jobs
RETURN p.num, p.lastName, distance, p.birthday, p.emails, city, coalesce(studies, []), coalesce(jobs, [])
ORDER BY distance, p.lastName, p.num;

// ic1
MATCH (me:Person {num: $person})-[path:Knows* SHORTEST 1..3]-(p:Person {firstName: $name})
WITH p, length(path) AS distance ORDER BY distance, p.lastName, p.num LIMIT 20
MATCH (p)-[:LivesIn]->(home:Place)
OPTIONAL MATCH (p)-[e:StudyAt|WorkAt]->(o:Organisation)-[:BasedIn]->(c:Place)
WITH p, distance, home, label(e) AS kind, concat(o.name, '|', cast(e.year, 'STRING'), '|', c.name) AS entry
RETURN p.num, p.lastName, distance, p.birthday, p.emails, home.name,
  coalesce(collect(CASE WHEN kind = 'StudyAt' THEN entry END), []), coalesce(collect(CASE WHEN kind = 'WorkAt' THEN entry END), [])
ORDER BY distance, p.lastName, p.num;

// ic2
MATCH (me:Person {num: $person})-[:Knows]-(p:Person)<-[:HasCreator]-(m:Message)
WHERE m.created <= $until
RETURN p.num, p.firstName, p.lastName, m.num, coalesce(m.image, m.content), m.created
ORDER BY m.created DESC, m.num LIMIT 20;

// ic2 ladybug
MATCH (me:Person {num: $person})-[:Knows]-(p:Person)<-[:HasCreator]-(m:Message)
WHERE m.created <= $until
WITH p, m.num AS num, m.created AS created ORDER BY created DESC, num LIMIT 20
MATCH (m:Message {num: num})
RETURN p.num, p.firstName, p.lastName, num, coalesce(m.image, m.content), created
ORDER BY created DESC, num;

// ic2 kuzu
MATCH (me:Person {num: $person})-[k:Knows]-(p:Person)<-[h:HasCreator]-(m:Message)
WHERE m.created <= $until
HINT m JOIN ((p JOIN h) JOIN (me JOIN k))
RETURN p.num, p.firstName, p.lastName, m.num, coalesce(m.image, m.content), m.created
ORDER BY m.created DESC, m.num LIMIT 20;

// ic3
MATCH (me:Person {num: $person})-[k:Knows* SHORTEST 1..2]-(p:Person)-[l:LivesIn]->(city:Place)-[o:PartOf]->(home:Place),
  (p)<-[h:HasCreator]-(m:Message)-[s:SentFrom]->(c:Place)
WHERE home.name <> $x AND home.name <> $y AND (c.name = $x OR c.name = $y)
  AND m.created >= $start AND m.created < $start + to_days($days)
HINT (((m JOIN h) JOIN (c JOIN s)) JOIN ((p JOIN l) JOIN (me JOIN k))) JOIN ((city JOIN o) JOIN home)
WITH p, count(CASE WHEN c.name = $x THEN 1 END) AS fromX, count(*) AS total
WHERE fromX > 0 AND fromX < total
RETURN p.num, p.firstName, p.lastName, fromX, total - fromX, total
ORDER BY total DESC, p.num LIMIT 20;

// ic3 kuzu
MATCH (c:Place)<-[s:SentFrom]-(m:Message)-[h:HasCreator]->(p:Person)
WHERE (c.name = $x OR c.name = $y) AND m.created >= $start AND m.created < $start + to_days($days)
WITH p, count(CASE WHEN c.name = $x THEN 1 END) AS fromX, count(*) AS total
WHERE fromX > 0 AND fromX < total
MATCH (me:Person {num: $person})-[:Knows* SHORTEST 1..2]-(p)-[:LivesIn]->(:Place)-[:PartOf]->(home:Place)
WHERE home.name <> $x AND home.name <> $y
RETURN p.num, p.firstName, p.lastName, fromX, total - fromX, total
ORDER BY total DESC, p.num LIMIT 20;

// ic4
MATCH (me:Person {num: $person})-[k:Knows]-(p:Person)<-[h:HasCreator]-(m:Message)-[g:HasTag]->(t:Tag)
WHERE m.kind = 'post' AND m.created < $start + to_days($days)
HINT t JOIN ((m JOIN g) JOIN ((p JOIN h) JOIN (me JOIN k)))
WITH t, count(*) AS posts, min(m.created) AS first
WHERE first >= $start
RETURN t.name, posts
ORDER BY posts DESC, t.name LIMIT 10;

// ic5
MATCH (me:Person {num: $person})-[k:Knows* SHORTEST 1..2]-(p:Person)<-[j:HasMember]-(f:Forum)
WHERE j.joined >= $since
HINT f JOIN ((p JOIN j) JOIN (me JOIN k))
OPTIONAL MATCH (f)-[c:ContainerOf]->(m:Message)-[h:HasCreator]->(p)
HINT ((f JOIN c) JOIN m) JOIN (p JOIN h)
WITH f, count(id(m)) AS posts
RETURN f.title, posts
ORDER BY posts DESC, f.num LIMIT 20;

// ic5 kuzu
MATCH (me:Person {num: $person})-[:Knows*1..2]-(p:Person)
WHERE p.num <> $person
WITH DISTINCT p
MATCH (p)<-[j:HasMember]-(f:Forum)
WHERE j.joined >= $since
OPTIONAL MATCH (f)-[:ContainerOf]->(m:Message)-[:HasCreator]->(p)
WITH f, count(id(m)) AS posts
RETURN f.title, posts
ORDER BY posts DESC, f.num LIMIT 20;

// ic6
MATCH (me:Person {num: $person})-[k:Knows* SHORTEST 1..2]-(p:Person)<-[h:HasCreator]-(m:Message {kind: 'post'})-[g:HasTag]->(given:Tag {name: $tag}),
  (m)-[o:HasTag]->(t:Tag)
WHERE t.name <> $tag
HINT (t JOIN (((m JOIN o) JOIN h) JOIN (given JOIN g))) JOIN ((me JOIN k) JOIN p)
RETURN t.name, count(*) AS posts
ORDER BY posts DESC, t.name LIMIT 10;

// ic7
MATCH (me:Person {num: $person})-[:Knows]-(f:Person)
WITH collect(f.num) AS friends
MATCH (me:Person {num: $person})<-[h:HasCreator]-(m:Message)<-[l:Likes]-(p:Person)
HINT p JOIN ((m JOIN l) JOIN (me JOIN h))
WITH friends, p, max(l.created) AS at, collect({at: l.created, num: m.num, text: coalesce(m.image, m.content), created: m.created}) AS likes
ORDER BY at DESC, p.num LIMIT 20
UNWIND likes AS m
WITH friends, p, at, m WHERE m.at = at
RETURN p.num, p.firstName, p.lastName, at, m.num, m.text, (to_epoch_ms(at) - to_epoch_ms(m.created)) / 60000, NOT coalesce(p.num IN friends, false)
ORDER BY at DESC, p.num;

// ic8
MATCH (me:Person {num: $person})<-[h:HasCreator]-(m:Message)<-[o:ReplyOf]-(r:Message)-[c:HasCreator]->(p:Person)
HINT p JOIN ((r JOIN c) JOIN ((m JOIN o) JOIN (me JOIN h)))
RETURN p.num, p.firstName, p.lastName, r.created, r.num, r.content
ORDER BY r.created DESC, r.num LIMIT 20;

// ic8 ladybug
MATCH (me:Person {num: $person})<-[:HasCreator]-(m:Message)<-[:ReplyOf]-(r:Message)-[:HasCreator]->(p:Person)
RETURN p.num, p.firstName, p.lastName, r.created, r.num, r.content
ORDER BY r.created DESC, r.num LIMIT 20;

// ic9 ladybug
MATCH (me:Person {num: $person})-[k:Knows* SHORTEST 1..2]-(p:Person)<-[h:HasCreator]-(x:Message)
WHERE x.created < $until
HINT x JOIN ((p JOIN h) JOIN (me JOIN k))
WITH p.num AS writer, x.num AS num, x.created AS created ORDER BY created DESC, num LIMIT 20
MATCH (m:Message {num: num})
WITH writer, num, coalesce(m.image, m.content) AS text, created
MATCH (p:Person {num: writer})
RETURN p.num, p.firstName, p.lastName, num, text, created
ORDER BY created DESC, num;

// ic9 kuzu
MATCH (me:Person {num: $person})-[k:Knows* SHORTEST 1..2]-(p:Person)<-[:HasCreator]-(x:Message)
WHERE x.created < $until
WITH p.num AS writer, x.num AS num, x.created AS created ORDER BY created DESC, num LIMIT 20
MATCH (m:Message {num: num})
WITH writer, num, coalesce(m.image, m.content) AS text, created
MATCH (p:Person {num: writer})
RETURN p.num, p.firstName, p.lastName, num, text, created
ORDER BY created DESC, num;

// ic10
MATCH (me:Person {num: $person})-[path:Knows* SHORTEST 1..2]-(p:Person)
WHERE length(path) = 2 AND (date_part('month', p.birthday) = $month AND date_part('day', p.birthday) >= 21
  OR date_part('month', p.birthday) = $month % 12 + 1 AND date_part('day', p.birthday) <= 21)
WITH p
OPTIONAL MATCH (p)<-[h:HasCreator]-(m:Message {kind: 'post'})
HINT m JOIN (p JOIN h)
WITH p, count(id(m)) AS posts
OPTIONAL MATCH (me:Person {num: $person})-[i:HasInterest]->(t:Tag)<-[g:HasTag]-(m:Message {kind: 'post'})-[h:HasCreator]->(p)
HINT (m JOIN (p JOIN h)) JOIN ((t JOIN g) JOIN (me JOIN i))
WITH p, posts, count(DISTINCT id(m)) AS suiting
WITH p, 2 * suiting - posts AS score
ORDER BY score DESC, p.num LIMIT 10
MATCH (p)-[:LivesIn]->(city:Place)
RETURN p.num, p.firstName, p.lastName, score, p.gender, city.name
ORDER BY score DESC, p.num;

// ic11
MATCH (me:Person {num: $person})-[:Knows* SHORTEST 1..2]-(p:Person)-[w:WorkAt]->(o:Organisation)-[:BasedIn]->(:Place {name: $country})
WHERE w.year < $year
RETURN p.num, p.firstName, p.lastName, o.name, w.year
ORDER BY w.year, p.num, o.name DESC LIMIT 10;

// ic11
MATCH (me:Person {num: $person})-[:Knows* SHORTEST 1..2]-(p:Person)
WITH p
MATCH (p)-[w:WorkAt]->(o:Organisation)-[:BasedIn]->(:Place {name: $country})
WHERE w.year < $year
RETURN p.num, p.firstName, p.lastName, o.name, w.year
ORDER BY w.year, p.num, o.name DESC LIMIT 10;

// ic12
MATCH (me:Person {num: $person})-[k:Knows]-(p:Person)<-[h:HasCreator]-(r:Message)-[o:ReplyOf]->(m:Message {kind: 'post'})
  -[g:HasTag]->(t:Tag)-[y:HasType]->(c:TagClass)-[s:SubclassOf*0..30]->(top:TagClass {name: $tagClass})
HINT ((top JOIN s) JOIN c) JOIN ((t JOIN y) JOIN ((m JOIN g) JOIN ((r JOIN o) JOIN ((p JOIN h) JOIN (me JOIN k)))))
WITH p, collect(t.name) AS tags, count(*) AS replies
RETURN p.num, p.firstName, p.lastName, list_distinct(tags), replies
ORDER BY replies DESC, p.num LIMIT 20;

// ic13
OPTIONAL MATCH (:Person {num: $a})-[path:Knows* SHORTEST 1..30]-(:Person {num: $b})
RETURN coalesce(length(path), CASE WHEN $a = $b THEN 0 ELSE -1 END);

// ic14
MATCH (a:Person {num: $a})-[path:Knows* ALL SHORTEST 1..30 (e, n | {}, {n.num})]-(b:Person {num: $b})
WITH list_concat(list_concat([a.num], properties(nodes(path), 'num')), [b.num]) AS people
UNWIND range(1, size(people)) AS i
WITH people, people[i] AS x, CASE WHEN i > 1 THEN i - 1 ELSE i END AS before, CASE WHEN i < size(people) THEN i + 1 ELSE i END AS after
WITH people, x, people[before] AS y, people[after] AS z
MATCH (u:Person) WHERE u.num = x
OPTIONAL MATCH (u)<-[h:HasCreator]-(r:Message)-[o:ReplyOf]->(m:Message)-[c:HasCreator]->(v:Person)
WITH people, x, y, z, v.num AS writer, m.kind AS kind
RETURN people, sum(CASE WHEN writer <> x AND (writer = y OR writer = z) THEN CASE kind WHEN 'post' THEN 1.0 ELSE 0.5 END ELSE 0.0 END) AS trust
ORDER BY trust DESC;

// is1
MATCH (p:Person {num: $person})-[l:LivesIn]->(city:Place)
HINT (p JOIN l) JOIN city
RETURN p.firstName, p.lastName, p.birthday, city.num, p.gender, p.created;

// is2
MATCH (me:Person {num: $person})<-[h:HasCreator]-(m:Message)
HINT m JOIN (me JOIN h)
WITH m ORDER BY m.created DESC, m.num LIMIT 10
MATCH (m)-[:ReplyOf*0..30 (e, n | {}, {})]->(post:Message)
WITH m, post WHERE post.kind = 'post'
MATCH (post)-[c:HasCreator]->(p:Person)
HINT p JOIN (post JOIN c)
RETURN m.num, coalesce(m.image, m.content), m.created, post.num, p.num, p.firstName, p.lastName
ORDER BY m.created DESC, m.num;

// is3
MATCH (me:Person {num: $person})-[k:Knows]-(p:Person)
HINT (me JOIN k) JOIN p
RETURN p.num, p.firstName, p.lastName, k.created
ORDER BY k.created DESC, p.num;

// is4
MATCH (m:Message {num: $message})
RETURN coalesce(m.image, m.content), m.created;

// is5
MATCH (m:Message {num: $message})-[h:HasCreator]->(p:Person)
HINT (m JOIN h) JOIN p
RETURN p.num, p.firstName, p.lastName;

// is6
MATCH (m:Message {num: $message})-[r:ReplyOf*0..30 (e, n | {}, {})]->(post:Message)<-[c:ContainerOf]-(f:Forum)-[h:HasModerator]->(p:Person)
HINT ((((m JOIN r) JOIN post) JOIN c) JOIN (f JOIN h)) JOIN p
RETURN f.num, f.title, p.num, p.firstName, p.lastName;

// is7
MATCH (m:Message {num: $message})<-[o:ReplyOf]-(r:Message)-[h:HasCreator]->(p:Person)
HINT p JOIN ((r JOIN h) JOIN (m JOIN o))
RETURN r.num, r.content, r.created, p.num, p.firstName, p.lastName,
  EXISTS { MATCH (:Message {num: $message})-[:HasCreator]->(:Person)-[:Knows]-(p) }
ORDER BY r.created DESC, p.num, r.num;

// is7 kuzu
MATCH (w:Person)<-[c:HasCreator]-(m:Message {num: $message})<-[o:ReplyOf]-(r:Message)-[h:HasCreator]->(p:Person)
HINT w JOIN (p JOIN ((r JOIN h) JOIN ((m JOIN c) JOIN o)))
RETURN r.num, r.content, r.created, p.num, p.firstName, p.lastName, EXISTS { MATCH (w)-[:Knows]-(p) }
ORDER BY r.created DESC, p.num, r.num;
