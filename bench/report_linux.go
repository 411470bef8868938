package main

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// table gives the results as Markdown.
func (r results) table() string {
	var text strings.Builder
	section := func(heading string, rows []string) {
		if len(rows) > 0 {
			fmt.Fprintf(&text, "| %s |\n|%s\n| %s |\n\n", heading, strings.Repeat(" --- |", 1+strings.Count(heading, "|")), strings.Join(rows, " |\n| "))
		}
	}
	section("Figure | hail | Peers | Ratio | At most | Met", r.goalRows())
	section("Figure | At that size | At ten times | Growth | At most | Met", r.growthRows())
	section("Server | Wrong, lost or never reported", r.faultRows())
	return text.String()
}

func (r results) goalRows() (rows []string) {
	for _, g := range goals {
		ours, measured := r.value(figure{hail, g.metric, g.size})
		if !measured {
			continue
		}
		var others []string
		for _, peer := range peers {
			if theirs, measured := r.value(figure{peer, g.metric, g.size}); measured {
				others = append(others, fmt.Sprint(peer, " ", rounded(theirs)))
			}
		}
		ratio, bound, met := "", fmt.Sprint(g.most), "not measured"
		standing, measured := r.standing(g)
		if measured {
			met = verdict(standing, g.most)
		}
		if g.peer != "" {
			if bound = fmt.Sprint(g.most, " × ", g.peer); measured {
				ratio = rounded(standing)
			}
		}
		rows = append(rows, strings.Join([]string{g.heading(), rounded(ours), strings.Join(others, ", "), ratio, bound, met}, " | "))
	}
	return rows
}

func (r results) growthRows() (rows []string) {
	for _, g := range growths {
		small, _ := r.value(figure{hail, g.metric, g.size})
		if large, measured := r.value(figure{hail, g.metric, 10 * g.size}); measured {
			cells := []string{g.heading(), rounded(small), rounded(large), rounded(large / small), fmt.Sprint(mostGrowth), verdict(large/small, mostGrowth)}
			rows = append(rows, strings.Join(cells, " | "))
		}
	}
	return rows
}

func (r results) faultRows() (rows []string) {
	totals := map[name]float64{}
	for f := range r {
		if count, _ := r.value(f); f.metric == faults {
			totals[f.server] += count
		}
	}
	for _, server := range append([]name{hail}, peers...) {
		if total, measured := totals[server]; measured {
			rows = append(rows, fmt.Sprintf("%s | %.0f", server, total))
		}
	}
	return rows
}

func verdict(value, most float64) string {
	if value <= most {
		return "yes"
	}
	return "**no**"
}

// rounded gives three significant digits, or the whole number.
func rounded(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}

// chart draws each ratio to a peer as a bar on a logarithmic scale, with a mark at its goal.
func (r results) chart() string {
	const width, top, rowHeight, parity, perDecade = 860, 50, 26, 700, 150
	at := func(ratio float64) float64 { return parity + perDecade*math.Log10(min(max(ratio, 0.005), 5)) }
	var rows strings.Builder
	y := top
	for _, g := range goals {
		ratio, measured := r.standing(g)
		if !measured || g.peer == "" {
			continue
		}
		colour := "#2a7f62"
		if ratio > 1 {
			colour = "#b8651b"
		}
		fmt.Fprintf(&rows, `<text x="10" y="%d">%s, against %s</text>`+"\n", y+13, html.EscapeString(g.title), g.peer)
		fmt.Fprintf(&rows, `<rect x="%.0f" y="%d" width="%.0f" height="16" fill="%s"/>`+"\n", min(at(ratio), parity), y, math.Abs(at(ratio)-parity), colour)
		fmt.Fprintf(&rows, `<rect x="%.0f" y="%d" width="2" height="22"/>`+"\n", at(g.most)-1, y-3)
		fmt.Fprintf(&rows, `<text x="%d" y="%d" text-anchor="end">%.2g</text>`+"\n", width-10, y+13, ratio)
		y += rowHeight
	}
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13">`+"\n", width, y+4)
	fmt.Fprintln(&svg, `<rect width="100%" height="100%" fill="white"/>`)
	fmt.Fprintln(&svg, `<text x="10" y="18" font-weight="bold">hail's cost as a multiple of a peer's. Less is better, and a black mark is the goal.</text>`)
	for _, ratio := range []float64{0.01, 0.1, 1} {
		fmt.Fprintf(&svg, `<text x="%.0f" y="%d" text-anchor="middle">%g</text>`+"\n", at(ratio), top-12, ratio)
		fmt.Fprintf(&svg, `<path d="M%.0f %dV%d" stroke="#bbb"/>`+"\n", at(ratio), top-8, y-4)
	}
	return svg.String() + rows.String() + "</svg>\n"
}
