package wordpiece

import (
	"strings"
	"testing"
)

func TestTextsSplitAsBERTExpects(t *testing.T) {
	pieces := strings.Fields("[UNK] [CLS] [SEP] un ##able ##a ##b a e é i i̇ É + — € 猫 ね ##こ ᄒ ##ᅡ ##ᆫ")
	no := false
	for _, c := range []struct {
		settings   Settings
		text, want string
	}{
		{Settings{}, "UNable\u00a0unab", "un ##able un ##a ##b"},
		{Settings{}, "unablex a", "[UNK] a"},
		{Settings{}, "É e\u0301 İ", "e e i"},
		{Settings{StripAccents: &no}, "É İ", "é i̇"},
		{Settings{Lowercase: &no}, "É A", "É [UNK]"},
		{Settings{}, "a+a—a € a€", "a + a — a € [UNK]"},
		{Settings{}, "a猫猫ねこ 한", "a 猫 猫 ね ##こ ᄒ ##ᅡ ##ᆫ"},
		{Settings{SplitCJK: &no}, "猫猫", "[UNK]"},
		{Settings{}, "u\u200bn\x00a\xffb\u00adle\ta", "un ##able a"},
		{Settings{}, "a[SEP]a [sep]", "a [SEP] a [UNK] [UNK] [UNK]"},
		{Settings{}, strings.Repeat("a", 101) + " a", "[UNK] a"},
		{Settings{}, strings.Repeat("a", 100), "a" + strings.Repeat(" ##a", 9)},
	} {
		tokenizer, err := FromVocabulary([]byte(strings.Join(pieces, "\n")), c.settings)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, token := range tokenizer.Encode(c.text, 12) {
			got = append(got, pieces[token])
		}
		if want := "[CLS] " + c.want + " [SEP]"; strings.Join(got, " ") != want {
			t.Errorf("%q gives %s, want %s", c.text, got, want)
		}
	}
}
