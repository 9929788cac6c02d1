package main

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// A figure is a grid of log-log plots under one title and legend.
type figure struct {
	title, note string
	columns     int
	panels      []panel
}

type panel struct {
	title  string
	bytes  bool // the y axis counts bytes, not seconds
	curves []curve
}

func (p *panel) add(c curve) { p.curves = append(p.curves, c) }

type curve struct {
	label string
	style int
	x, y  []float64
}

// styles differ in marker as well as colour, for print and for colour-blind readers.
// The colours are mid-tones that stand out on both backgrounds.
var styles = [len(settings)]struct{ colour, marker, dash string }{
	{"#d55e00", circle, "none"},
	{"#cc79a7", square, "none"},
	{"#c99700", triangle, "none"},
	{"#2f81d6", diamond, "none"},
	{"#009e73", circle, "none"},
	{"#8b8b8b", cross, "none"},
	{"#9467d9", triangle, "5 3"},
	{"#27aecb", square, "5 3"},
}

const (
	circle   = "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0z"
	square   = "m-3-3h6v6h-6z"
	triangle = "m0-4.5l4 7.5h-8z"
	diamond  = "m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z"
	cross    = "m-1-4.5h2v3.5h3.5v2h-3.5v3.5h-2v-3.5h-3.5v-2h3.5z"
)

// A figure paints its own background, as a page's theme need not be the system's.
const styleSheet = `<style>
text{font:12px system-ui,sans-serif;fill:#1f2328}.title{font-size:15px;font-weight:600}.panel{font-size:13px;font-weight:600}
.soft{fill:#59636e}.paper{fill:#fff}.grid{stroke:#e1e4e8}.frame{stroke:#8c959f;fill:none}
@media(prefers-color-scheme:dark){text{fill:#e6edf3}.soft{fill:#9da7b3}.paper{fill:#0d1117}.grid{stroke:#262c36}.frame{stroke:#656c76}}
</style>`

const (
	width       = 880.0
	margin      = 16.0
	panelHeight = 300.0
	lineHeight  = 20.0
	legendSlots = 4
)

type canvas struct{ bytes.Buffer }

func (c *canvas) printf(format string, v ...any) { fmt.Fprintf(&c.Buffer, format+"\n", v...) }

func (c *canvas) text(x, y float64, class, anchor, s string) {
	c.printf(`<text x="%.1f" y="%.1f" class="%s" text-anchor="%s">%s</text>`, x, y, class, anchor, html.EscapeString(s))
}

func (c *canvas) line(style int, points [][2]float64, marked [][2]float64) {
	s := styles[style]
	var path, markers strings.Builder
	for _, p := range points {
		fmt.Fprintf(&path, "%.1f,%.1f ", p[0], p[1])
	}
	for _, p := range marked {
		fmt.Fprintf(&markers, "M%.1f %.1f%s", p[0], p[1], s.marker)
	}
	c.printf(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.8" stroke-dasharray="%s"/>`, strings.TrimSpace(path.String()), s.colour, s.dash)
	c.printf(`<path d="%s" fill="%s"/>`, markers.String(), s.colour)
}

func (f figure) svg() []byte {
	var legend []curve
	for _, p := range f.panels {
		for _, c := range p.curves {
			if !slices.ContainsFunc(legend, func(l curve) bool { return l.style == c.style }) {
				legend = append(legend, c)
			}
		}
	}
	rows := func(n, columns int) float64 { return float64((n + columns - 1) / columns) }
	top := 48 + lineHeight*rows(len(legend), legendSlots)
	height := top + panelHeight*rows(len(f.panels), f.columns) + 30

	c := new(canvas)
	c.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]g" height="%[2]g" viewBox="0 0 %[1]g %[2]g" role="img">`, width, height)
	c.printf("<title>%s</title>\n%s", html.EscapeString(f.title), styleSheet)
	c.printf(`<rect class="paper" width="%g" height="%g" rx="6"/>`, width, height)
	c.text(margin, 28, "title", "start", f.title)
	for i, l := range legend {
		x := margin + float64(i%legendSlots)*200
		y := 50 + float64(i/legendSlots)*lineHeight
		c.line(l.style, [][2]float64{{x, y}, {x + 28, y}}, [][2]float64{{x + 14, y}})
		c.text(x+34, y+4, "", "start", l.label)
	}
	panelWidth := (width - 2*margin) / float64(f.columns)
	for i, p := range f.panels {
		p.draw(c, margin+float64(i%f.columns)*panelWidth, top+float64(i/f.columns)*panelHeight, panelWidth)
	}
	c.text(margin, height-14, "soft", "start", f.note)
	c.printf("</svg>")
	return c.Bytes()
}

