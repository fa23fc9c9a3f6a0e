//! Charts, tables, pages and exports. Values go in and text comes out: nothing here reads a store
//! or knows whether there is a terminal.
//!
//! A [`Page`] holds [`Table`]s and [`Chart`]s, and is written as plain text or as HTML. A
//! [`Comparison`] is one metric of several runs, which [`Export`] writes in five file formats.
//!
//! ```
//! use runtally_report::{Chart, Line, Page, Table, TextStyle, row};
//!
//! let loss = Line::new("baseline", &[0.0, 1.0, 2.0], &[2.3, 0.9, 0.4]);
//! let chart = Chart::new("loss", "step", vec![loss]);
//! assert!(runtally_report::svg(&[chart.clone()]).starts_with("<svg"));
//!
//! let table = Table::new(["RUN", "LAST"]).with_rows([row!["<baseline>", 0.4]]);
//! let page = Page::new().chart(chart).table(table);
//! assert!(page.to_html("Tuesday's runs").contains("&lt;baseline&gt;"));
//! assert!(page.to_text(TextStyle::new()).ends_with("<baseline>   0.4\n"));
//! ```
//!
//! The feature `arrow` adds the export as an Arrow IPC file.

mod chart;
mod comparison;
mod error;
mod export;
#[cfg(feature = "arrow")]
mod frame;
mod html;
mod markup;
mod page;
mod runs;
mod style;
mod table;
pub mod text;

pub use chart::svg::svg;
pub use chart::{Chart, Line};
pub use comparison::{
    AlignedView, ComparedRun, Comparison, ComparisonView, GroupView, Layout, StatisticsView,
};
pub use error::{Error, ErrorKind, Result};
pub use export::Export;
#[cfg(feature = "arrow")]
pub use frame::Frame;
pub use page::{Page, Present};
pub use style::TextStyle;
pub use table::{Row, Table};
