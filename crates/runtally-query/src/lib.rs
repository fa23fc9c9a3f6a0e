#![doc = include_str!("../README.md")]

mod align;
mod curve;
mod difference;
mod downsample;
#[cfg(feature = "runs")]
mod error;
#[cfg(not(feature = "runs"))]
#[path = "plain_error.rs"]
mod error;
mod filter;
mod grid;
mod parallel;
#[cfg(feature = "runs")]
mod plot;
#[cfg(feature = "runs")]
mod search;
#[cfg(feature = "runs")]
mod series;
mod smooth;
mod statistics;

pub use align::{Alignment, Block, Fill};
pub use curve::{Curve, Curves};
#[cfg(feature = "runs")]
pub use difference::{Group, group_by};
pub use difference::{differing_keys, flatten};
pub use downsample::Downsampling;
pub use error::{Error, ErrorKind, Result};
pub use filter::{
    Field, Filter, Lexer, MAX_FILTER_BYTES, MAX_FILTER_DEPTH, Path, Record, fits_pattern,
};
pub use grid::Grid;
#[cfg(feature = "runs")]
pub use plot::{Plot, Trace};
pub use runtally_canon::{Comparison, Reduction, Value};
#[cfg(feature = "runs")]
pub use search::remote::OPERATIONS;
#[cfg(feature = "runs")]
pub use search::{Cursor, Found, Hit, Order, Search};
#[cfg(feature = "runs")]
pub use series::{Axis, RunCurves, SeriesQuery, Writes};
pub use smooth::Smoothing;
pub use statistics::{Statistics, StatisticsRow};
