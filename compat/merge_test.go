package compat

import (
	"testing"
)

// These leave pairs of edges in the manifest, config in it and in a table, and notes of moved rows in data files.
func TestTheReferenceReadsAndWritesAfterOurMergesAndUndoing(t *testing.T) {
	reference := referenceProgram(t)
	amongInputs(t)
	writeFile(t, "many.jsonl", manyTools())
	writeFile(t, "given.jsonl", `{"edge":"Fits","from":"t1","to":"t2","data":{"id":"01ARZ3NDEKTSV4RRFFQ69G5FAV"}}`)
	writeFile(t, "equal.jsonl", `{"edge":"Fits","from":"t3","to":"t3","data":{"play":0.5}}`)
	const loops = `-e 'query q() { match { $t: Tool { code: "t3" }  $t $f:fits $t } return { count($f.play) as n } }'`
	do := func(p program, steps ...string) {
		t.Helper()
		for _, step := range steps {
			p.run(t, "graph", step)
		}
		agree(t, reference, "graph", "after "+p.name+" ran `"+steps[len(steps)-1]+"`")
	}
	do(ourProgram, "init --schema first.pg G", "load --data seed.jsonl --mode append G", "load --data many.jsonl --mode append G",
		"load --data given.jsonl --mode append G", "branch create --uri G work",
		"load --data equal.jsonl --mode append G", "load --data equal.jsonl --mode append G --branch work", "branch merge --uri G work")
	same(t, "the edge that both added", `[{"n":1}]`, ourProgram.rows(t, "graph", loops))
	do(ourProgram, `mutate --store G --query tools.gq scrap --params '{"code":"t9"}'`, "revert --uri G main", "restore --uri G main~1",
		`mutate --store G --query tools.gq weigh --params '{"code":"t7","grams":900}' --branch work`, "cherry-pick --uri G work", "optimize G")
	do(reference, `mutate --store G --query tools.gq add --params '{"code":"late","to":"awl"}'`, "optimize G")

	// What the reference has written since has kept the pair.
	do(ourProgram, `mutate --store G --branch work -e 'query q() { delete Fits where play = 0.5 }'`, "branch merge --uri G work")
	same(t, "the edge that the branch has deleted", `[{"n":0}]`, ourProgram.rows(t, "graph", loops))
}
