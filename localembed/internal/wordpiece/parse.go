package wordpiece

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// description is what a tokenizer.json says.
type description struct {
	Added      []addedToken `json:"added_tokens"`
	Normalizer struct {
		Type         string `json:"type"`
		Clean        bool   `json:"clean_text"`
		SplitCJK     bool   `json:"handle_chinese_chars"`
		StripAccents *bool  `json:"strip_accents"` // if null, as Lowercase
		Lowercase    bool   `json:"lowercase"`
	} `json:"normalizer"`
	PreTokenizer struct {
		Type string `json:"type"`
	} `json:"pre_tokenizer"`
	Model struct {
		Type        string          `json:"type"`
		Unknown     string          `json:"unk_token"`
		Prefix      string          `json:"continuing_subword_prefix"`
		LongestWord int             `json:"max_input_chars_per_word"`
		Vocabulary  json.RawMessage `json:"vocab"`
	} `json:"model"`
}

type addedToken struct {
	Token      int32  `json:"id"`
	Text       string `json:"content"`
	Normalized bool   `json:"normalized"`
	SingleWord bool   `json:"single_word"`
}

// Parse reads a tokenizer.json, and refuses one that is not BERT's.
func Parse(data []byte) (*Tokenizer, error) {
	var d description
	if err := json.Unmarshal(data, &d); err != nil {
		return nil, err
	}
	switch {
	case d.Model.Type != "WordPiece" && (d.Model.Type != "" || d.Model.Prefix == ""):
		return nil, fmt.Errorf("the tokenizer is %q, and only \"WordPiece\" can be run", d.Model.Type)
	case d.Normalizer.Type != "BertNormalizer" || d.PreTokenizer.Type != "BertPreTokenizer":
		return nil, fmt.Errorf("the tokenizer prepares texts with %q and %q, and only BERT's own steps can be run", d.Normalizer.Type, d.PreTokenizer.Type)
	}
	var vocabulary map[string]int32
	if err := json.Unmarshal(d.Model.Vocabulary, &vocabulary); err != nil {
		return nil, fmt.Errorf("its vocabulary: %w", err)
	}
	return d.tokenizer(vocabulary)
}

// Settings are those of a tokenizer_config.json. A nil one has BERT's default.
type Settings struct {
	Lowercase    *bool `json:"do_lower_case"`
	StripAccents *bool `json:"strip_accents"`
	SplitCJK     *bool `json:"tokenize_chinese_chars"`
}

// FromVocabulary reads a vocab.txt, which has a piece on each line.
func FromVocabulary(data []byte, s Settings) (*Tokenizer, error) {
	vocabulary, token := map[string]int32{}, int32(0)
	for line := range strings.Lines(string(data)) {
		vocabulary[strings.TrimRight(line, "\r\n")] = token
		token++
	}
	var d description
	d.Normalizer.Clean, d.Normalizer.StripAccents = true, s.StripAccents
	d.Normalizer.Lowercase, d.Normalizer.SplitCJK = s.Lowercase == nil || *s.Lowercase, s.SplitCJK == nil || *s.SplitCJK
	for _, text := range []string{"[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]"} {
		if token, ok := vocabulary[text]; ok {
			d.Added = append(d.Added, addedToken{Token: token, Text: text})
		}
	}
	return d.tokenizer(vocabulary)
}

func (d *description) tokenizer(vocabulary map[string]int32) (*Tokenizer, error) {
	n := d.Normalizer
	t := &Tokenizer{
		starts: vocabulary, continuations: map[string]int32{}, literals: map[byte][]literal{},
		longestWord: cmp.Or(max(d.Model.LongestWord, 0), 100),
		clean:       n.Clean, splitCJK: n.SplitCJK, lowercase: n.Lowercase, stripAccents: *cmp.Or(n.StripAccents, &n.Lowercase),
	}
	var lowest, highest int32
	for piece, token := range vocabulary {
		if rest, ok := strings.CutPrefix(piece, cmp.Or(d.Model.Prefix, "##")); ok {
			t.continuations[rest] = token
		}
		t.longestPiece, lowest, highest = max(t.longestPiece, len(piece)), min(lowest, token), max(highest, token)
	}
	for _, added := range d.Added {
		if added.Text == "" || added.Normalized || added.SingleWord {
			return nil, fmt.Errorf("the added token %q is not matched as it is written, which is the only way that can be run", added.Text)
		}
		t.literals[added.Text[0]] = append(t.literals[added.Text[0]], literal{added.Text, added.Token})
		lowest, highest = min(lowest, added.Token), max(highest, added.Token)
	}
	if t.size = int(highest) + 1; lowest < 0 || t.size < 0 {
		return nil, errors.New("a token's number is out of range")
	}
	var errs []error
	named := func(piece string) int32 {
		token, ok := vocabulary[piece]
		if !ok {
			errs = append(errs, fmt.Errorf("the vocabulary lacks %s", piece))
		}
		return token
	}
	t.first, t.last, t.unknown = named("[CLS]"), named("[SEP]"), named(cmp.Or(d.Model.Unknown, "[UNK]"))
	return t, cmp.Or(errs...)
}
