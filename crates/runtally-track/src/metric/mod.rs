//! Series of points: how they are held, stored, read and hashed.
//!
//! A point lies in one of three places, and only ever moves down this list:
//!
//! 1. The [`journal`], where a commit is one record however many series it touches.
//! 2. A [`row_group`] of its [`partition`], which it shares with a few dozen series of similar names.
//! 3. A [`chunk`] of its own series, once that has enough points to fill one.
//!
//! A [`fold`] moves them. A [`snapshot`] sees each point in exactly one place.

mod batch;
mod chunk;
mod content;
mod curve;
mod delta;
mod fold;
mod format_1;
mod gathered;
mod hash;
pub(crate) mod joined;
mod journal;
mod packed;
mod partition;
mod points;
mod repack;
mod repeats;
mod row_group;
pub(crate) mod series;
mod snapshot;
mod stream;
mod summary;
pub(crate) mod values;

pub use batch::MetricBatch;
pub use chunk::Columns;
pub(crate) use chunk::is_intact;
pub(crate) use content::{Content, Detail};
pub(crate) use hash::{MetricRecord, RecordHasher};
pub use packed::PackedSeries;
pub use points::{Point, Points};
pub(crate) use repeats::Repeats;
pub(crate) use snapshot::{Wanted, despite_folds};
#[cfg(feature = "bundle")]
pub(crate) use stream::Hashes;
pub(crate) use stream::{METRIC_CHAIN, Stream};
pub(crate) use summary::CompactSummary;
pub use summary::{SeriesSummary, Summary};
