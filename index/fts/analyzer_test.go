package fts

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

func analyzer(t testing.TB, name string) *Analyzer {
	t.Helper()
	a, err := AnalyzerNamed(name)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func TestTerms(t *testing.T) {
	for _, c := range []struct{ analyzer, text, want string }{
		{"", "The LANTERNS were running, and the ship's lantern wasn’t.", "lantern run ship lantern"},
		{"", "Café cafe\u0301 CAFE", "cafe cafe cafe"},
		{"", "v1.2 costs 1,000.50; well-known", "v1.2 cost 1,000.50 well known"},
		{"", "example.com snake_case", "exampl example.com .com com snake_cas snake case"},
		{"", "C++ F# a+b", "c++ c f# f b"},
		{"", "bad\xffbytes \xc3", "bad byte"},
		{"", strings.Repeat("ж", 200), strings.Repeat("ж", 127)},
		{"standard", "The Lanterns İzmir ΟΔΟΣ οδός", "the lanterns izmir οδοσ οδοσ"},
		{"code", "parseHTTP2Header URLs", "parsehttp2header parse http 2 header urls"},
		{"code", "if os.read_file", "if os os.read_file read_file .read read file"},
		{"cjk", "東京都 Ｔｏｗｅｒ", "東 東京 京 京都 都 tower"},
		{"de", "die Häuser und das Haus", "haus haus"},
		{"fr", "l'hôtel et les hôtels", "hotel hotel"},
		{"es", "los libros y el libro", "libr libr"},
		{"ru", "Книги и книга", "книг книг"},
		{"tr", "İzmir'de IŞIK ışık", "izmir isik isik"},
	} {
		if got := strings.Join(analyzer(t, c.analyzer).Terms(c.text), " "); got != c.want {
			t.Errorf("%q under %q: got %q, want %q", c.text, c.analyzer, got, c.want)
		}
	}
	if _, err := AnalyzerNamed("klingon"); err == nil || !strings.Contains(err.Error(), "standard, code, cjk") {
		t.Errorf("an unknown analyzer gave %v", err)
	}
}

func TestSchemasNameTheSameAnalyzers(t *testing.T) {
	if got, want := catalog.Analyzers(), AnalyzerNames(); !slices.Equal(got, want) || len(want) != len(languages) {
		t.Errorf("a schema may name %v, and the index has %v", got, want)
	}
}

func finds(a *Analyzer, query, text string) bool {
	terms := a.Terms(text)
	return slices.ContainsFunc(a.soughtTerms(query), func(term string) bool { return slices.Contains(terms, term) })
}

func TestWhatPeopleTypeIsFound(t *testing.T) {
	// Each line is a query and then texts. A star for the analyzer stands for them all.
	for _, c := range []struct{ analyzer, found string }{
		{"*", "international|inter\u00adnational|inter\u200bnational|inter\u200cnational|inter\u200dnational|inter\u2060national|\ufeffinternational|" +
			"\u200einternational\u200f|inter\u034fnational|international\ufe0f|ｉｎｔｅｒｎａｔｉｏｎａｌ|𝐢nternational"},
		{"*", "inter\u00adnational|international"},
		{"*", "national|inter\u200bnational"},
		{"*", "vital|_vital_|__vital__|**vital**|end.Vital|vital.Then|note:vital|x/vital|x—vital|'vital'|«vital»|vital_step|x&vital|vital's|" +
			"vital™|vital¹|vital…|#vital|@vital|.vital|vital+|x\u00a0vital|vital을|用vital的"},
		{"*", "read_file|os.read_file(x)"},
		{"*", "C++|in C++.|(c++)|C++17|C/C++|Ｃ＋＋"},
		{"*", "F#|F♯|F#,"},
		{"*", "AT&T|(at&t)"},
		{"*", "Notepad++|notepad"},
		{"*", "h2o|H₂O"},
		{"*", "2024|٢٠٢٤|２０２４"},
		{"*", "cafe|café|CAFÉ|cafe\u0301"},
		{"*", "café|cafe"},
		{"*", "oeuvre|œuvre|ŒUVRE"},
		{"*", "office|oﬃce"},
		{"*", "strasse|Straße"},
		{"*", "lodz|Łódź"},
		{"*", "tromso|Tromsø"},
		{"*", "nguyen|Nguyễn"},
		{"*", "istanbul|İstanbul|ISTANBUL"},
		{"*", "αθηνα|Αθήνα|ΑΘΗΝΑ"},
		{"*", "елка|ёлка|Ёлка|е\u0308лка|е\u0301лка"},
		{"*", "שלום|שָׁלוֹם"},
		{"*", "كتاب|كِتَاب|كتـــاب"},
		{"*", "猫|我养了一只猫|猫が好き|猫"},
		{"*", "서울|서울에서|\u1109\u1165\u110b\u116e\u11af은"},
		{"*", "집|집에"},
		{"*", "ガス|ｶﾞｽ|カ\u3099ス代"},
		{"*", "แมว|ฉันมีแมวสองตัว"},
		{"*", "น้ำ|ดื่มน้ำเย็น"},
		{"*", "ແມວ|ຂ້ອຍມີແມວ"},
		{"*", "ឆ្មា|ខ្ញុំមានឆ្មាមួយ"},
		{"*", "ကြောင်|ကျွန်တော်ကြောင်ချစ်"},
		{"fr", "ete|été"},
		{"fr", "the|thé"},
		{"fr", "tres|très"},
		{"fr", "oeuf|l’œuf"},
		{"es", "ano|año"},
		{"it", "citta|città"},
		{"pt", "pao|pão"},
		{"pt", "informação|informações"},
		{"de", "Mueller|Müller"},
		{"hu", "házból|ház|hazbol"},
		{"tr", "kitap|kitapları"},
		{"tr", "kitaplari|kitapları"},
		{"ro", "tara|țară|ţară"},
		{"sv", "sjo|sjö"},
		{"ru", "ёлки|елка"},
		{"fa", "کتاب|کتاب\u200cها"},
		{"fa", "کتابها|کتاب\u200cها"},
		{"code", "deadline|SetReadDeadline|read_deadline|READ_DEADLINE|read-deadline"},
		{"code", "setreaddeadline|c.SetReadDeadline(t)"},
		{"code", "utf8|parseUTF8String"},
	} {
		for _, name := range AnalyzerNames() {
			query, texts, _ := strings.Cut(c.found, "|")
			for text := range strings.SplitSeq(texts, "|") {
				if (c.analyzer == name || c.analyzer == "*") && !finds(analyzer(t, name), query, text) {
					t.Errorf("under %s, %q does not find %q", name, query, text)
				}
			}
		}
	}
	for _, c := range [][3]string{
		{"en", "C++", "vitamin C"}, {"en", "C++", "C#"}, {"en", "example.com", "other.com"}, {"en", "14", "3.14"}, {"en", "don", "don't"},
		{"ru", "мои", "мой дом"}, {"standard", "мои", "мой"}, {"cjk", "東京", "京都"}, {"cjk", "カス", "ガス"}, {"en", "ข้าว", "ขา"},
	} {
		if finds(analyzer(t, c[0]), c[1], c[2]) {
			t.Errorf("under %s, %q finds %q", c[0], c[1], c[2])
		}
	}
}

func TestEnglishWordsThatSkipTheStemmerAreTheirOwnStems(t *testing.T) {
	const characters = "abcdefghijklmnopqrstuvwxyz7_"
	a := analyzer(t, "en")
	for _, start := range []string{"", "y", "hop", "relat", "walkin", "rationa", "rationalis", "rationalize", "adoptio", "electri", "dependen", "x1_"} {
		for _, first := range characters {
			for _, second := range characters {
				if word := start + string(first) + string(second); a.stem(word) != a.stemmer.apply(word) {
					t.Fatalf("%q: got %q, want %q", word, a.stem(word), a.stemmer.apply(word))
				}
			}
		}
	}
}

// oddTexts draws texts that have every kind of character beside every other.
func oddTexts(n int) []string {
	pieces := strings.Split("the|Running|runs|l'|'s|’s|İ|ß|Häuser|très|книги|Σ|東京|カタ|한글|แมว|א\"ב|الكتاب|किताबें|é|\u0301|\u200b|\u200c|\u00ad|\u00a0|\xff|7|.|,|'|_|+|#|&|*| | | |\n", "|")
	r, texts := rand.New(rand.NewPCG(1, 1)), make([]string, n)
	for i := range texts {
		for range r.IntN(12) {
			texts[i] += pieces[r.IntN(len(pieces))]
		}
	}
	return texts
}

// The vocabulary analyses each spelling once. What it records must be what the tokens say.
func TestTheVocabularyRecordsTheTokens(t *testing.T) {
	for _, name := range AnalyzerNames() {
		a := analyzer(t, name)
		v := newVocabulary(a)
		for _, text := range oddTexts(300) {
			var got, want []string
			events, length := v.read(nil, text)
			for _, e := range events {
				got = append(got, fmt.Sprint(e.position, v.keys[e.key]))
			}
			for token := range a.tokens(text) {
				if token.term != "" {
					want = append(want, fmt.Sprint(token.position, token.term))
				}
				if token.term != "" && token.term != token.word {
					want = append(want, fmt.Sprint(token.position, wordMark+token.word))
				}
				length -= uint32(oneIf(token.is(counted)))
			}
			slices.Sort(got)
			if slices.Sort(want); !slices.Equal(got, slices.Compact(want)) || length != 0 {
				t.Fatalf("%q under %s: got %q, want %q, and the length is off by %d", text, name, got, want, int32(length))
			}
		}
	}
}

// A stored segment is believed if it has the analyzer's version, so the same version must
// always give the same tokens.
func TestAChangeOfTokensComesWithANewVersion(t *testing.T) {
	if unicode.Version != "15.0.0" {
		t.Skip("other Unicode tables make another version by themselves")
	}
	sum := crc32.NewIEEE()
	for _, name := range AnalyzerNames() {
		for _, text := range oddTexts(300) {
			for token := range analyzer(t, name).tokens(text) {
				fmt.Fprintln(sum, token.word, token.term, token.position, token.is(counted))
			}
		}
	}
	if got, want := fmt.Sprintf("%d %x", rulesVersion, sum.Sum32()), "2 546d05b8"; got != want {
		t.Errorf("the version and the sum of the tokens are %q, and were %q: raise rulesVersion, and then record both here", got, want)
	}
}
