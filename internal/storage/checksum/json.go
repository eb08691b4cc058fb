package checksum

import (
	"errors"
	"fmt"
)

// A sealed JSON object starts with a member that holds the checksum of all the
// bytes after that member. Other programs skip the member, and if they rewrite
// the object they drop it.
const (
	jsonPrefix = `{"crc32c":"`
	jsonHeader = len(jsonPrefix) + len(`00000000",`)
)

// SealJSON adds a checksum to the text of a JSON object that has members.
func SealJSON(object []byte) []byte {
	return append(fmt.Appendf(nil, `%s%08x",`, jsonPrefix, Of(object[1:])), object[1:]...)
}

// CheckJSON checks the text of a JSON object, and reports whether it has a checksum.
func CheckJSON(text []byte) (sealed bool, err error) {
	if len(text) < jsonHeader {
		return false, nil
	}
	// One damaged byte must not pass for an object that was never sealed.
	differing := 0
	for i := range len(jsonPrefix) {
		if text[i] != jsonPrefix[i] {
			differing++
		}
	}
	if differing > 1 {
		return false, nil
	}
	if string(text[:jsonHeader]) != fmt.Sprintf(`%s%08x",`, jsonPrefix, Of(text[jsonHeader:])) {
		return true, errors.New("it fails its checksum")
	}
	return true, nil
}
