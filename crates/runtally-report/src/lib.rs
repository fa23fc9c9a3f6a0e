#![doc = include_str!("../README.md")]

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
