// The writes of writes.gq, for Kuzu and Ladybug. Each is one transaction.

// post
MATCH (p:Person {num: $author}), (f:Forum {num: $forum}), (c:Place {num: $country}), (t:Tag {num: $tag})
CREATE (f)-[:ContainerOf]->(m:Message {num: $num, kind: 'post', content: $text, created: $at})-[:HasCreator]->(p),
  (m)-[:SentFrom]->(c), (m)-[:HasTag]->(t);

// reply
MATCH (p:Person {num: $author}), (parent:Message {num: $parent}), (c:Place {num: $country})
CREATE (m:Message {num: $num, kind: 'comment', content: $text, created: $at})-[:HasCreator]->(p),
  (m)-[:ReplyOf]->(parent), (m)-[:SentFrom]->(c);

// like
MATCH (a:Person {num: $from}), (b:Message {num: $to}) CREATE (a)-[:Likes {created: $at}]->(b);

// join
MATCH (a:Forum {num: $from}), (b:Person {num: $to}) CREATE (a)-[:HasMember {joined: $at}]->(b);

// befriend
MATCH (a:Person {num: $from}), (b:Person {num: $to}) CREATE (a)-[:Knows {created: $at}]->(b);

// rename
MATCH (p:Person {num: $num}) SET p.lastName = $text;

// unlike
MATCH (:Person {num: $from})-[e:Likes]->(:Message {num: $to}) DELETE e;

// unfriend
MATCH (:Person {num: $from})-[e:Knows]->(:Person {num: $to}) DELETE e;
