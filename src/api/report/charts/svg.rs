//! A figure as SVG.

use super::chart::{Chart, Figure, Layer, Mark, Spacing, Xy, clip, is_finite, padded};
use super::contour::Field;
use super::scale::Scale;
use super::thin;
use crate::wording::shortened;

/// The first six are from Okabe and Ito's palette for colour-blind readers. Later layers repeat them dashed.
const COLOURS: [&str; 9] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#7b3294", "#8c6d31"];
const WIDTH: f64 = 760.0;
/// The mean width of a character.
const LETTER: f64 = 7.2;

/// Text that stays text, in an element or an attribute.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn text([x, y]: Xy, anchor: &str, extra: &str, content: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{extra}>{}</text>", escape(content))
}

/// With true minus signs.
fn number(label: &str) -> String {
    if label.parse::<f64>().is_ok() { label.replace('-', "−") } else { label.into() }
}

/// Where a chart's points go, in pixels.
#[derive(Clone, Copy)]
struct Frame {
    left: f64,
    top: f64,
    width: f64,
    height: f64,
}

impl Frame {
    fn pixel(&self, [x, y]: Xy) -> Xy {
        [self.left + x * self.width, self.top + (1.0 - y) * self.height]
    }

    /// The stretches of a line that lie within the frame.
    fn stretches(&self, shares: &[Xy]) -> Vec<Vec<Xy>> {
        let mut stretches: Vec<Vec<Xy>> = Vec::new();
        for [a, b] in shares.windows(2).filter_map(|pair| clip(pair[0], pair[1])) {
            let (a, b) = (self.pixel(a), self.pixel(b));
            let goes_on = |end: &Xy| (end[0] - a[0]).hypot(end[1] - a[1]) < 1e-6;
            match stretches.last_mut().filter(|last| last.last().is_some_and(goes_on)) {
                Some(last) => last.push(b),
                None => stretches.push(vec![a, b]),
            }
        }
        stretches
    }

    /// The elements for a layer whose points are shares of the frame.
    fn marks(&self, layer: &Layer, shares: &[Xy]) -> String {
        let colour = COLOURS[layer.colour % COLOURS.len()];
        let line = |style: String| {
            format!("<path d=\"{}\" fill=\"none\" {style}/>", path(self.stretches(shares), ""))
        };
        let dash = if layer.colour >= COLOURS.len() { " stroke-dasharray=\"6 3\"" } else { "" };
        let solid =
            || line(format!("stroke=\"{colour}\" stroke-width=\"1.8\" stroke-linejoin=\"round\"{dash}"));
        let visible = || {
            let within = shares.iter().filter(|share| share.iter().all(|value| (0.0..=1.0).contains(value)));
            within.map(|&share| pair(self.pixel(share)))
        };
        // A stroke of no length with round ends is a dot, in a third of the bytes of a circle.
        let dots = |size: f64, opacity: f64| {
            let path: String = visible().map(|at| format!("M{at}h0")).collect();
            format!(
                "<path d=\"{path}\" stroke=\"{colour}\" stroke-width=\"{size}\" stroke-linecap=\"round\" opacity=\"{opacity}\"/>"
            )
        };
        let filled = |colour: &str| {
            let inside = |share: &Xy| self.pixel(share.map(|value| value.clamp(0.0, 1.0)));
            let outlines =
                shares.split(|share| !is_finite(share)).map(|own| own.iter().map(inside).collect());
            let path = path(outlines.collect(), "Z");
            format!("<path d=\"{path}\" fill=\"{colour}\" fill-rule=\"evenodd\" opacity=\"0.2\"/>")
        };
        match layer.mark {
            Mark::Line => solid(),
            Mark::Guide => line("stroke=\"#666\" stroke-dasharray=\"4 3\"".into()),
            Mark::Level(height) => line(format!("stroke=\"hsl(215,25%,{:.0}%)\"", 42.0 + 32.0 * height)),
            Mark::Bars => line(format!("stroke=\"{colour}\" stroke-width=\"1.2\" opacity=\"0.75\"")),
            Mark::Points if shares.len() > 400 => dots(2.6, 0.55),
            Mark::Points if shares.len() > 80 || self.width < WIDTH / 2.0 && self.height > 20.0 => {
                dots(4.5, 0.85)
            }
            Mark::Points => dots(6.0, 0.85),
            Mark::Path if shares.len() > 100 => solid(),
            Mark::Path => solid() + &dots(5.0, 1.0),
            Mark::Band => filled(colour),
            Mark::Shade => filled("#666"),
            Mark::Star => {
                const STAR: &str = "m0-9l2.4 6 6.2.2-4.8 4 1.6 6.2-5.4-3.6-5.4 3.6 1.6-6.2-4.8-4 6.2-.2z";
                visible()
                    .map(|at| format!("<path d=\"M{at}{STAR}\" fill=\"#111\" stroke=\"#fff\"/>"))
                    .collect()
            }
        }
    }

