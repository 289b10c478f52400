//! A figure in Braille dots, two by four to a character.

use super::chart::{Chart, Figure, Layer, Mark, Spacing, Xy, clip, is_finite, padded};
use super::contour::Field;
use super::scale::Scale;
use crate::api::report::layout::{BOLD, DIM, Style, visible_width};
use crate::api::report::number::significant;
use crate::wording::shortened;

const COLOURS: [&str; 12] = ["36", "33", "35", "32", "31", "34", "96", "93", "95", "92", "91", "94"];
const SYMBOLS: [char; 8] = ['•', '+', 'x', 'o', '#', '@', '%', '&'];
const SHADES: [char; 5] = [' ', '░', '▒', '▓', '█'];
/// Without colour, lines of one chart are told apart by these, set along them.
const LETTERS: &str = "abcdefghijklmnopqrstuvwxyz";
const MOST_PANELS: usize = 6;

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
            if colour == DIM && ((x + y) % 2 == 1 || !["", DIM].contains(&cell.colour)) {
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
            for k in 0..=steps {
                self.put(
                    [0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * k as f64 / steps as f64),
                    None,
                    colour,
                );
            }
        }
    }

    /// Writes a label on a curve, where it hides nothing but background.
    fn label(&mut self, points: &[Xy], label: &str) {
        let length = label.chars().count();
        let cells_at = |point: &Xy| {
            let [x, y] = self.dot_at(*point);
            let first = y / 4 * self.size[0] + (x / 2).checked_sub(length / 2 + 1)?;
            let is_free = |cell: &Cell| cell.symbol.is_none() && ["", DIM].contains(&cell.colour);
            (x / 2 + length < self.size[0] && self.cells[first..first + length + 2].iter().all(is_free))
                .then_some(first + 1)
        };
        let inside = points.iter().filter(|point| point.iter().all(|share| (0.05..0.95).contains(share)));
        if let Some(first) = inside.clone().skip(inside.count() / 3).find_map(cells_at) {
            for (cell, letter) in self.cells[first..].iter_mut().zip(label.chars()) {
                *cell = Cell { dots: 0, symbol: Some(letter), colour: DIM };
            }
        }
    }

    /// Fills every cell with a shade, and says what the shades mean.
    fn heat(&mut self, field: &Field) -> String {
        let [low, high] = padded(field.values.iter().copied(), 0.0);
        let ([width, height], [columns, rows]) = (self.size, field.axes.each_ref().map(Vec::len));
        let nearest = |k: usize, of: usize, len: usize| (2 * k + 1) * len / (2 * of);
        for (k, cell) in self.cells.iter_mut().enumerate() {
            let (row, column) =
                (nearest(height - 1 - k / width, height, rows), nearest(k % width, width, columns));
            let share = (field.values[row * columns + column] - low) / (high - low);
            cell.symbol = Some(SHADES[((share * SHADES.len() as f64) as usize).min(SHADES.len() - 1)]);
        }
        let scale: String = SHADES.iter().flat_map(|&shade| [shade; 2]).collect();
        format!("{} │{scale}│ {}", significant(low, 4), significant(high, 4))
    }

    fn rows(&self, style: Style) -> impl Iterator<Item = String> {
        let glyph = |cell: &Cell| {
            let dots = char::from_u32(0x2800 + u32::from(cell.dots)).filter(|_| cell.dots > 0);
            cell.symbol.or(dots).unwrap_or(' ')
        };
        let painted = move |run: &[Cell]| match run.iter().map(glyph).collect::<String>() {
            text if run[0].colour.is_empty() => text,
            text => style.paint(run[0].colour, &text),
        };
        self.cells
            .chunks(self.size[0])
            .map(move |row| row.chunk_by(|a, b| a.colour == b.colour).map(painted).collect())
    }
}

/// How the layers of one figure are told apart.
struct Pens<'a> {
    /// The labels of the curves that carry a letter.
    lettered: Vec<&'a str>,
}

