//! A chart in Braille dots, two by four to a character.

use super::chart::{Chart, Layer, Mark, Xy, clip, is_finite};
use super::scale::Scale;
use crate::api::report::layout::{BOLD, DIM, Style};
use crate::wording::shortened;

const COLOURS: [&str; 12] = ["36", "33", "35", "32", "31", "34", "96", "93", "95", "92", "91", "94"];
/// Without colour, lines of one chart are told apart by these, set along them.
const LETTERS: &str = "abcdefghijklmnopqrstuvwxyz";

#[derive(Clone, Copy, Default)]
struct Cell {
    dots: u8,
    symbol: Option<char>,
    colour: &'static str,
}

struct Canvas {
    cells: Vec<Cell>,
    size: [usize; 2],
}

impl Canvas {
    fn dot_at(&self, [x, y]: Xy) -> [usize; 2] {
        [
            (x * (2 * self.size[0] - 1) as f64).round() as usize,
            ((1.0 - y) * (4 * self.size[1] - 1) as f64).round() as usize,
        ]
    }

    fn put(&mut self, point: Xy, symbol: Option<char>, colour: &'static str) {
        const BITS: [[u8; 4]; 2] = [[0x01, 0x02, 0x04, 0x40], [0x08, 0x10, 0x20, 0x80]];
        if point.iter().all(|share| (0.0..=1.0).contains(share)) {
            let [x, y] = self.dot_at(point);
            let cell = &mut self.cells[y / 4 * self.size[0] + x / 2];
            // The background is dotted, so that it stays behind also without colour.
            if colour == DIM && (x + y) % 2 == 1 {
                return;
            }
            // The background gives way, so that it does not take the colour of what lies on it.
            if cell.colour == DIM && colour != DIM {
                cell.dots = 0;
            }
            cell.dots |= BITS[x % 2][y % 4];
            if symbol.is_some() || cell.symbol.is_none() {
                (cell.symbol, cell.colour) = (symbol, colour);
            }
        }
    }

    fn line(&mut self, points: &[Xy], colour: &'static str) {
        for [a, b] in points.windows(2).filter_map(|pair| clip(pair[0], pair[1])) {
            let (from, to) = (self.dot_at(a), self.dot_at(b));
            let steps = from[0].abs_diff(to[0]).max(from[1].abs_diff(to[1])).max(1);
            (0..=steps).for_each(|k| {
                self.put(
                    [0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * k as f64 / steps as f64),
                    None,
                    colour,
                )
            });
        }
    }
}

/// What marks the layer's points, if not a Braille dot.
fn symbol(layer: &Layer) -> Option<char> {
    match layer.mark {
        Mark::Points if layer.points.len() <= 120 => Some(if layer.colour == 0 { '•' } else { '+' }),
        Mark::Path if layer.points.len() <= 60 => Some('o'),
        Mark::Star => Some('*'),
        _ => None,
    }
}

