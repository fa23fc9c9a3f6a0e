//! What is to be shown, in order, whatever form it will take.

use std::fmt::{self, Display};

use crate::text::printable;
use crate::{Chart, Row, Table, TextStyle, chart};

/// Tables, charts and lines of text, from top to bottom.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Page {
    pub(crate) blocks: Vec<Block>,
}

#[derive(Debug, Clone)]
pub(crate) enum Block {
    Heading(String),
    Table(Table),
    Chart(Chart),
    Line(String),
}

impl Page {
    /// An empty page.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a table.
    pub fn table(self, table: Table) -> Self {
        self.with(Block::Table(table))
    }

    /// Adds a table under a heading. Plain text has a blank line in the heading's place.
    pub fn section(self, heading: impl Into<String>, table: Table) -> Self {
        self.with(Block::Heading(heading.into())).table(table)
    }

    /// Like [`section`](Self::section), but adds nothing if the table has no rows.
    pub fn section_if_any(self, heading: impl Into<String>, table: Table) -> Self {
        if table.is_empty() { self } else { self.section(heading, table) }
    }

    /// Adds a chart. In HTML, a page's charts share their colours and one legend.
    pub fn chart(self, chart: Chart) -> Self {
        self.with(Block::Chart(chart))
    }

    /// Adds a line for each of `lines`.
    pub fn lines(mut self, lines: impl IntoIterator<Item: Display>) -> Self {
        self.blocks.extend(lines.into_iter().map(|line| Block::Line(line.to_string())));
        self
    }

    fn with(mut self, block: Block) -> Self {
        self.blocks.push(block);
        self
    }

    /// The page as plain text, in which nothing of the users' can command a terminal.
    pub fn to_text(&self, style: TextStyle) -> String {
        let write = |out: &mut fmt::Formatter<'_>| {
            self.blocks.iter().enumerate().try_for_each(|(index, block)| match block {
                Block::Heading(_) if index == 0 => Ok(()),
                Block::Heading(_) => writeln!(out),
                Block::Table(table) => table.write(out, style.width),
                Block::Chart(chart) => chart::terminal::draw(chart, style, out),
                Block::Line(line) => writeln!(out, "{}", printable(line)),
            })
        };
        fmt::from_fn(write).to_string()
    }
}

impl From<Table> for Page {
    fn from(table: Table) -> Self {
        Self::new().table(table)
    }
}

/// A value that can be laid out for people.
pub trait Present {
    /// The layout. It may change from release to release, so programs read the value itself.
    fn page(&self) -> Page;
}

impl<R: Row> Present for Vec<R> {
    fn page(&self) -> Page {
        Table::of(self).into()
    }
}