impl<'a> Pens<'a> {
    fn new(figure: &'a Figure, style: Style) -> Self {
        let curves =
            figure.legend().into_iter().filter(|layer| matches!(layer.mark, Mark::Line | Mark::Path));
        let labels: Vec<&str> = curves.map(|layer| layer.label.as_str()).collect();
        let needs_letters = labels.len() > 2 || (labels.len() == 2 && figure.legend().len() == 2);
        Self {
            lettered: if needs_letters && (!style.colour || labels.len() > 6) { labels } else { Vec::new() },
        }
    }

    fn letter(&self, layer: &Layer) -> Option<char> {
        LETTERS.chars().cycle().nth(self.lettered.iter().position(|label| *label == layer.label)?)
    }

    /// What marks the layer's points, if not a Braille dot.
    fn symbol(&self, layer: &Layer) -> Option<char> {
        match layer.mark {
            Mark::Points if layer.points.len() <= 125 => Some(SYMBOLS[layer.colour % SYMBOLS.len()]),
            Mark::Path if layer.points.len() <= 60 && self.lettered.is_empty() => Some('o'),
            Mark::Star => Some('*'),
            _ => None,
        }
    }

    fn colour(layer: &Layer) -> &'static str {
        match layer.mark {
            Mark::Level(_) | Mark::Guide => DIM,
            _ => COLOURS[layer.colour % COLOURS.len()],
        }
    }

    fn draw(&self, layer: &Layer, points: &[Xy], canvas: &mut Canvas) {
        let (colour, symbol) = (Self::colour(layer), self.symbol(layer));
        if !matches!(layer.mark, Mark::Points | Mark::Star) {
            canvas.line(points, colour);
        }
        if layer.mark == Mark::Points || symbol.is_some() {
            points.iter().for_each(|&point| canvas.put(point, symbol, colour));
        }
        if let letter @ Some(_) = self.letter(layer) {
            points
                .iter()
                .rev()
                .step_by(points.len() / 4 + 1)
                .for_each(|&point| canvas.put(point, letter, colour));
        }
    }

    fn key(&self, layer: &Layer, style: Style) -> String {
        let plain = match layer.mark {
            Mark::Points => "⠪⠕",
            Mark::Guide => "⠂⠂",
            _ => "⠒⠒",
        };
        let key = self.letter(layer).or(self.symbol(layer)).map_or(plain.into(), String::from);
        format!("{} {}", style.paint(Self::colour(layer), &key), shortened(&layer.label, 30))
    }
}

/// There is no room for what is filled, for many bars, or for more than every other level.
fn is_drawn(position: usize, layer: &Layer) -> bool {
    match layer.mark {
        Mark::Band | Mark::Shade => false,
        Mark::Bars => layer.points.len() <= 3 * 30,
        Mark::Level(_) => position.is_multiple_of(2),
        _ => true,
    }
}

