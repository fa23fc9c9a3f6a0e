use runtally_canon::{Map, Value};
use runtally_text::{DecimalMark, Encoding};

use crate::Format;

/// What settles how a log is read. Whatever is left unset is found from the content.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "each is a switch of its own")]
pub struct Options {
    /// The run's name. For a log of several runs, it goes before each one's own.
    pub name: Option<String>,
    /// Puts the name before every run's own, as suits an import of several logs.
    pub name_is_prefix: bool,
    /// The project that the runs belong to.
    pub project: Option<String>,
    /// The format.
    pub format: Option<Format>,
    /// The column or key that holds the step.
    pub step_column: Option<String>,
    /// Counts rows from 0 for the step, whatever the columns are.
    pub row_steps: bool,
    /// The column or key that holds the time of day.
    pub time_column: Option<String>,
    /// The character encoding of a file without a byte-order mark.
    pub encoding: Option<Encoding>,
    /// The ASCII character between a table's cells.
    pub separator: Option<u8>,
    /// A table's decimal mark.
    pub decimal_mark: Option<DecimalMark>,
    /// Goes on after rows that are no data, and lists them.
    pub skip_bad_rows: bool,
    /// The column or key whose values tell the log's runs apart.
    pub run_column: Option<String>,
    /// Reads a log as one run, whatever its columns are.
    pub one_run: bool,
    /// The name of the metric in a download from TensorBoard, which calls it `Value`.
    pub metric: Option<String>,
    /// Columns that are metrics, although they look like counters, clocks or settings.
    pub keep: Vec<String>,
    /// Leaves the files of settings beside a log alone.
    pub no_settings: bool,
}

/// How far the writing of a log has got.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// It is over, so the log's runs are sealed.
    #[default]
    Complete,
    /// It goes on. Only whole lines are read, and the runs stay open unless the log says that they failed.
    Unfinished,
    /// The same, but the log will soon be imported again, so its files are not stored yet.
    Followed,
}

impl Options {
    /// Nothing is set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The options that change what the same bytes mean, and so make another run of them.
    pub(crate) fn reading(&self) -> Map {
        let all: [(_, Value); 10] = [
            ("step_column", self.step_column.as_ref().into()),
            ("row_steps", self.row_steps.then_some(true).into()),
            ("time_column", self.time_column.as_ref().into()),
            ("encoding", self.encoding.map(|encoding| encoding.to_string()).into()),
            ("separator", self.separator.map(|byte| char::from(byte).to_string()).into()),
            ("decimal_comma", self.decimal_mark.map(|mark| mark == DecimalMark::Comma).into()),
            ("run_column", self.run_column.as_ref().into()),
            ("one_run", self.one_run.then_some(true).into()),
            ("metric", self.metric.as_ref().into()),
            ("keep", (!self.keep.is_empty()).then(|| self.keep.iter().collect::<Value>()).into()),
        ];
        all.into_iter().filter(|(_, value)| !value.is_null()).map(|(k, v)| (k.into(), v)).collect()
    }
}
