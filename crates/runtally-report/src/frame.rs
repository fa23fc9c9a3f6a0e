//! Runs and their points as tables for a data frame.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_array::{TimestampMillisecondArray, UInt64Array};
use runtally_canon::{Map, Value};
use runtally_query::flatten;
use runtally_store::Timestamp;
use runtally_track::{Points, RunInfo};

use crate::{Error, Result};

/// Named columns, each of one type. What a row lacks is null.
#[derive(Debug, Clone)]
pub struct Frame(Vec<(String, ArrayRef)>);

impl Frame {
    /// A row for each run: what it is, then its `params.*`, its `tags.*` and the given `metrics.*`.
    pub fn of_runs(runs: &[(RunInfo, BTreeMap<String, f64>)]) -> Self {
        let each = || runs.iter().map(|(run, _)| run);
        let texts = |text: fn(&RunInfo) -> Option<String>| -> ArrayRef {
            Arc::new(each().map(text).collect::<StringArray>())
        };
        let own = [
            ("run_id", texts(|run| Some(run.id().to_string()))),
            ("name", texts(|run| run.name().map(String::from))),
            ("project", texts(|run| run.project().map(String::from))),
            ("status", texts(|run| Some(run.status().to_string()))),
            ("created_at", times(each().map(|run| Some(run.created_at())))),
            ("ended_at", times(each().map(RunInfo::ended_at))),
            ("seal", texts(|run| run.seal().map(|seal| seal.tracking_store_hash.to_string()))),
        ];
        let numbers = |(_, metrics): &(_, BTreeMap<String, f64>)| {
            metrics.iter().map(|(name, value)| (name.clone(), (*value).into())).collect()
        };
        let mut columns: Vec<_> = own.map(|(name, column)| (name.into(), column)).into();
        columns.extend(spread("params", each().map(|run| flatten(run.params())).collect()));
        columns.extend(spread("tags", each().map(|run| flatten(run.tags())).collect()));
        columns.extend(spread("metrics", runs.iter().map(numbers).collect()));
        Self(columns)
    }

    /// A row for each step that any of `series` has: `step`, `time`, and each one's value there. A
    /// metric that is called `step` or `time` itself gets `metrics.` before that.
    pub fn of_series(series: &[(String, Points)]) -> Self {
        let mut steps: Vec<_> = series.iter().flat_map(|(_, it)| it.steps()).copied().collect();
        steps.sort_unstable();
        steps.dedup();
        let (mut earliest, mut columns) = (vec![None; steps.len()], Vec::new());
        for (name, points) in series {
            let mut values = vec![None; steps.len()];
            for point in points.iter() {
                let row = steps.partition_point(|step| *step < point.step);
                values[row] = Some(point.value);
                earliest[row] = earliest[row].into_iter().chain(point.time).min();
            }
            let prefix = if matches!(name.as_str(), "step" | "time") { "metrics." } else { "" };
            columns.push((format!("{prefix}{name}"), Arc::new(Float64Array::from(values)) as _));
        }
        // Differences of unsigned steps would wrap round.
        let steps: ArrayRef = match steps.iter().map(|step| i64::try_from(*step)).collect() {
            Ok::<Vec<_>, _>(signed) => Arc::new(Int64Array::from(signed)),
            Err(_) => Arc::new(UInt64Array::from(steps)),
        };
        let first = [("step".into(), steps), ("time".into(), times(earliest.into_iter()))];
        Self(first.into_iter().chain(columns).collect())
    }

    /// As an Arrow IPC file.
    pub fn to_arrow(&self) -> Result<Vec<u8>> {
        let columns = self.0.iter().map(|(name, column)| (name, Arc::clone(column), true));
        let write = || {
            let batch = RecordBatch::try_from_iter_with_nullable(columns)?;
            let mut file = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &batch.schema())?;
            file.write(&batch)?;
            file.into_inner()
        };
        write().map_err(Error::writing)
    }
}

fn times(all: impl Iterator<Item = Option<Timestamp>>) -> ArrayRef {
    let millis = all.map(|time| time.map(Timestamp::as_millis));
    Arc::new(millis.collect::<TimestampMillisecondArray>().with_timezone("UTC"))
}

/// A column for each key of any row.
fn spread(prefix: &str, rows: Vec<Map>) -> impl Iterator<Item = (String, ArrayRef)> {
    let (len, mut columns) = (rows.len(), BTreeMap::new());
    for (row, entries) in rows.into_iter().enumerate() {
        for (key, value) in entries.into_iter().filter(|(_, value)| *value != Value::Null) {
            columns.entry(key).or_insert_with(|| vec![None; len])[row] = Some(value);
        }
    }
    let column = |cells: &[_]| narrowest(with_texts_read(cells).as_deref().unwrap_or(cells));
    columns.into_iter().map(move |(key, cells)| (format!("{prefix}.{key}"), column(&cells)))
}

/// MLflow keeps every parameter as text. Beside real numbers or truth values, text counts as what it
/// spells, if that gives all the cells one type.
fn with_texts_read(cells: &[Option<Value>]) -> Option<Vec<Option<Value>>> {
    cells.iter().flatten().find_map(Value::as_str)?;
    let is_flag =
        matches!(cells.iter().flatten().find(|it| it.as_str().is_none())?, Value::Bool(_));
    let read = |text: &str| match text {
        "None" => Some(None),
        _ if is_flag => text.to_lowercase().parse().ok().map(|it| Some(Value::Bool(it))),
        _ => text
            .parse()
            .map(Value::Integer)
            .or_else(|_| text.parse().map(Value::Float))
            .ok()
            .map(Some),
    };
    let typed = |cell: &Option<Value>| match cell {
        None => Some(None),
        Some(Value::Text(text)) => read(text),
        Some(Value::Bool(_)) => is_flag.then(|| cell.clone()),
        Some(other) => (!is_flag && other.as_f64().is_some()).then(|| cell.clone()),
    };
    cells.iter().map(typed).collect()
}

/// Truth values, whole numbers or numbers if all cells are such, and otherwise text.
fn narrowest(cells: &[Option<Value>]) -> ArrayRef {
    fn all<T, A>(cells: &[Option<Value>], read: fn(&Value) -> Option<T>) -> Option<ArrayRef>
    where
        A: FromIterator<Option<T>> + arrow_array::Array + 'static,
    {
        let each =
            cells.iter().map(|cell| cell.as_ref().map_or(Some(None), |it| read(it).map(Some)));
        each.collect::<Option<A>>().map(|column| Arc::new(column) as ArrayRef)
    }
    let flag = |value: &Value| if let Value::Bool(flag) = value { Some(*flag) } else { None };
    let whole =
        |it: &Value| if let Value::Integer(it) = it { i64::try_from(*it).ok() } else { None };
    let texts = || cells.iter().map(|cell| cell.as_ref().map(Value::to_string));
    all::<_, BooleanArray>(cells, flag)
        .or_else(|| all::<_, Int64Array>(cells, whole))
        .or_else(|| all::<_, Float64Array>(cells, Value::as_f64))
        .unwrap_or_else(|| Arc::new(texts().collect::<StringArray>()))
}
