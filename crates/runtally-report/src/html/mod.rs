//! Pages that need nothing but themselves.

use runtally_canon::Value;
use serde::Serialize;

use crate::chart::Scale;
use crate::chart::svg::{self, Palette};
use crate::markup::Escaped;
use crate::page::Block;
use crate::{Chart, Page, Table};

/// What the page's script needs to show values on hover.
#[derive(Serialize)]
struct ChartData {
    x: Scale,
    y: Scale,
    is_time: bool,
    lines: Vec<LineData>,
}

#[derive(Serialize)]
struct LineData {
    key: usize,
    x: Vec<f64>,
    y: Vec<Value>,
}

impl Page {
    /// The page as an HTML document that needs no other file, and in which users' text stays text.
    pub fn to_html(&self, title: &str) -> String {
        let palette = Palette::new(self.blocks.iter().filter_map(|block| match block {
            Block::Chart(chart) => Some(chart),
            _ => None,
        }));
        let mut legend = Some(legend(&palette));
        let mut parts = Vec::new();
        for block in &self.blocks {
            match block {
                Block::Heading(heading) => parts.push(format!("<h2>{}</h2>", Escaped(heading))),
                Block::Table(rows) => parts.push(table(rows)),
                Block::Line(line) => parts.push(format!("<p>{}</p>", Escaped(line))),
                Block::Chart(chart) => {
                    parts.extend(legend.take());
                    parts.push(figure(chart, &palette));
                }
            }
        }
        format!(
            include_str!("page.html"),
            title = Escaped(title),
            style = include_str!("page.css"),
            body = parts.join("\n"),
            script = include_str!("page.js"),
        )
    }
}

fn legend(palette: &Palette<'_>) -> String {
    let buttons = palette.entries().map(|(key, label, color)| {
        let attributes = format!(r#"data-key="{key}" aria-pressed="true" style="--color:{color}""#);
        format!("<button {attributes}>{}</button>", Escaped(label))
    });
    format!(r#"<nav aria-label="Click to hide a line">{}</nav>"#, buttons.collect::<String>())
}

fn figure(chart: &Chart, palette: &Palette<'_>) -> String {
    let lines = chart.lines.iter().map(|line| {
        let (x, y) = line.points.iter().map(|(x, y)| (*x, Value::Float(*y))).unzip();
        LineData { key: palette.find(line).0, x, y }
    });
    let (x, y) = chart.scales();
    let data = ChartData { x, y, is_time: chart.x_is_time, lines: lines.collect() };
    // The data is numbers only: names come from the legend, where they are escaped.
    let data = serde_json::to_string(&data).unwrap_or_default();
    format!("<figure data-chart='{data}'>{}</figure>", svg::inline(chart, palette))
}

fn table(table: &Table) -> String {
    let to_right = table.numeric_columns();
    let rows = table.rows().iter().enumerate().map(|(index, row)| {
        let tag = if index == 0 && table.has_header() { "th" } else { "td" };
        let cells = row.iter().zip(&to_right).map(|(cell, to_right)| {
            let class = if *to_right { r#" class="number""# } else { "" };
            format!("<{tag}{class}>{}</{tag}>", Escaped(cell))
        });
        format!("<tr>{}</tr>\n", cells.collect::<Vec<_>>().concat())
    });
    format!(r#"<div class="table"><table>{}</table></div>"#, rows.collect::<Vec<_>>().concat())
}
