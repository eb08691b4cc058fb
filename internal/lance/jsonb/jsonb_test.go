package jsonb_test

import (
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/lance/jsonb"
)

func TestBothWays(t *testing.T) {
	// The bytes are those that pylance 15 stores for the text.
	for _, c := range [][3]string{
		{"1.50", "2000000020000009603ff8000000000000", "1.5"},
		{"1e3", "200000002000000960408f400000000000", "1000.0"},
		{"-0", "200000002000000100", "0"},
		{"1.5e-7", "2000000020000009603e8421f5f40d8376", "1.5e-7"},
		{"18446744073709551615", "200000002000000950ffffffffffffffff", "18446744073709551615"},
		{"123456789012345678901234567890", "20000000200000096045f8ee90ff6c373e", "1.2345678901234568e+29"},
		{`"\u0001\u007f\/é\b\ud83d\ude00"`, "200000001000000a017f2fc3a908f09f9880", "\"\\u0001\x7f/é\\b😀\""},
		{" [ { } ] ", "800000015000000440000000", "[{}]"},
	} {
		b, err := jsonb.Encode([]byte{7}, []byte(c[0]))
		if err != nil || hex.EncodeToString(b) != "07"+c[1] {
			t.Errorf("%s is stored as %x (%v), want %s", c[0], b, err, c[1])
			continue
		}
		if text, err := jsonb.Decode(nil, b[1:]); err != nil || string(text) != c[2] {
			t.Errorf("%s comes back as %s (%v), want %s", c[0], text, err, c[2])
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, why := range map[string]string{
		``: "unexpected end", `{"a":}`: "invalid character", `1 2`: "invalid character", `{"a":1,"\u0061":2}`: `"a" twice`,
		`[1e400]`: "too large", `"\ud800"`: "surrogate", "\"\xff\"": "UTF-8",
	} {
		if _, err := jsonb.Encode(nil, []byte(text)); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%q gave %v, want %q", text, err, why)
		}
	}
}

func TestDamageGivesAnErrorOrJSON(t *testing.T) {
	const text = `{"a":[-129,255,0.5,null,true,"\n"],"b":{"":false}}`
	whole, _ := jsonb.Encode(nil, []byte(text))
	if back, err := jsonb.Decode(nil, whole); string(back) != text {
		t.Fatalf("got %s, %v", back, err)
	}
	for i := range whole {
		if _, err := jsonb.Decode(nil, whole[:i]); err == nil {
			t.Errorf("the first %d bytes pass for a document", i)
		}
		for value := range 256 {
			b := append([]byte(nil), whole...)
			b[i] = byte(value)
			if back, err := jsonb.Decode(nil, b); err == nil && !json.Valid(back) {
				t.Fatalf("%x gives %s", b, back)
			}
		}
	}
}

func TestDecimals(t *testing.T) {
	b, _ := hex.DecodeString("200000002000000a70ffffffffffffff6a02")
	if text, err := jsonb.Decode(nil, b); string(text) != "-1.50" {
		t.Errorf("got %s, %v", text, err)
	}
}
