//! Finding runs, and comparing their metrics.
//!
//! [`Search`] takes MLflow's filter strings and more. [`SeriesQuery`] reads a metric of one run or
//! of many. [`Alignment`], [`Smoothing`] and [`Downsampling`] are plain computation, and work as
//! well on slices that never saw a store:
//!
//! ```
//! use runtally_query::{Alignment, Curve, Fill, Grid};
//!
//! let curves = [Curve::new(&[0.0, 2.0], &[4.0, 2.0]), Curve::new(&[1.0, 3.0], &[1.0, 1.0])];
//! let aligned = Alignment::new(&curves[..], Grid::Union, Fill::Linear)?;
//!
//! assert_eq!(aligned.x(), [0.0, 1.0, 2.0, 3.0]);
//! assert_eq!(aligned.column(0)?, [Some(4.0), Some(3.0), Some(2.0), None]);
//! assert_eq!(aligned.statistics()?.row(1).map(|row| row.mean), Some(2.0));
//! # Ok::<(), runtally_query::Error>(())
//! ```
//!
//! Without the default features there is no store and no runtime: only those three, and the [`Filter`],
//! which can test any [`Record`] of your own.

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
