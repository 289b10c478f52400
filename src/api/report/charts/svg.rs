//! A chart as inline SVG.

use std::fmt::Write as _;

use super::chart::{Chart, Layer, Mark, Xy, clip, is_finite};
use super::scale::Scale;
use crate::wording::shortened;

/// The first six are from Okabe and Ito's palette for colour-blind readers. Later layers repeat them dashed.
const COLOURS: [&str; 9] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#7b3294", "#8c6d31"];
const WIDTH: f64 = 760.0;
const LEFT: f64 = 84.0;
const RIGHT: f64 = 24.0;
const TOP: f64 = 12.0;

/// Text that stays text, in an element or an attribute.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn stroke(layer: &Layer) -> String {
    let dash = if layer.colour >= COLOURS.len() { " stroke-dasharray=\"6 3\"" } else { "" };
    format!(
        "fill=\"none\" stroke=\"{}\" stroke-width=\"1.8\" stroke-linejoin=\"round\"{dash}",
        COLOURS[layer.colour % COLOURS.len()]
    )
}

/// The elements for a layer whose points are shares of the frame, which `pixel` places.
fn marks(layer: &Layer, shares: &[Xy], pixel: &dyn Fn(Xy) -> Xy) -> String {
    let colour = COLOURS[layer.colour % COLOURS.len()];
    let at = |share: Xy| pixel(share).map(|value| format!("{value:.1}")).join(" ");
    let mut line = String::new();
    let mut pen = None;
    for [a, b] in shares.windows(2).filter_map(|pair| clip(pair[0], pair[1])).map(|ends| ends.map(at)) {
        if pen.as_ref() != Some(&a) {
            let _ = write!(line, "M{a}");
        }
        if a != b {
            let _ = write!(line, "L{b}");
        }
        pen = Some(b);
    }
    // A stroke of no length with round ends is a dot, in a third of the bytes of a circle.
    let dots = |size: f64, opacity: f64| {
        let visible = shares.iter().filter(|share| share.iter().all(|value| (0.0..=1.0).contains(value)));
        let path: String = visible.map(|&share| format!("M{}h0", at(share))).collect();
        format!(
            "<path d=\"{path}\" stroke=\"{colour}\" stroke-width=\"{size}\" stroke-linecap=\"round\" opacity=\"{opacity}\"/>"
        )
    };
    match layer.mark {
        Mark::Line => format!("<path d=\"{line}\" {}/>", stroke(layer)),
        Mark::Level(height) => {
            format!("<path d=\"{line}\" fill=\"none\" stroke=\"hsl(215,25%,{:.0}%)\"/>", 42.0 + 40.0 * height)
        }
        Mark::Points if layer.points.len() > 400 => dots(2.6, 0.55),
        Mark::Points => dots(6.0, 0.85),
        Mark::Path => format!(
            "<path d=\"{line}\" {}/>{}",
            stroke(layer),
            if shares.len() <= 100 { dots(5.0, 1.0) } else { String::new() }
        ),
        Mark::Band => {
            let outline: Vec<String> = shares
                .iter()
                .filter(|share| is_finite(share))
                .map(|share| at(share.map(|value| value.clamp(0.0, 1.0))))
                .collect();
            format!("<path d=\"M{}Z\" fill=\"{colour}\" opacity=\"0.22\"/>", outline.join("L"))
        }
        Mark::Star => {
            let star = |&share: &Xy| {
                format!(
                    "<path d=\"M{}m0-9l2.4 6 6.2.2-4.8 4 1.6 6.2-5.4-3.6-5.4 3.6 1.6-6.2-4.8-4 6.2-.2z\" fill=\"#111\" stroke=\"#fff\"/>",
                    at(share)
                )
            };
            shares
                .iter()
                .filter(|share| share.iter().all(|value| (0.0..=1.0).contains(value)))
                .map(star)
                .collect()
        }
    }
}

pub fn draw(chart: &Chart) -> String {
    let width = WIDTH - LEFT - RIGHT;
    let height = if chart.low { 130.0 } else { 360.0 };
    let horizontal = Scale::horizontal(chart, 85);
    let vertical = Scale::new(chart, 1, if chart.low { 5 } else { 8 });
    let pixel = |[x, y]: Xy| [LEFT + x * width, TOP + (1.0 - y) * height];
    let bottom = TOP + height;
    let mut body = String::new();
    let text = |body: &mut String, [x, y]: Xy, anchor: &str, extra: &str, content: &str| {
        let _ = write!(
            body,
            "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{extra}>{}</text>",
            escape(content)
        );
    };
    for (share, label) in &horizontal.ticks {
        let [x, _] = pixel([*share, 0.0]);
        let _ = write!(
            body,
            "<path d=\"M{x:.1} {TOP}V{bottom}\" stroke=\"#eee\"/><path d=\"M{x:.1} {bottom}v5\" stroke=\"#555\"/>"
        );
        text(&mut body, [x, bottom + 19.0], "middle", "", &label.replace('-', "−"));
    }
    for (share, label) in &vertical.ticks {
        let [_, y] = pixel([0.0, *share]);
        let _ = write!(
            body,
            "<path d=\"M{LEFT} {y:.1}h{width}\" stroke=\"#eee\"/><path d=\"M{LEFT} {y:.1}h-5\" stroke=\"#555\"/>"
        );
        text(&mut body, [LEFT - 8.0, y + 4.0], "end", "", &label.replace('-', "−"));
    }
    for layer in &chart.layers {
        body += &marks(
            layer,
            &layer.points.iter().map(|&[x, y]| [horizontal.share(x), vertical.share(y)]).collect::<Vec<_>>(),
            &pixel,
        );
    }
    let _ = write!(
        body,
        "<rect x=\"{LEFT}\" y=\"{TOP}\" width=\"{width}\" height=\"{height}\" fill=\"none\" stroke=\"#555\"/>"
    );
    text(&mut body, [LEFT + width / 2.0, bottom + 39.0], "middle", "", &shortened(&chart.labels[0], 80));
    text(
        &mut body,
        [-TOP - height / 2.0, 14.0],
        "middle",
        " transform=\"rotate(-90)\"",
        &shortened(&chart.labels[1], height as usize / 7),
    );
    let (mut x, mut y) = (LEFT, bottom + 44.0);
    let labelled: Vec<&Layer> = chart.layers.iter().filter(|layer| !layer.label.is_empty()).collect();
    for (k, layer) in labelled.iter().enumerate().filter(|_| labelled.len() > 1) {
        let label = shortened(&layer.label, 40);
        let length = 48.0 + 7.0 * label.chars().count() as f64;
        if k == 0 || x + length > WIDTH {
            (x, y) = (LEFT, y + 20.0);
        }
        let sample: &[Xy] = match layer.mark {
            Mark::Points | Mark::Star => &[[0.5, 0.5]],
            Mark::Band => &[[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]],
            _ => &[[0.0, 0.5], [1.0, 0.5]],
        };
        body += &marks(&Layer::new(layer.mark, layer.colour, "", Vec::new()), sample, &|[u, v]| {
            [x + 22.0 * u, y - 10.0 + 11.0 * v]
        });
        text(&mut body, [x + 28.0, y], "start", "", &label);
        x += length;
    }
    format!(
        "<svg viewBox=\"0 0 {WIDTH} {}\" role=\"img\" aria-label=\"{}\">{body}</svg>",
        y + 10.0,
        escape(&chart.title)
    )
}
