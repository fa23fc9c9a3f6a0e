use std::fmt::{self, Write};

use super::{Chart, Line, Scale};
use crate::markup::Escaped;
use crate::text::shorten;

/// Okabe and Ito's colours, which differ for most colour-blind readers, and three more.
const COLORS: [&str; 9] = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7a5cc7", "#8c6d31",
    "#5f6b76",
];
const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 400.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = WIDTH - 28.0;
const TOP: f64 = 44.0;
const BOTTOM: f64 = HEIGHT - 48.0;
const LEGEND_COLUMNS: usize = 4;
const LEGEND_ROW: f64 = 20.0;
/// Up to this many points, a line also shows them as dots.
const DOTTED_POINTS: usize = 40;

/// Each label's colour, which is the same in all of `charts`.
pub(crate) struct Palette<'a>(Vec<&'a str>);

impl<'a> Palette<'a> {
    pub(crate) fn new(charts: impl IntoIterator<Item = &'a Chart>) -> Self {
        let mut seen = std::collections::HashSet::new();
        let labels =
            charts.into_iter().flat_map(|chart| &chart.lines).map(|line| line.label.as_str());
        Self(labels.filter(|label| seen.insert(*label)).collect())
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, &'a str, &'static str)> {
        self.0
            .iter()
            .zip(COLORS.iter().cycle())
            .enumerate()
            .map(|(key, (label, color))| (key, *label, *color))
    }

    pub(crate) fn find(&self, line: &Line) -> (usize, &'static str) {
        let key = self.0.iter().position(|label| *label == line.label).unwrap_or(0);
        (key, COLORS[key % COLORS.len()])
    }
}

/// An SVG file with the charts one above the other, and a legend.
pub fn svg(charts: &[Chart]) -> String {
    let palette = Palette::new(charts);
    let legend_top = HEIGHT * charts.len() as f64;
    let height = legend_top + LEGEND_ROW * (palette.0.len().div_ceil(LEGEND_COLUMNS) + 1) as f64;
    fmt::from_fn(|out| {
        write!(
            out,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" {}>"#,
            frame(height)
        )?;
        out.write_str(r##"<rect width="100%" height="100%" fill="#fff"/>"##)?;
        for (index, chart) in charts.iter().enumerate() {
            write!(
                out,
                r#"<g transform="translate(0 {})">{}</g>"#,
                HEIGHT * index as f64,
                Plot { chart, palette: &palette }
            )?;
        }
        for (key, label, color) in palette.entries() {
            let x = LEFT + (RIGHT - LEFT) / LEGEND_COLUMNS as f64 * (key % LEGEND_COLUMNS) as f64;
            let y = legend_top + LEGEND_ROW * (key / LEGEND_COLUMNS) as f64 + 10.0;
            write!(out, r#"<path d="M{x} {y}h14" stroke="{color}" stroke-width="3"/>"#)?;
            write!(
                out,
                r#"<text x="{}" y="{y}" dy="4"><title>{}</title>{}</text>"#,
                x + 20.0,
                Escaped(label),
                Escaped(&shorten(label, 24))
            )?;
        }
        writeln!(out, "</svg>")
    })
    .to_string()
}

/// One chart, to go inside a page.
pub(crate) fn inline(chart: &Chart, palette: &Palette<'_>) -> String {
    format!(
        r#"<svg role="img" aria-label="{}" {}>{}</svg>"#,
        Escaped(&chart.title),
        frame(HEIGHT),
        Plot { chart, palette }
    )
}

fn frame(height: f64) -> String {
    format!(
        r#"viewBox="0 0 {WIDTH} {height}" font-family="system-ui, sans-serif" font-size="13" fill="currentColor""#
    )
}

struct Plot<'a> {
    chart: &'a Chart,
    palette: &'a Palette<'a>,
}

fn across(share: f64) -> f64 {
    LEFT + share * (RIGHT - LEFT)
}

fn up(share: f64) -> f64 {
    BOTTOM - share * (BOTTOM - TOP)
}

impl fmt::Display for Plot<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (chart, (x, y)) = (self.chart, self.chart.scales());
        write!(
            out,
            r#"<text x="{LEFT}" y="24" font-size="16" font-weight="600">{}</text>"#,
            Escaped(&shorten(&chart.title, 56))
        )?;
        if let Some(caveat) = chart.caveat() {
            write!(
                out,
                r#"<text x="{RIGHT}" y="24" text-anchor="end" opacity=".7">{caveat}</text>"#
            )?;
        }
        let rule = r#"stroke="currentColor" opacity=".12""#;
        for (share, label) in y.ticks(7) {
            let at = up(share);
            write!(
                out,
                r#"<path d="M{LEFT} {at:.1}H{RIGHT}" {rule}/><text x="{}" y="{at:.1}" dy="4" text-anchor="end">{label}</text>"#,
                LEFT - 8.0
            )?;
        }
        for (share, label) in chart.x_ticks(&x, 10) {
            let at = across(share);
            write!(
                out,
                r#"<path d="M{at:.1} {TOP}V{BOTTOM}" {rule}/><text x="{at:.1}" y="{}" text-anchor="middle">{label}</text>"#,
                BOTTOM + 18.0
            )?;
        }
        let (width, height) = (RIGHT - LEFT, BOTTOM - TOP);
        write!(
            out,
            r#"<rect class="area" x="{LEFT}" y="{TOP}" width="{width}" height="{height}" fill="none" stroke="currentColor" opacity=".3"/>"#
        )?;
        write!(
            out,
            r#"<text x="{}" y="{}" text-anchor="middle" opacity=".7">{}</text>"#,
            across(0.5),
            HEIGHT - 8.0,
            Escaped(&chart.x_label)
        )?;
        chart.lines.iter().try_for_each(|line| self.line(line, (x, y), out))
    }
}

