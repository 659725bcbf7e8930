// Command figures draws the pictures in docs: the paper's four figures, from our
// own runs, the guide's fleet, and the speed table of docs/performance.md. From the root, run
//
//	go run -C bench/figures .
package main

import (
	"errors"
	"flag"
	"image/color"
	"log"
	"os"
	"path/filepath"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

func main() {
	out := flag.String("out", "../../docs/figures", "`folder` for the pictures")
	flag.Parse()
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	if err := errors.Join(os.MkdirAll(*out, 0o777), drawPaper(*out), drawFleet(*out, "../../samples/heaters.json"), drawSpeed(*out, "../../docs/performance.md")); err != nil {
		log.Fatal(err)
	}
}

// palette stays distinct under the common kinds of colour blindness.
var palette = []color.Color{color.RGBA{0, 114, 178, 255}, color.RGBA{213, 94, 0, 255}, color.RGBA{0, 158, 115, 255}}

var dashed = []vg.Length{5, 3}

func newPanel(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text, p.Legend.Top = title, x, y, true
	p.Legend.Padding = 2
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{230}, color.Gray{230}
	p.Add(grid)
	return p
}

func ticks(values ...float64) (all plot.ConstantTicks) {
	for _, v := range values {
		all = append(all, plot.Tick{Value: v, Label: strconv.FormatFloat(v, 'g', -1, 64)})
	}
	return all
}

// addLine leaves a line without a name out of the legend.
func addLine(p *plot.Plot, name string, points plotter.XYs, style draw.LineStyle) {
	line := &plotter.Line{XYs: points, LineStyle: style}
	p.Add(line)
	if name != "" {
		p.Legend.Add(name, line)
	}
}

// save writes panels side by side.
func save(folder, name string, panels ...*plot.Plot) error {
	image := vgimg.NewWith(vgimg.UseWH(10*vg.Inch, 3.6*vg.Inch), vgimg.UseDPI(110))
	tiles := draw.Tiles{Rows: 1, Cols: len(panels), PadX: 24, PadTop: 6, PadBottom: 6, PadLeft: 6, PadRight: 12}
	for i, canvas := range plot.Align([][]*plot.Plot{panels}, tiles, draw.New(image))[0] {
		panels[i].Draw(canvas)
	}
	file, err := os.Create(filepath.Join(folder, name+".png"))
	if err != nil {
		return err
	}
	_, err = vgimg.PngCanvas{Canvas: image}.WriteTo(file)
	return errors.Join(err, file.Close())
}
