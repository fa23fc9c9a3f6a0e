//! Pages that need nothing but themselves.

use std::fmt::{self, Write};

use runtally::canon::Value;
use serde::Serialize;

use crate::chart::svg::{self, Palette};
use crate::chart::{Chart, Scale};
use crate::output::printable;
use crate::table::Table;

/// Text that stays text in HTML and XML, also inside an attribute.
pub(crate) struct Escaped<'a>(pub(crate) &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        printable(self.0).chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            other => f.write_char(other),
        })
    }
}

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

#[derive(Debug)]
pub(crate) struct Page {
    title: String,
    parts: Vec<String>,
}

impl Page {
    pub(crate) fn new(title: &str) -> Self {
        Self { title: title.into(), parts: Vec::new() }
    }

    /// Adds all of the page's charts, under one legend.
    pub(crate) fn charts(&mut self, charts: &[Chart]) {
        let palette = Palette::new(charts);
        let buttons = palette.entries().map(|(key, label, color)| {
            format!(r#"<button data-key="{key}" aria-pressed="true" style="--color:{color}">{}</button>"#, Escaped(label))
        });
        self.parts.push(format!(
            r#"<nav aria-label="Click to hide a line">{}</nav>"#,
            buttons.collect::<Vec<_>>().concat()
        ));
        for chart in charts {
            let lines = chart.lines.iter().map(|line| {
                let (x, y) = line.points.iter().map(|(x, y)| (*x, Value::Float(*y))).unzip();
                LineData { key: palette.find(line).0, x, y }
            });
            let (x, y) = chart.scales();
            let data = ChartData { x, y, is_time: chart.x_is_time, lines: lines.collect() };
            // The data is numbers only: names come from the legend, where they are escaped.
            let data = serde_json::to_string(&data).unwrap_or_default();
            self.parts.push(format!(
                "<figure data-chart='{data}'>{}</figure>",
                svg::inline(chart, &palette)
            ));
        }
    }

    pub(crate) fn table(&mut self, heading: &str, table: &Table) {
        let to_right = table.numeric_columns();
        let rows = table.rows().iter().enumerate().map(|(index, row)| {
            let tag = if index == 0 && table.has_header() { "th" } else { "td" };
            let cells = row.iter().zip(&to_right).map(|(cell, to_right)| {
                format!(
                    "<{tag}{}>{}</{tag}>",
                    if *to_right { r#" class="number""# } else { "" },
                    Escaped(cell)
                )
            });
            format!("<tr>{}</tr>\n", cells.collect::<Vec<_>>().concat())
        });
        let rows = rows.collect::<Vec<_>>().concat();
        self.parts.push(format!(
            r#"<h2>{}</h2><div class="table"><table>{rows}</table></div>"#,
            Escaped(heading)
        ));
    }

    pub(crate) fn finish(self) -> String {
        format!(
            include_str!("page.html"),
            title = Escaped(&self.title),
            style = include_str!("page.css"),
            body = self.parts.join("\n"),
            script = include_str!("page.js"),
        )
    }
}
