package compat

import (
	"strings"
	"testing"
)

// taggedSteps leave a tag on main and one on a branch, among commits with messages,
// and a merged branch that is deleted.
const taggedSteps = `init --schema first.pg G
load --data seed.jsonl --mode overwrite G --as ada --message 'the "seed"'
tag create --store G seed --message 'as delivered'
branch create --uri G done
mutate --store G --query tools.gq weigh --params '{"code":"awl","grams":46}' --branch done --message reweighed
branch merge --uri G done --delete-branch --message 'take it'
branch create --uri G work
mutate --store G --query tools.gq weigh --params '{"code":"awl","grams":47}' --branch work --message 'a draft'
tag create --store G draft work
mutate --store G --query tools.gq scrap --params '{"code":"awl"}' --branch work --message 'scrapped'
mutate --store G --query tools.gq weigh --params '{"code":"brace","grams":1}' --message light
optimize G --message tidied`

// tagged makes that graph, and returns a function that exports a tag.
func tagged(t *testing.T) (rowsOf func(tag string) (string, error)) {
	amongInputs(t)
	for step := range strings.SplitSeq(taggedSteps, "\n") {
		ourProgram.run(t, "g", step)
	}
	return func(tag string) (string, error) { return ourProgram.try(t, "g", "export G --snapshot "+tag) }
}

func wantText(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, got)
		}
	}
}

// reuseDeletedName has another program make a branch with the name of the one that is merged and deleted.
func reuseDeletedName(t *testing.T, other program) {
	if out, err := other.try(t, "g", "export G --branch done"); err == nil {
		t.Errorf("%s reads a deleted branch:\n%s", other.name, out)
	}
	other.run(t, "g", "branch create --uri G done")
	other.run(t, "g", `mutate --store G --query tools.gq weigh --params '{"code":"awl","grams":48}' --branch done`)
	agree(t, other, "g", "after a deleted branch's name is used again")
	wantText(t, "the blame", ourProgram.run(t, "g", "blame --store G Tool awl"), "reweighed", `the "seed"`)
}

// docs/history.md tells users what these two tests show.

func TestTheReferenceBesideTagsAndMessages(t *testing.T) {
	reference := referenceProgram(t)
	rowsOf := tagged(t)
	agree(t, reference, "g", "with tags and messages")
	reuseDeletedName(t, reference)
	// Its own commits are blamed too, and it keeps our messages.
	reference.run(t, "g", "branch merge --uri G done --as cy")
	reference.run(t, "g", `mutate --store G --query tools.gq weigh --params '{"code":"brace","grams":2}' --as bo`)
	agree(t, reference, "g", "after its writes")
	wantText(t, "the log of brace", ourProgram.run(t, "g", "commit list G --entity Tool/brace"), `the "seed"`, "light", "actor=bo")
	wantText(t, "the blame of awl", ourProgram.run(t, "g", "blame --store G Tool awl"), "branch=done")

	// It knows nothing of tags, and removes what they name. That is reported, and never read as other rows.
	for tag, step := range map[string]string{"draft": "branch delete --uri G work", "seed": "cleanup G --keep 1 --confirm"} {
		reference.run(t, "g", step)
		if out, err := rowsOf(tag); err == nil || !strings.Contains(err.Error(), "is gone") {
			t.Errorf("after its `%s` the tag reads %v\n%s", step, err, out)
		}
		out, _ := ourProgram.try(t, "g", "verify G")
		wantText(t, "the report of verify", out, "needed by: tag "+tag)
		ourProgram.run(t, "g", "tag delete --store G "+tag)
	}
}

func TestTheFirstReleaseKeepsTags(t *testing.T) {
	earlier := otherProgram(t, "the first release", "OMNIGRAPH_EARLIER")
	rowsOf := tagged(t)
	agree(t, earlier, "g", "with tags and messages")
	seed, _ := rowsOf("seed")
	draft, _ := rowsOf("draft")
	reuseDeletedName(t, earlier)
	if _, err := earlier.try(t, "g", "branch delete --uri G work"); err == nil || !strings.Contains(err.Error(), `tag "draft"`) {
		t.Errorf("deleting a tagged branch gave %v", err)
	}
	for _, before := range []string{"optimize G", "branch delete --uri G work"} {
		ourProgram.run(t, "g", before)
		earlier.run(t, "g", "cleanup G --keep 1 --confirm")
		agree(t, earlier, "g", "after its cleanup")
		for tag, want := range map[string]string{"seed": seed, "draft": draft} {
			if got, err := rowsOf(tag); err != nil || got != want {
				t.Errorf("after its cleanup the tag %s reads %v\n%s", tag, err, got)
			}
		}
	}
}