pub fn draw(chart: &Chart, style: Style) -> String {
    let height = if chart.low { 6 } else { (style.width / 5).clamp(10, 20) };
    let vertical = Scale::new(chart, 1, height / 3 + 1);
    let margin = vertical.ticks.iter().map(|(_, label)| label.len()).max().unwrap_or(0).max(7);
    let width = style.width.min(140).saturating_sub(margin + 3).max(10);
    let horizontal = Scale::horizontal(chart, width);
    let mut canvas = Canvas { cells: vec![Cell::default(); width * height], size: [width, height] };
    let paths = chart.layers.iter().filter(|layer| layer.mark == Mark::Path).count();
    let is_curve = |layer: &&Layer| {
        (layer.mark == Mark::Line || (layer.mark == Mark::Path && paths > 1)) && !layer.label.is_empty()
    };
    let curves = chart.layers.iter().filter(is_curve).count();
    let mut letters = LETTERS.chars().cycle();
    let mut legend = Vec::new();
    // There is room for only every other level curve.
    let is_drawn = |&(k, layer): &(usize, &Layer)| match layer.mark {
        Mark::Level(_) => k % 2 == 0,
        mark => mark != Mark::Band,
    };
    for (_, layer) in chart.layers.iter().enumerate().filter(is_drawn) {
        let points: Vec<Xy> =
            layer
                .points
                .iter()
                .map(|&[x, y]| {
                    if is_finite(&[x, y]) { [horizontal.share(x), vertical.share(y)] } else { [f64::NAN; 2] }
                })
                .collect();
        let colour =
            if matches!(layer.mark, Mark::Level(_)) { DIM } else { COLOURS[layer.colour % COLOURS.len()] };
        let letter = (is_curve(&layer) && curves > 1 && (!style.colour || curves > 6))
            .then(|| letters.next())
            .flatten();
        if !matches!(layer.mark, Mark::Points | Mark::Star) {
            canvas.line(&points, colour);
        }
        if matches!(layer.mark, Mark::Points | Mark::Star) || (symbol(layer).is_some() && letter.is_none()) {
            points.iter().for_each(|&point| canvas.put(point, symbol(layer), colour));
        }
        points
            .iter()
            .rev()
            .step_by(points.len() / 4 + 1)
            .filter(|_| letter.is_some())
            .for_each(|&point| canvas.put(point, letter, colour));
        let key = letter
            .or(symbol(layer))
            .map_or(if layer.mark == Mark::Points { "⠪⠕" } else { "⠒⠒" }.into(), String::from);
        legend.extend((!layer.label.is_empty()).then(|| (key, colour, shortened(&layer.label, 30))));
    }
    let mut lines = vec![
        style.paint(BOLD, &shortened(&chart.title, style.width)),
        format!("{:margin$} {}", "", shortened(&chart.labels[1], width)),
    ];
    for (row, cells) in canvas.cells.chunks(width).enumerate() {
        let tick = vertical
            .ticks
            .iter()
            .find(|(share, _)| canvas.dot_at([0.0, share.clamp(0.0, 1.0)])[1] / 4 == row);
        let glyph = |cell: &Cell| {
            cell.symbol
                .or(char::from_u32(0x2800 + u32::from(cell.dots)).filter(|_| cell.dots > 0))
                .unwrap_or(' ')
        };
        let runs = cells.chunk_by(|a, b| a.colour == b.colour).map(|run| {
            match run.iter().map(glyph).collect::<String>() {
                text if run[0].colour.is_empty() => text,
                text => style.paint(run[0].colour, &text),
            }
        });
        lines.push(format!(
            "{:>margin$} {}{}",
            tick.map_or("", |tick| &tick.1),
            if tick.is_some() { '┤' } else { '│' },
            runs.collect::<String>()
        ));
    }
    let mut axis = vec!['─'; width];
    let mut labels = String::new();
    for (share, label) in &horizontal.ticks {
        let column = canvas.dot_at([share.clamp(0.0, 1.0), 0.0])[0] / 2;
        axis[column] = '┬';
        let start = (margin + 2 + column)
            .saturating_sub(label.len() / 2)
            .min((margin + 2 + width).saturating_sub(label.len()));
        if start > labels.len() {
            labels = format!("{labels:start$}{label}");
        }
    }
    lines.extend([
        format!("{:margin$} └{}", "", String::from_iter(axis)),
        labels,
        format!("{:margin$}  {:^width$}", "", shortened(&chart.labels[0], width)),
    ]);
    let mut room = 0;
    for (key, colour, label) in
        legend.into_iter().filter(|_| chart.layers.iter().filter(|layer| !layer.label.is_empty()).count() > 1)
    {
        let length = key.chars().count() + label.chars().count() + 4;
        if length > room {
            lines.push(" ".repeat(margin + 2));
            room = width;
        }
        room = room.saturating_sub(length);
        lines
            .last_mut()
            .into_iter()
            .for_each(|line| *line += &format!("{} {label}   ", style.paint(colour, &key)));
    }
    lines.iter().map(|line| line.trim_end().to_owned() + "\n").collect()
}
