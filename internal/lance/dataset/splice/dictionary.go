package splice

import (
	"fmt"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// joinDictionaries gives the result a dictionary of just the distinct values that it uses.
func joinDictionaries(t *arrow.DictionaryType, sources []arrow.ArrayData, runs []Run, validity *memory.Buffer, n, nulls int) (arrow.ArrayData, error) {
	type entry struct{ source, index int }
	type value struct {
		null bool
		text string
	}
	arrays, values := make([]*array.Dictionary, len(sources)), make([]arrow.ArrayData, len(sources))
	for i, s := range sources {
		arrays[i], values[i] = array.NewDictionaryData(s), s.Dictionary()
	}
	byEntry, byValue := map[entry]int{}, map[value]int{}
	var distinct []Run
	indexes := make([]int, 0, n)
	for _, r := range runs {
		a := arrays[r.Source]
		for i := r.Lo; i < r.Hi; i++ {
			if a.IsNull(i) {
				indexes = append(indexes, 0)
				continue
			}
			e := entry{r.Source, a.GetValueIndex(i)}
			index, known := byEntry[e]
			if !known {
				v := value{a.Dictionary().IsNull(e.index), a.Dictionary().ValueStr(e.index)}
				if index, known = byValue[v]; !known {
					index, distinct = len(byValue), Add(distinct, e.source, e.index, e.index+1)
					byValue[v] = index
				}
				byEntry[e] = index
			}
			indexes = append(indexes, index)
		}
	}

	width := t.IndexType.(arrow.FixedWidthDataType).BitWidth()
	usable := min(width, 32)
	if arrow.IsSignedInteger(t.IndexType.ID()) {
		usable--
	}
	if int64(len(byValue)) > 1<<usable {
		return nil, fmt.Errorf("%d distinct values do not fit one array of type %s", len(byValue), t)
	}
	dictionary, err := join(t.ValueType, values, distinct)
	if err != nil {
		return nil, err
	}
	narrow := map[int]func([]int) []byte{8: convert[uint8], 16: convert[uint16], 32: convert[uint32], 64: convert[uint64]}[width]
	buffers := []*memory.Buffer{validity, memory.NewBufferBytes(narrow(indexes))}
	return array.NewDataWithDictionary(t, n, buffers, nulls, 0, dictionary.(*array.Data)), nil
}

func convert[T uint8 | uint16 | uint32 | uint64](indexes []int) []byte {
	out := make([]T, len(indexes))
	for i, index := range indexes {
		out[i] = T(index)
	}
	return arrow.GetBytes(out)
}