// An axis maps whole decades, from 10^low to 10^high, onto a span of the canvas.
type axis struct {
	low, high int
	from, to  float64
}

func newAxis(values []float64, from, to float64) axis {
	const slack = 1e-9 // a power of ten's logarithm may be off by a rounding
	low := int(math.Floor(math.Log10(slices.Min(values)) + slack))
	high := int(math.Ceil(math.Log10(slices.Max(values)) - slack))
	return axis{low: low, high: max(low+1, high), from: from, to: to}
}

func (a axis) at(value float64) float64 {
	return a.from + (a.to-a.from)*(math.Log10(value)-float64(a.low))/float64(a.high-a.low)
}

// ticks returns each decade and, where those are few, its double and fivefold.
func (a axis) ticks(fine bool) (values []float64) {
	for power := a.low; power < a.high; power++ {
		values = append(values, math.Pow10(power))
		if fine && a.high-a.low <= 2 {
			values = append(values, 2*math.Pow10(power), 5*math.Pow10(power))
		}
	}
	return append(values, math.Pow10(a.high))
}

// formatScaled writes value in the largest of the units that it reaches. The first is worth
// smallest, and each further one a thousand times more.
func formatScaled(value, smallest float64, units ...string) string {
	value /= smallest
	for value > 999.5 && len(units) > 1 {
		units = units[1:]
		value /= 1000
	}
	return fmt.Sprintf("%.4g%s", value, units[0])
}

func (p panel) draw(c *canvas, left, top, width float64) {
	var xs, ys []float64
	for _, curve := range p.curves {
		xs = append(xs, curve.x...)
		ys = append(ys, curve.y...)
	}
	x := newAxis(xs, left+52, left+width-18)
	y := newAxis(ys, top+panelHeight-44, top+28)
	c.text(left, top+14, "panel", "start", p.title)
	for _, tick := range x.ticks(false) {
		c.printf(`<path class="grid" d="M%.1f %.1fV%.1f"/>`, x.at(tick), y.from, y.to)
		c.text(x.at(tick), y.from+17, "soft", "middle", formatScaled(tick, 1, "", "k", "M"))
	}
	for _, tick := range y.ticks(true) {
		label := formatScaled(tick, 1e-6, " µs", " ms", " s")
		if p.bytes {
			label = formatScaled(tick, 1, " B", " kB", " MB")
		}
		c.printf(`<path class="grid" d="M%.1f %.1fH%.1f"/>`, x.from, y.at(tick), x.to)
		c.text(x.from-7, y.at(tick)+4, "soft", "end", label)
	}
	c.printf(`<path class="frame" d="M%.1f %.1fV%.1fH%.1f"/>`, x.from, y.to, y.from, x.to)
	c.text((x.from+x.to)/2, y.from+33, "soft", "middle", "keys")
	for _, curve := range p.curves {
		points := make([][2]float64, len(curve.x))
		for i := range points {
			points[i] = [2]float64{x.at(curve.x[i]), y.at(curve.y[i])}
		}
		c.line(curve.style, points, points)
	}
}