    /// A level's label, on its longest curve and as far as can be from the edges and what is `taken`.
    fn level_label(&self, label: &str, shares: &[Xy], taken: &mut Vec<Xy>) -> Option<String> {
        const LEAST_ROOM: f64 = 14.0;
        const AMPLE_ROOM: f64 = 60.0;
        let half = 0.4 * LETTER * label.chars().count() as f64;
        let room = |&[x, y]: &Xy| {
            let to_sides = (x - self.left).min(self.left + self.width - x) - half;
            let to_edges = to_sides.min(y - self.top).min(self.top + self.height - y);
            let to_others = taken.iter().map(|at| ((at[0] - x).abs() - 2.0 * half).max((at[1] - y).abs()));
            to_others.fold((1.5 * to_edges).min(AMPLE_ROOM), f64::min)
        };
        let longest = self.stretches(shares).into_iter().max_by_key(Vec::len)?;
        let best = longest.into_iter().max_by(|a, b| room(a).total_cmp(&room(b)));
        let [x, y] = best.filter(|best| room(best) > LEAST_ROOM)?;
        taken.push([x, y]);
        let halo =
            " font-size=\"11\" fill=\"#455\" stroke=\"#fff\" stroke-width=\"4\" paint-order=\"stroke\"";
        Some(text([x, y + 4.0], "middle", halo, &number(label)))
    }

    /// The cells, a path for each shade, and a scale of the shades at the right.
    fn heat(&self, field: &Field) -> String {
        const SHADES: usize = 64;
        let range @ [low, high] = padded(field.values.iter().copied(), 0.0);
        let [columns, rows] = field.axes.each_ref().map(Vec::len);
        let shade_of =
            |value: &f64| (((value - low) / (high - low) * SHADES as f64) as usize).min(SHADES - 1);
        let mut paths = vec![String::new(); SHADES];
        for (row, values) in field.values.chunks(columns).enumerate() {
            let mut column = 0;
            for run in values.chunk_by(|a, b| shade_of(a) == shade_of(b)) {
                paths[shade_of(&run[0])] += &format!("M{column} {}h{1}v1h-{1}z", rows - 1 - row, run.len());
                column += run.len();
            }
        }
        let filled = |shade: usize, path: &str| {
            format!("<path d=\"{path}\" fill=\"{}\"/>", viridis((shade as f64 + 0.5) / SHADES as f64))
        };
        let scaled = |left: f64, [x, y]: Xy, body: String| {
            format!(
                "<g transform=\"translate({left} {}) scale({x} {y})\" shape-rendering=\"crispEdges\">{body}</g>",
                self.top
            )
        };
        let cells = paths.iter().enumerate().map(|(shade, path)| filled(shade, path)).collect();
        let bar =
            (0..SHADES).map(|shade| filled(shade, &format!("M0 {}h1v1h-1z", SHADES - 1 - shade))).collect();
        let right = self.left + self.width;
        let label = |(share, label): (f64, String)| {
            text([right + 30.0, self.pixel([0.0, share])[1] + 4.0], "start", "", &number(&label))
        };
        scaled(self.left, [self.width / columns as f64, self.height / rows as f64], cells)
            + &scaled(right + 10.0, [14.0, self.height / SHADES as f64], bar)
            + &Scale::over(range, &Spacing::Even, 6).ticks.into_iter().map(label).collect::<String>()
    }

