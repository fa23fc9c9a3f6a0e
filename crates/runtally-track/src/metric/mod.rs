//! Series of points: how they are held, stored, read and hashed.

mod append;
mod batch;
mod chunk;
mod delta;
mod hash;
mod head;
mod index;
mod points;
mod read;
mod stream;

pub use batch::MetricBatch;
pub use chunk::Columns;
pub(crate) use hash::RecordHasher;
pub use head::{SeriesSummary, Summary};
pub use index::MetricIndex;
pub use points::{Point, Points};
pub use read::PackedSeries;
