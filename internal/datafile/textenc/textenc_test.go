package textenc

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestDecode(t *testing.T) {
	padding := strings.Repeat("x", 10_000)
	for _, c := range []struct{ name, data, encoding, want string }{
		{"empty", "", "", ""},
		{"plain", "é\n", "", "é\n"},
		{"line ends", "a\r\nb\rc\n\r\n", "", "a\nb\nc\n\n"},
		{"UTF-8 mark", "\xef\xbb\xbfé", "", "é"},
		{"mark beats the name", "\xef\xbb\xbfé", "shift_jis", "é"},
		{"UTF-16LE", "\xff\xfe\xe9\x00\x3d\xd8\x27\xdd\r\x00\n\x00", "", "é🔧\n"},
		{"UTF-16BE", "\xfe\xff\x00\xe9\xd8\x3d\xdd\x27", "", "é🔧"},
		{"UTF-16 holding U+FFFD", "\xff\xfe\xfd\xff", "", "\ufffd"},
		{"unmarked UTF-16LE", "a\x00b\x00\xe9\x00", "", "abé"},
		{"unmarked UTF-16BE", "\x00a\x00b\x00\xe9", "", "abé"},
		{"UTF-32LE", "\xff\xfe\x00\x00\x27\xf5\x01\x00", "", "🔧"},
		{"UTF-32BE", "\x00\x00\xfe\xff\x00\x01\xf5\x27", "", "🔧"},
		{"western", "caf\xe9 \x80", "Windows-1252", "café €"},
		{"western, late", padding + "\xe9", "cp1252", padding + "é"},
		{"UTF-8 under a code page's name", padding + strings.Repeat("€", 5000), "cp1252", padding + strings.Repeat("€", 5000)},
		{"Cyrillic", "\xe1\xee\xeb\xf2", "cp1251", "болт"},
		{"DOS", "caf\x82", "cp850", "café"},
		{"Japanese", "\x93\xba", "cp932", "銅"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got, err := Decode([]byte(c.data), c.encoding); err != nil || got != c.want {
				t.Errorf("got %q, %v; want %q", got, err, c.want)
			}
			r, err := NewReader(iotest.OneByteReader(strings.NewReader(c.data)), c.encoding)
			if err != nil {
				t.Fatal(err)
			}
			got, err := io.ReadAll(r)
			if text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(got)); err != nil || text != c.want {
				t.Errorf("a byte at a time: got %q, %v; want %q", text, err, c.want)
			}
		})
	}
}

func TestDecodeRefuses(t *testing.T) {
	for _, c := range []struct {
		name, data, encoding string
		line                 int64
		want                 string
	}{
		{"unnamed code page", "a\r\nb\rthe caf\xe9, shut", "", 3, `--encoding windows-1252 this reads "café"`},
		{"half a surrogate pair", "\xff\xfe\n\x00a\x00\x3d\xd8b\x00", "", 2, `after "a"`},
		{"odd UTF-16 length", "\xff\xfea\x00b", "", 1, "damaged"},
		{"wrong name", "ab\x81\x20", "shift_jis", 1, "--encoding names the wrong one"},
	} {
		_, err := Decode([]byte(c.data), c.encoding)
		var bad *Error
		if !errors.As(err, &bad) || bad.Line != c.line || !strings.Contains(bad.Message, c.want) {
			t.Errorf("%s: got %v; want line %d and %q", c.name, err, c.line, c.want)
		}
	}
	if _, err := Decode(nil, "klingon"); err == nil || !strings.Contains(err.Error(), `"klingon"`) {
		t.Errorf("unknown encoding: got %v", err)
	}
}