    fn chart(&self, chart: &Chart, margin: f64, labels_below: bool) -> String {
        let Self { left, top, width, height } = *self;
        let (horizontal, vertical) =
            (Scale::horizontal(chart, (width / LETTER) as usize), vertical(chart, height));
        let (bottom, mut body) = (top + height, String::new());
        let rule = |grid: String, tick: String| {
            format!("<path d=\"{grid}\" stroke=\"#eee\"/><path d=\"{tick}\" stroke=\"#555\"/>")
        };
        for (share, label) in &horizontal.ticks {
            let [x, _] = self.pixel([*share, 0.0]);
            body += &rule(format!("M{x:.1} {top}V{bottom}"), format!("M{x:.1} {bottom}v4"));
            body.extend(labels_below.then(|| text([x, bottom + 19.0], "middle", "", &number(label))));
        }
        for (share, label) in &vertical.ticks {
            let [_, y] = self.pixel([0.0, *share]);
            body += &rule(format!("M{left:.1} {y:.1}h{width:.1}"), format!("M{left:.1} {y:.1}h-4"));
            body += &text([left - 7.0, y + 4.0], "end", "", &number(label));
        }
        body.extend(chart.heat.iter().map(|field| self.heat(field)));
        let shares = |layer: &Layer| -> Vec<Xy> {
            layer.points.iter().map(|&[x, y]| [horizontal.share(x), vertical.share(y)]).collect()
        };
        body.extend(chart.layers.iter().map(|layer| self.marks(layer, &shares(layer))));
        let stops = chart.layers.iter().filter(|layer| matches!(layer.mark, Mark::Star | Mark::Path));
        let mut taken: Vec<Xy> =
            stops.flat_map(|layer| shares(layer).into_iter().take(40)).map(|own| self.pixel(own)).collect();
        let levels = chart.layers.iter().filter(|layer| matches!(layer.mark, Mark::Level(_)));
        body.extend(levels.filter_map(|layer| self.level_label(&layer.label, &shares(layer), &mut taken)));
        body += &format!(
            "<rect x=\"{left:.1}\" y=\"{top}\" width=\"{width:.1}\" height=\"{height}\" fill=\"none\" stroke=\"#555\"/>"
        );
        let fitted = |label: &str, room: f64| shortened(label, (room / LETTER) as usize + 3);
        let middle = left + width / 2.0;
        body.extend(
            labels_below
                .then(|| text([middle, bottom + 38.0], "middle", "", &fitted(&chart.axes[0].label, width))),
        );
        body += &text([middle, top - 7.0], "middle", " font-weight=\"600\"", &fitted(&chart.title, width));
        let beside = [-top - height / 2.0, left - margin + 16.0];
        body + &text(
            beside,
            "middle",
            " transform=\"rotate(-90)\"",
            &fitted(&chart.axes[1].label, height + 30.0),
        )
    }
}

fn vertical(chart: &Chart, height: f64) -> Scale {
    Scale::new(chart, 1, (height / 40.0) as usize + 2)
}

fn pair([x, y]: Xy) -> String {
    format!("{x:.1} {y:.1}")
}

fn path(stretches: Vec<Vec<Xy>>, end: &str) -> String {
    /// In pixels.
    const TOLERANCE: f64 = 0.08;
    let written = |points: &Vec<Xy>| {
        format!(
            "M{}{end}",
            thin::outline(points, TOLERANCE).into_iter().map(pair).collect::<Vec<_>>().join("L")
        )
    };
    stretches.iter().filter(|points| !points.is_empty()).map(written).collect()
}

