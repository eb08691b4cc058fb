// Package acceptance runs the files of cases/ through the command line. The
// cases are model-written from the documented semantics.
//
// A case is a text file of steps, each a line `--- VERB ARGS` and an optional
// body. Lines that start with # are comments.
//
//	schema               create the graph from the body
//	load MODE [FLAGS]    load the body as JSONL
//	mutate|query [FLAGS] run the body
//	apply [FLAGS]        apply the body as the new schema
//	run ARGS             any other command
//	mark NAME [FLAGS]    remember a branch's head commit as {NAME}
//	expect rows|ordered  one JSON array a line, in any order or in this one
//	expect affected N E  the nodes and edges that a mutation reports
//	expect error|text W  the step fails, or succeeds, and prints each word
//
// A step must succeed unless `expect error` follows it, and the graph must verify
// at the end. Every case runs twice, the second time with `optimize` before each
// query, since indexes and compaction must not change an answer.
package acceptance
