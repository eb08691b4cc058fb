package textenc

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// undecodable stands in a reader's output for input that it could not decode.
// It is not UTF-8, so [Check] finds it, and it is as long as U+FFFD, so it can
// take that character's place.
const undecodable = "\xff\xfe\xfd"

// NewReader returns r's text as UTF-8 with no byte-order mark. Line ends are
// left alone. The output is not validated, so that callers can run [Check] on
// pieces of it in parallel.
//
// name is "" or the encoding of a file that has no byte-order mark, such as
// "windows-1252", "cp1251" or "shift_jis". A one-byte code page is not applied
// to text that is plainly UTF-8, so one name serves a mixed set of files.
func NewReader(r io.Reader, name string) (io.Reader, error) {
	named, err := lookup(name)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(r)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	form, mark := detect(head)
	if _, err := in.Discard(mark); err != nil {
		return nil, err
	}
	switch {
	case form.width > 0:
		return transform.NewReader(in, form), nil
	case mark > 0 || named == nil || named == unicode.UTF8:
		return in, nil
	}
	if _, oneByte := named.(*charmap.Charmap); oneByte {
		return &undecided{in: in, page: named}, nil
	}
	return transform.NewReader(in, strict{named.NewDecoder()}), nil
}

// CheckName returns an error unless name is "" or names an encoding.
func CheckName(name string) error {
	_, err := lookup(name)
	return err
}

func lookup(name string) (encoding.Encoding, error) {
	label := strings.ToLower(strings.TrimSpace(name))
	switch label {
	case "":
		return nil, nil
	case "cp932":
		label = "shift_jis"
	case "cp936":
		label = "gbk"
	case "cp949":
		label = "euc-kr"
	case "cp950":
		label = "big5"
	case "cp874":
		label = "windows-874"
	case "latin-1":
		label = "latin1"
	case "macroman", "mac-roman":
		label = "macintosh"
	case "utf-8-sig":
		label = "utf-8"
	}
	if e, err := htmlindex.Get(label); err == nil && e != encoding.Replacement {
		return e, nil
	}
	if e, err := ianaindex.IANA.Encoding(label); err == nil && e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("unknown encoding %q; use a name such as utf-8, utf-16le, windows-1252, windows-1251, shift_jis or gbk", name)
}

// detect reads a text's first bytes. Unmarked UTF-16 shows by the zero halves
// of its first two characters.
func detect(head []byte) (form wide, mark int) {
	starts := func(s string) bool { return bytes.HasPrefix(head, []byte(s)) }
	switch {
	case starts("\xef\xbb\xbf"):
		return wide{}, 3
	case starts("\xff\xfe\x00\x00"):
		return wide{width: 4, order: binary.LittleEndian}, 4
	case starts("\x00\x00\xfe\xff"):
		return wide{width: 4, order: binary.BigEndian}, 4
	case starts("\xff\xfe"):
		return wide{width: 2, order: binary.LittleEndian}, 2
	case starts("\xfe\xff"):
		return wide{width: 2, order: binary.BigEndian}, 2
	case len(head) < 4:
	case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
		return wide{width: 2, order: binary.LittleEndian}, 0
	case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
		return wide{width: 2, order: binary.BigEndian}, 0
	}
	return wide{}, 0
}

// wide decodes UTF-16 or UTF-32. The library's decoders cannot serve, as their
// output does not tell damage from a U+FFFD that the text really holds.
type wide struct {
	transform.NopResetter
	width int
	order binary.ByteOrder
}

func (w wide) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		if len(dst)-nDst < utf8.UTFMax {
			return nDst, nSrc, transform.ErrShortDst
		}
		if len(src)-nSrc < 4 && !atEOF {
			return nDst, nSrc, transform.ErrShortSrc
		}
		r, n := w.next(src[nSrc:])
		if nSrc += n; utf8.ValidRune(r) {
			nDst += utf8.EncodeRune(dst[nDst:], r)
		} else {
			nDst += copy(dst[nDst:], undecodable)
		}
	}
	return nDst, nSrc, nil
}

func (w wide) next(src []byte) (r rune, size int) {
	switch {
	case len(src) < w.width:
		return -1, len(src)
	case w.width == 4:
		return rune(w.order.Uint32(src)), 4
	}
	r = rune(w.order.Uint16(src))
	if utf16.IsSurrogate(r) && len(src) >= 4 {
		if pair := utf16.DecodeRune(r, rune(w.order.Uint16(src[2:]))); pair != utf8.RuneError {
			return pair, 4
		}
	}
	return r, 2
}

// strict turns a library decoder's replacement characters into undecodable.
type strict struct{ transform.Transformer }

func (s strict) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	nDst, nSrc, err = s.Transformer.Transform(dst, src, atEOF)
	for out := dst[:nDst]; ; {
		i := bytes.Index(out, []byte("\ufffd"))
		if i < 0 {
			return nDst, nSrc, err
		}
		out = out[i:]
		copy(out, undecodable)
	}
}

// undecided passes ASCII through, and chooses between UTF-8 and a code page by
// the text that follows the first other byte.
type undecided struct {
	in     *bufio.Reader
	page   encoding.Encoding
	chosen io.Reader
}

func (u *undecided) Read(p []byte) (int, error) {
	if u.chosen != nil {
		return u.chosen.Read(p)
	}
	window, err := u.in.Peek(u.in.Size())
	if len(window) == 0 || err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	ascii := slices.IndexFunc(window, func(b byte) bool { return b >= utf8.RuneSelf })
	if ascii < 0 {
		ascii = len(window)
	}
	if ascii > 0 {
		return u.in.Read(p[:min(len(p), ascii)])
	}
	if err == nil {
		// The window may end inside a character.
		for cut := 0; cut < utf8.UTFMax-1 && !utf8.Valid(window); cut++ {
			window = window[:len(window)-1]
		}
	}
	if u.chosen = u.in; !utf8.Valid(window) {
		u.chosen = transform.NewReader(u.in, strict{u.page.NewDecoder()})
	}
	return u.chosen.Read(p)
}
