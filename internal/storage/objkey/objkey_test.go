package objkey

import "testing"

func TestOnlyHashAndDigitsIsTemporary(t *testing.T) {
	for name, want := range map[string]bool{
		"1.manifest#7": true, "a#b#012": true, "#1": true,
		"a#": false, "a#1b": false, "a#1/b": false, "123": false, "": false,
	} {
		if IsTemporary(name) != want {
			t.Errorf("IsTemporary(%q) = %v", name, !want)
		}
	}
}
