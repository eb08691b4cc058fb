package manifest

import (
	"strings"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// MaxMessage bounds the bytes of one write's message. A commit's record is read
// whenever its snapshot is opened, and stays for ever.
const MaxMessage = 16 << 10

// CheckMessage refuses a text that cannot be the message of a commit or a tag.
func CheckMessage(message string) error {
	switch {
	case len(message) > MaxMessage:
		return fault.New(fault.Invalid, "the message has %d bytes: shorten it to %d", len(message), MaxMessage)
	case !utf8.ValidString(message) || strings.ContainsRune(message, 0):
		return fault.New(fault.Invalid, "the message must be UTF-8 text with no zero byte")
	}
	return nil
}
