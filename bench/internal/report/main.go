// Command report draws the ratios that the suites have saved as one SVG plot.
//
//	go run ./internal/report out/*-full.json > ../docs/performance.svg
//
// It takes the targets beside other products, the rows beside Omnigraph 0.8.0, and every loss.
package main

import (
	"encoding/json"
	"fmt"
	"html"
	"log"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

var products = []string{"0.8.0", "faiss", "faiss sq8", "hnswlib", "igraph", "kuzu", "ladybug", "lancedb", "onnx runtime", "pylance", "sqlite", "tantivy"}

const (
	rowHeight   = 15
	top         = 40
	even        = 600 // where a ratio of 1 lies
	decadeWidth = 110
	width       = even + 3*decadeWidth + 60
)

func x(ratio float64) float64 { return even + decadeWidth*math.Log10(min(max(ratio, 0.1), 1000)) }

func main() {
	var rows []harness.Row
	for _, name := range os.Args[1:] {
		var saved []harness.Row
		text, err := os.ReadFile(name)
		if err == nil {
			err = json.Unmarshal(text, &saved)
		}
		if err != nil {
			log.Fatalf("%s: %v", name, err)
		}
		suite, _, _ := strings.Cut(filepath.Base(name), "-")
		for _, row := range saved {
			product := slices.Contains(products, strings.ToLower(row.PeerName))
			if row.Target > 0 && row.Ratio() < row.Target || product && (row.Target > 0 || row.PeerName == "0.8.0" || row.Ratio() < 1) {
				row.Case = fmt.Sprintf("%s: %s (%s)", suite, row.Case, row.PeerName)
				rows = append(rows, row)
			}
		}
	}
	draw(rows)
}

func draw(rows []harness.Row) {
	bottom := top + rowHeight*len(rows)
	fmt.Printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="11">`+"\n", width, bottom+10)
	fmt.Println(`<rect width="100%" height="100%" fill="white"/>`)
	fmt.Println(`<text x="10" y="16" font-weight="bold">Times better than the peer. A tick is the target, and orange misses it.</text>`)
	for _, ratio := range []float64{0.1, 1, 10, 100, 1000} {
		fmt.Printf(`<path d="M%.0f %dV%d" stroke="#ccc"/><text x="%[1]f" y="%[4]d" text-anchor="middle">%[5]g</text>`+"\n", x(ratio), top, bottom, top-6, ratio)
	}
	for i, row := range rows {
		y, end, colour := top+rowHeight*i, x(row.Ratio()), "#2b6cb0"
		if row.Ratio() < row.Target {
			colour = "#dd6b20"
		}
		fmt.Printf(`<text x="%.0f" y="%d" text-anchor="end">%s</text>`, x(0.1)-8, y+11, html.EscapeString(row.Case))
		fmt.Printf(`<rect x="%.1f" y="%d" width="%.1f" height="11" fill="%s"/>`, min(end, even), y+2, math.Abs(end-even), colour)
		if row.Target > 0 {
			fmt.Printf(`<path d="M%.1f %dv%d" stroke="black"/>`, x(row.Target), y, rowHeight)
		}
		fmt.Printf(`<text x="%.1f" y="%d">%.*f</text>`+"\n", max(end, even, x(row.Target))+4, y+11, decimals(row.Ratio()), row.Ratio())
	}
	fmt.Println("</svg>")
}

// decimals is how many give a ratio three digits.
func decimals(ratio float64) int { return min(max(2-int(math.Log10(ratio)), 0), 2) }
