//! What runs, budgets and the rest look like to a program.
//!
//! Each view serializes to what the command `runtally --json` prints for it, with non-finite numbers
//! as `"NaN"`, `"Infinity"` and `"-Infinity"`. Later releases may add fields, but change none. With
//! the feature `report`, a view also has a layout for people, through the trait `Present`.

#[cfg(feature = "ledger")]
mod budget;
#[cfg(feature = "bundle")]
mod bundle;
#[cfg(feature = "catalog")]
mod catalog;
#[cfg(feature = "query")]
mod chart;
#[cfg(feature = "track")]
mod evidence;
#[cfg(feature = "track")]
mod history;
#[cfg(all(feature = "import", feature = "phases"))]
mod import;
#[cfg(feature = "track")]
mod metric;
#[cfg(feature = "phases")]
mod phases;
#[cfg(feature = "predict")]
mod predict;
#[cfg(feature = "llm")]
mod price;
#[cfg(feature = "query")]
mod query;
#[cfg(feature = "track")]
mod run;
#[cfg(feature = "sample")]
mod sample;
#[cfg(feature = "ledger")]
pub(crate) mod spend;
#[cfg(feature = "query")]
mod table;

#[cfg(feature = "ledger")]
pub use budget::{
    BudgetDetails, BudgetView, HoldView, LedgerEntryView, RecoveredView, ReservationView,
};
#[cfg(feature = "bundle")]
pub use bundle::BundleView;
#[cfg(feature = "catalog")]
pub use catalog::{AuditView, PointerView, SignatureView};
#[cfg(feature = "query")]
pub use chart::{ChartView, LineView};
#[cfg(feature = "track")]
pub use evidence::{CheckpointView, CollectionView, CursorView, GateView, RuleView};
#[cfg(feature = "track")]
pub use history::{AmendmentView, Happening, HistoryView, SegmentView};
#[cfg(all(feature = "import", feature = "phases"))]
pub use import::{ImportView, ImportedAs};
#[cfg(feature = "track")]
pub use metric::{PointsView, SeriesView};
#[cfg(feature = "phases")]
pub use phases::{PhasesView, ValidationView};
#[cfg(feature = "predict")]
pub use predict::{CompileView, DatasetView, ExampleView, PredictionView, ReceiptView, ReplayView};
#[cfg(feature = "llm")]
pub use price::PriceView;
#[cfg(feature = "query")]
pub use query::{Pair, RunDiff, RunList};
#[cfg(feature = "track")]
pub use run::{ArtifactStatus, ArtifactView, RunDetails, RunView};
#[cfg(feature = "sample")]
pub use sample::{StudyCheckView, StudyView};
#[cfg(feature = "ledger")]
pub use spend::SpendView;
#[cfg(feature = "query")]
pub use table::{ExtremesView, RowView, TableView};

/// A record of another layer, such as a token, as a row of a list.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[serde(transparent)]
pub struct Listed<T>(T);

impl<T> Listed<T> {
    /// The rows of `records`.
    pub fn all(records: Vec<T>) -> Vec<Self> {
        records.into_iter().map(Self).collect()
    }
}

impl<T> std::ops::Deref for Listed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
