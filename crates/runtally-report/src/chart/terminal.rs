//! Charts in Braille dots, which have eight to a character.

use std::fmt::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::{Chart, Scale};
use crate::TextStyle;
use crate::text::{printable, shorten};

const ROWS: usize = 16;
const COLORS: [u8; 6] = [34, 33, 32, 35, 36, 31];
const MAX_LEGEND_ENTRIES: usize = 12;
/// The bit of each dot in a Braille character, by row and column.
const DOTS: [[u32; 2]; 4] = [[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]];

#[derive(Clone, Copy, Default)]
struct Cell {
    dots: u32,
    mark: Option<char>,
    line: usize,
}

struct Canvas {
    columns: usize,
    cells: Vec<Cell>,
}

/// The nearest of `count` places for a share from 0 to 1.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "clamped first")]
fn place(share: f64, count: usize) -> usize {
    (share.clamp(0.0, 1.0) * (count - 1) as f64).round() as usize
}

impl Canvas {
    fn cell(&mut self, (x, y): (f64, f64), line: usize) -> (&mut Cell, u32) {
        let (across, down) = (place(x, 2 * self.columns), place(1.0 - y, 4 * ROWS));
        let cell = &mut self.cells[down / 4 * self.columns + across / 2];
        cell.line = line;
        (cell, DOTS[down % 4][across % 2])
    }

    fn segment(&mut self, from: (f64, f64), to: (f64, f64), line: usize) {
        let dots = 1
            + place((to.0 - from.0).abs(), 2 * self.columns)
            + place((to.1 - from.1).abs(), 4 * ROWS);
        for share in (0..=dots).map(|dot| dot as f64 / dots as f64) {
            let (cell, dot) = self
                .cell((from.0 + (to.0 - from.0) * share, from.1 + (to.1 - from.1) * share), line);
            cell.dots |= dot;
        }
    }

    fn plot(&mut self, chart: &Chart, (x, y): (Scale, Scale), with_letters: bool) {
        for (index, line) in chart.lines.iter().enumerate() {
            let (mut previous, mut drawn) = (None, Vec::new());
            for (across, up) in
                line.points.iter().filter_map(|point| Some((x.share(point.0)?, y.share(point.1))))
            {
                let point = up.map(|up| (across, up));
                match point {
                    Some(point) => self.segment(previous.unwrap_or(point), point, index),
                    None => self.cell((across, 1.0), index).0.mark = Some('×'),
                }
                drawn.extend(point);
                previous = point;
            }
            // Without colour, letters along each line tell them apart. Each line has its own places.
            let offset = (index + 1) as f64 / (chart.lines.len() + 1) as f64;
            for third in
                (0..3).filter(|_| with_letters && index < MAX_LEGEND_ENTRIES && !drawn.is_empty())
            {
                let at = drawn[place((f64::from(third) + offset) / 3.0, drawn.len())];
                self.cell(at, index).0.mark = letter(index);
            }
        }
    }
}

fn letter(line: usize) -> Option<char> {
    ('a'..='z').nth(line)
}

pub(crate) fn draw(chart: &Chart, style: TextStyle, out: &mut dyn Write) -> fmt::Result {
    let (width, colored) = (style.width.unwrap_or(80).clamp(30, 140), style.color);
    let paint = |text: &str, line: usize| {
        if colored {
            format!("\x1b[{}m{text}\x1b[0m", COLORS[line % COLORS.len()])
        } else {
            text.into()
        }
    };
    let (x, y) = chart.scales();
    let y_ticks = y.ticks(6);
    let margin = y_ticks.iter().map(|(_, label)| label.len()).max().unwrap_or(0);
    let columns = width.saturating_sub(margin + 2).max(8);
    let mut canvas = Canvas { columns, cells: vec![Cell::default(); columns * ROWS] };
    let with_letters = !colored || chart.lines.len() > COLORS.len();
    canvas.plot(chart, (x, y), with_letters);

    let title = format!(
        "{} over {}{}",
        chart.title,
        chart.x_label,
        chart.caveat().map(|text| format!("; {text}")).unwrap_or_default()
    );
    writeln!(out, "\n{}", shorten(&printable(&title), width))?;
    for (row, cells) in canvas.cells.chunks(columns).enumerate() {
        let tick = y_ticks.iter().find(|(share, _)| place(1.0 - share, 4 * ROWS) / 4 == row);
        let mut text = tick.map_or_else(
            || format!("{:margin$} │", ""),
            |(_, label)| format!("{label:>margin$} ┤"),
        );
        for cell in cells {
            match cell
                .mark
                .or_else(|| char::from_u32(0x2800 + cell.dots).filter(|_| cell.dots != 0))
            {
                Some(character) => text += &paint(&character.to_string(), cell.line),
                None => text.push(' '),
            }
        }
        writeln!(out, "{}", text.trim_end())?;
    }
    let (rule, labels) = x_axis(&chart.x_ticks(&x, columns / 11), columns);
    writeln!(out, "{:margin$} └{rule}\n{:margin$}  {labels}", "", "")?;

    let mut used = 0;
    for (index, line) in chart.lines.iter().enumerate().take(MAX_LEGEND_ENTRIES) {
        let key = letter(index).filter(|_| with_letters).unwrap_or('━');
        let label = shorten(&printable(&line.label), width - 6);
        if used > 0 && used + label.width() + 4 > width {
            used = writeln!(out).map(|()| 0)?;
        }
        used += label.width() + 4;
        write!(out, "  {} {label}", paint(&key.to_string(), index))?;
    }
    match chart.lines.len().saturating_sub(MAX_LEGEND_ENTRIES) {
        0 => writeln!(out, "\n"),
        more => writeln!(out, "\n  and {more} more\n"),
    }
}

/// The axis with its tick marks, and the line of their labels.
fn x_axis(ticks: &[(f64, String)], columns: usize) -> (String, String) {
    let (mut rule, mut labels) = (vec!['─'; columns], String::new());
    for (share, label) in ticks {
        let column = place(*share, 2 * columns) / 2;
        let start = column.saturating_sub(label.len() / 2).min(columns.saturating_sub(label.len()));
        if labels.is_empty() || start > labels.len() {
            rule[column] = '┬';
            labels = format!("{labels:start$}{label}");
        }
    }
    (rule.into_iter().collect(), labels)
}