fn chart_lines(chart: &Chart, pens: &Pens, full_height: usize, style: Style) -> Vec<String> {
    let height = match &chart.axes[1].spacing {
        Spacing::Names(names) => names.len().clamp(2, 40),
        _ => {
            if chart.is_strip {
                6
            } else {
                full_height
            }
        }
    };
    let vertical = Scale::new(chart, 1, height / 3 + 2);
    let margin = vertical.widest().max(7);
    let width = style.width.saturating_sub(margin + 3).max(10);
    let horizontal = Scale::horizontal(chart, width);
    let mut canvas = Canvas { cells: vec![Cell::default(); width * height], size: [width, height] };
    let shades = chart.heat.as_ref().map(|field| canvas.heat(field));
    let shares = |layer: &Layer| -> Vec<Xy> {
        let share = |point: &Xy| {
            if is_finite(point) { [horizontal.share(point[0]), vertical.share(point[1])] } else { *point }
        };
        layer.points.iter().map(share).collect()
    };
    let drawn =
        || chart.layers.iter().enumerate().filter(|&(k, layer)| is_drawn(k, layer)).map(|(_, layer)| layer);
    drawn().for_each(|layer| pens.draw(layer, &shares(layer), &mut canvas));
    drawn()
        .filter(|layer| matches!(layer.mark, Mark::Level(_)))
        .for_each(|layer| canvas.label(&shares(layer), &layer.label));
    let heading = [&chart.title, &chart.axes[1].label].into_iter().filter(|text| !text.is_empty());
    let heading = heading.map(String::as_str).collect::<Vec<_>>().join(": ");
    let mut lines = vec![format!("{:margin$} {}", "", shortened(&heading, width))];
    for (row, cells) in canvas.rows(style).enumerate() {
        let is_here = |(share, _): &&(f64, String)| canvas.dot_at([0.0, share.clamp(0.0, 1.0)])[1] / 4 == row;
        let (label, rule) =
            vertical.ticks.iter().find(is_here).map_or(("", '│'), |(_, label)| (label, '┤'));
        lines.push(format!("{label:>margin$} {rule}{cells}"));
    }
    let (mut axis, mut labels) = (vec!['─'; width], String::new());
    for (share, label) in &horizontal.ticks {
        let (column, length) = (canvas.dot_at([share.clamp(0.0, 1.0), 0.0])[0] / 2, label.chars().count());
        axis[column] = '┬';
        let start =
            (margin + 2 + column).saturating_sub(length / 2).min((margin + 2 + width).saturating_sub(length));
        if start > labels.chars().count() {
            labels = format!("{labels:start$}{label}");
        }
    }
    lines.extend([format!("{:margin$} └{}", "", String::from_iter(axis)), labels]);
    let below = [shortened(&chart.axes[0].label, width)].into_iter().chain(shades);
    lines.extend(below.map(|text| format!("{:margin$}  {text:^width$}", "")));
    lines
}

pub fn draw(figure: &Figure, style: Style) -> String {
    const NARROWEST_PANEL: usize = 38;
    const INDENT: usize = 9;
    let (pens, width) = (Pens::new(figure, style), style.width.min(140));
    let columns = if figure.has_panels() { (width / NARROWEST_PANEL).clamp(1, 3) } else { 1 };
    let height = if figure.has_panels() { 8 } else { (width / 5).clamp(10, 20) };
    let shown = &figure.charts[..figure.charts.len().min(MOST_PANELS)];
    let part = (shown.len() < figure.charts.len()).then(|| format!(", the first {MOST_PANELS}"));
    let mut lines =
        vec![style.paint(BOLD, &shortened(&(figure.title.clone() + &part.unwrap_or_default()), width))];
    for row in shown.chunks(columns) {
        let own = Style { width: width / columns, ..style };
        let panels: Vec<Vec<String>> =
            row.iter().map(|chart| chart_lines(chart, &pens, height, own)).collect();
        let padded =
            |line: &str| line.to_owned() + &" ".repeat(own.width.saturating_sub(visible_width(line)));
        let across =
            |k: usize| panels.iter().map(|panel| padded(panel.get(k).map_or("", String::as_str))).collect();
        lines.extend((0..panels.iter().map(Vec::len).max().unwrap_or(0)).map(across));
    }
    let mut room = 0;
    for key in
        figure.legend().into_iter().filter(|layer| is_drawn(0, layer)).map(|layer| pens.key(layer, style))
    {
        if visible_width(&key) > room {
            lines.push(" ".repeat(INDENT));
            room = width.saturating_sub(INDENT);
        }
        room = room.saturating_sub(visible_width(&key) + 3);
        lines.last_mut().into_iter().for_each(|line| *line += &format!("{key}   "));
    }
    lines.iter().map(|line| line.trim_end().to_owned() + "\n").collect()
}
