//! Comparisons as files.

#[cfg(feature = "arrow")]
mod arrow;
mod csv;
mod stack;

use std::io::Write;
use std::path::Path;

use crate::{Comparison, Error, Result, svg};

/// A file format for comparisons.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Export {
    /// The aligned table: the axis, a column for each run, and statistics for each group.
    Csv,
    /// The same table as an Arrow IPC file.
    #[cfg(feature = "arrow")]
    Arrow,
    /// An array of [aligned views](Comparison::aligned_view).
    Json,
    /// The charts, one above the other.
    Svg,
    /// A page with the charts, the runs and their summaries, which needs no other file.
    Html,
}

impl Export {
    /// The format that the extension of `path` stands for.
    pub fn for_path(path: &Path) -> Option<Self> {
        Some(match path.extension()?.to_ascii_lowercase().to_str()? {
            "csv" => Self::Csv,
            #[cfg(feature = "arrow")]
            "arrow" => Self::Arrow,
            "json" => Self::Json,
            "svg" => Self::Svg,
            "html" | "htm" => Self::Html,
            _ => return None,
        })
    }

    /// Writes `comparisons` to `out`, which should be buffered.
    pub fn write(self, comparisons: &[Comparison], out: &mut dyn Write) -> Result<()> {
        let each = comparisons.iter();
        let last_text = match self {
            Self::Csv => return csv::write(comparisons, out),
            #[cfg(feature = "arrow")]
            Self::Arrow => return arrow::write(comparisons, out),
            Self::Json => {
                let views = each.map(Comparison::aligned_view).collect::<Result<Vec<_>>>()?;
                serde_json::to_writer(&mut *out, &views).map_err(Error::writing)?;
                "\n".into()
            }
            Self::Svg => svg(&each.map(Comparison::chart).collect::<Result<Vec<_>>>()?),
            Self::Html => Comparison::html(comparisons)?,
        };
        out.write_all(last_text.as_bytes()).map_err(Error::writing)
    }
}