/// Between five colours of van der Walt and Smith's map, which is even in lightness.
fn viridis(share: f64) -> String {
    const STOPS: [[f64; 3]; 5] = [
        [68.0, 1.0, 84.0],
        [59.0, 82.0, 139.0],
        [33.0, 145.0, 140.0],
        [94.0, 201.0, 98.0],
        [253.0, 231.0, 37.0],
    ];
    let (stop, part) = ((4.0 * share) as usize, (4.0 * share).fract());
    let [red, green, blue] =
        [0, 1, 2].map(|k| (STOPS[stop][k] * (1.0 - part) + STOPS[stop + 1][k] * part) as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// Its elements, and its height.
fn legend(figure: &Figure, left: f64) -> (String, f64) {
    let (mut body, mut x, mut y) = (String::new(), f64::INFINITY, 0.0);
    for layer in figure.legend() {
        let label = shortened(&layer.label, 40);
        let length = 44.0 + LETTER * label.chars().count() as f64;
        if x + length > WIDTH + 10.0 {
            (x, y) = (left, y + 20.0);
        }
        let sample: &[Xy] = match layer.mark {
            Mark::Points | Mark::Star => &[[0.7, 0.5]],
            Mark::Band | Mark::Shade => &[[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]],
            _ => &[[0.0, 0.5], [1.0, 0.5]],
        };
        body += &Frame { left: x, top: y - 14.0, width: 22.0, height: 11.0 }.marks(layer, sample);
        body += &text([x + 28.0, y - 4.0], "start", "", &label);
        x += length;
    }
    (body, y)
}

/// `attributes` go on the outermost element.
fn draw(figure: &Figure, attributes: impl Fn(f64) -> String) -> String {
    let (columns, full_height) = match figure.charts.len() {
        _ if !figure.has_panels() => (1, 350.0),
        2 | 4 => (2, 210.0),
        _ => (3, 150.0),
    };
    let height_of = |chart: &Chart| match &chart.axes[1].spacing {
        _ if chart.is_strip => 100.0,
        Spacing::Names(names) => (18.0 * names.len() as f64).clamp(90.0, 500.0),
        _ if chart.heat.is_some() && columns == 1 => 460.0,
        _ => full_height,
    };
    let margin_of = |chart: &Chart| {
        let label = if chart.axes[1].label.is_empty() { 12.0 } else { 34.0 };
        label + LETTER * vertical(chart, height_of(chart)).widest() as f64
    };
    let margin = figure.charts.iter().map(margin_of).fold(0.0, f64::max);
    let (mut body, mut top) = legend(figure, margin);
    for (k, row) in figure.charts.chunks(columns).enumerate() {
        let has_strip = figure.charts.get(k + 1).is_some_and(|next| next.is_strip);
        top += if row.iter().any(|chart| !chart.title.is_empty()) { 24.0 } else { 10.0 };
        let cell = (WIDTH - 8.0) / columns as f64;
        for (column, chart) in row.iter().enumerate() {
            let width = cell - margin - if chart.heat.is_some() { 80.0 } else { 12.0 };
            let frame = Frame { left: column as f64 * cell + margin, top, width, height: height_of(chart) };
            body += &frame.chart(chart, margin, !has_strip);
        }
        top += row.iter().map(height_of).fold(0.0, f64::max) + if has_strip { 4.0 } else { 48.0 };
    }
    format!(
        "<svg{} viewBox=\"0 0 {WIDTH} {top}\" role=\"img\" aria-label=\"{}\" font-family=\"Helvetica,Arial,sans-serif\" \
         font-size=\"13\" fill=\"#1c1c1c\"><rect width=\"{WIDTH}\" height=\"{top}\" fill=\"#fff\"/>{body}</svg>",
        attributes(top),
        escape(&figure.title)
    )
}

/// For a page.
pub fn inline(figure: &Figure) -> String {
    draw(figure, |_| String::new())
}

/// A file of its own.
pub fn standalone(figure: &Figure) -> String {
    draw(figure, |height| {
        format!(" xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\"")
    }) + "\n"
}
