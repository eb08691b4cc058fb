package bert

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// A safetensors file is
//
//	u64   the size of the header, little-endian like all numbers here
//	JSON  the header, which describes each tensor under its name
//	      the tensors' numbers, row by row
type tensor struct {
	Type    string   `json:"dtype"`
	Shape   []int    `json:"shape"`
	Offsets [2]int64 `json:"data_offsets"` // its start and end, after the header
}

const maxHeader = 100 << 20

// tensorFile reads tensors as float32. Its first error sticks, and from then on it reads nothing.
type tensorFile struct {
	file        *os.File
	start, size int64 // of the numbers
	tensors     map[string]tensor
	buffer      []byte
	err         error
}

func openTensors(path string) (*tensorFile, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f := &tensorFile{file: file, tensors: map[string]tensor{}, buffer: make([]byte, 256<<10)}
	if err := f.readHeader(); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *tensorFile) close() { _ = f.file.Close() }

func (f *tensorFile) readHeader() error {
	info, err := f.file.Stat()
	if err != nil {
		return err
	}
	var length uint64
	if binary.Read(f.file, binary.LittleEndian, &length) != nil || length > uint64(min(maxHeader, info.Size()-8)) {
		return errors.New("this is no safetensors file; a Git clone has the weights only after `git lfs pull`")
	}
	header := make([]byte, length)
	if _, err := f.file.ReadAt(header, 8); err != nil {
		return err
	}
	var tensors map[string]json.RawMessage
	if err := json.Unmarshal(header, &tensors); err != nil {
		return fmt.Errorf("its header is damaged: %w", err)
	}
	// A model with a head has the encoder under "bert.", and an old one has other names in its norms.
	modern := strings.NewReplacer("LayerNorm.gamma", "LayerNorm.weight", "LayerNorm.beta", "LayerNorm.bias")
	for name, description := range tensors {
		if t := (tensor{}); json.Unmarshal(description, &t) == nil {
			f.tensors[modern.Replace(strings.TrimPrefix(name, "bert."))] = t
		}
	}
	f.start, f.size = 8+int64(length), info.Size()-8-int64(length)
	return nil
}

func (f *tensorFile) read(name string, shape ...int) []float32 { return f.append(nil, name, shape...) }

// append appends the numbers of a tensor, which must have the given shape.
func (f *tensorFile) append(dst []float32, name string, shape ...int) []float32 {
	t, found := f.tensors[name]
	width, count := map[string]int{"F32": 4, "F16": 2, "BF16": 2}[t.Type], 1.0
	for _, n := range shape {
		count *= float64(n)
	}
	switch from, to := t.Offsets[0], t.Offsets[1]; {
	case f.err != nil:
	case !found:
		f.err = fmt.Errorf("it has no tensor %s", name)
	case width == 0:
		f.err = fmt.Errorf("tensor %s holds %s, and only F32, F16 and BF16 can be read", name, t.Type)
	case !slices.Equal(t.Shape, shape):
		f.err = fmt.Errorf("tensor %s has the shape %v, where config.json calls for %v", name, t.Shape, shape)
	case from < 0 || to < from || to > f.size || float64(to-from) != count*float64(width):
		f.err = fmt.Errorf("it does not hold all of tensor %s: the file is cut short or damaged", name)
	case count > math.MaxInt/16:
		f.err = fmt.Errorf("tensor %s is too large for this machine", name)
	default:
		dst = slices.Grow(dst, int(count))
		for ; from < to && f.err == nil; from += int64(len(f.buffer)) {
			data := f.buffer[:min(int64(len(f.buffer)), to-from)]
			_, f.err = f.file.ReadAt(data, f.start+from)
			dst = appendNumbers(dst, t.Type, data)
		}
	}
	return dst
}

func appendNumbers(dst []float32, kind string, data []byte) []float32 {
	if kind == "F32" {
		return append(dst, le.View[float32](data)...)
	}
	for _, bits := range le.View[uint16](data) {
		if kind == "F16" {
			dst = append(dst, le.Half(bits))
		} else {
			dst = append(dst, math.Float32frombits(uint32(bits)<<16))
		}
	}
	return dst
}