impl Plot<'_> {
    fn line(
        &self,
        line: &Line,
        (x, y): (Scale, Scale),
        out: &mut fmt::Formatter<'_>,
    ) -> fmt::Result {
        let (key, color) = self.palette.find(line);
        let width = if self.chart.lines.len() > 12 { 0.9 } else { 1.7 };
        write!(
            out,
            r#"<g data-key="{key}" fill="none" stroke="{color}" stroke-width="{width}" stroke-linejoin="round" stroke-linecap="round">"#
        )?;
        if !line.band.is_empty() {
            write!(out, r#"<polygon fill="{color}" opacity=".18" stroke="none" points=""#)?;
            let outline = line
                .band
                .iter()
                .map(|at| (at.0, at.2))
                .chain(line.band.iter().rev().map(|at| (at.0, at.1)));
            for (position, value) in outline {
                write!(
                    out,
                    "{:.1},{:.1} ",
                    across(x.share(position).unwrap_or(0.0)),
                    up(y.share(value).unwrap_or(0.0))
                )?;
            }
            out.write_str(r#""/>"#)?;
        }
        let placed: Vec<_> = line
            .points
            .iter()
            .filter_map(|at| Some((across(x.share(at.0)?), y.share(at.1).map(up))))
            .collect();
        let (mut path, mut dots, mut crosses, mut last_cross) =
            (String::new(), String::new(), String::new(), f64::MIN);
        for stretch in placed.chunk_by(|a, b| a.1.is_some() == b.1.is_some()) {
            for (index, &(x, y)) in stretch.iter().enumerate() {
                if let Some(y) = y {
                    write!(path, "{}{x:.1} {y:.1}", if index == 0 { 'M' } else { 'L' })?;
                    if stretch.len() == 1 || placed.len() <= DOTTED_POINTS {
                        write!(dots, "M{x:.1} {y:.1}h0")?;
                    }
                } else if x - last_cross >= 12.0 {
                    last_cross = x;
                    write!(crosses, "M{:.1} {}l6 6m0-6l-6 6", x - 3.0, TOP - 10.0)?;
                }
            }
        }
        write!(
            out,
            r#"<path d="{path}"/><path d="{dots}" stroke-width="6"/><path d="{crosses}"/></g>"#
        )
    }
}
