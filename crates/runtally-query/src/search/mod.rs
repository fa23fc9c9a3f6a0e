mod indexed;
pub(crate) mod remote;

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use runtally_canon::cbor;
use runtally_store::{boxed, compute};
use runtally_track::RunReader;
use runtally_track::{Among, Damage, RunId, RunInfo, Summaries, SummarizedRun, Tracker, are_equal};
use serde::{Deserialize, Serialize};

use self::indexed::Judged;
use crate::filter::{Datum, Parser, Subject};
use crate::{Error, ErrorKind, Field, Filter, Result};

/// A sort key with its direction, parsed from text such as `metrics.loss` or `start_time DESC`.
///
/// In both directions non-finite values come after the others, and missing ones last.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Order {
    field: Field,
    descending: bool,
}

impl Order {
    /// The greatest value first.
    #[must_use]
    pub fn descending(self) -> Self {
        Self { descending: true, ..self }
    }

    /// What is sorted by.
    pub fn field(&self) -> &Field {
        &self.field
    }
}

/// The least value first.
impl From<Field> for Order {
    fn from(field: Field) -> Self {
        Self { field, descending: false }
    }
}

impl FromStr for Order {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Parser::whole(text, |parser| {
            Ok(Self {
                field: parser.field()?,
                descending: !parser.lexer.keyword("ASC") && parser.lexer.keyword("DESC"),
            })
        })
    }
}

/// The place after which the next page starts, as text that can be kept and parsed again.
///
/// It holds the last run's sort keys, so runs that are added meanwhile shift nothing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Cursor(Place);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Place {
    order: Vec<(String, bool)>,
    keys: Vec<Option<Datum<'static>>>,
    run: RunId,
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(cbor::encode(&self.0).map_err(|_| fmt::Error)?))
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let place = hex::decode(text).ok().and_then(|bytes| cbor::decode(&bytes).ok());
        place.map(Self).ok_or_else(|| Error::new(ErrorKind::InvalidCursor, "this is not a cursor"))
    }
}

/// A search among a tenant's runs: all that are not deleted, the newest first, unless it is narrowed.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[must_use]
pub struct Search {
    filter: Filter,
    order: Vec<Order>,
    limit: Option<usize>,
    after: Option<Cursor>,
    among: Among,
}

/// A page of a [`Search`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Found {
    /// The runs, in order.
    pub hits: Vec<Hit>,
    /// Where the next page starts, if there are more.
    pub next: Option<Cursor>,
    /// The runs that could not be judged. Among more than 64 runs, those that the index rules out
    /// are not read.
    pub damaged: Vec<Damage>,
}

/// A run that a [`Search`] found.
#[derive(Debug, Clone)]
pub struct Hit {
    run: RunInfo,
    metrics: Summaries,
    keys: Vec<Option<Datum<'static>>>,
}

impl Hit {
    /// The run.
    pub fn run(&self) -> &RunInfo {
        &self.run
    }

    /// The run, by value.
    pub fn into_run(self) -> RunInfo {
        self.run
    }

    /// The number in a field that the search filtered on or sorted by.
    pub fn number(&self, field: &Field) -> Option<f64> {
        field.sort_key(&Subject { run: &self.run, metrics: &self.metrics })?.as_f64()
    }
}

impl Search {
    /// Every run.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only the runs that `filter` matches.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    /// Looks among these runs, instead of those that are not deleted.
    pub fn among(self, among: Among) -> Self {
        Self { among, ..self }
    }

    /// Adds a sort key. Ties under all of them fall to the run's id.
    pub fn order_by(mut self, order: impl Into<Order>) -> Self {
        self.order.push(order.into());
        self
    }

    /// Sorts by each of `orders` in turn. With `descending`, all of them descend.
    pub fn order_by_all(self, orders: impl IntoIterator<Item = Order>, descending: bool) -> Self {
        let turned = |order: Order| if descending { order.descending() } else { order };
        orders.into_iter().map(turned).fold(self, Self::order_by)
    }

    /// At most this many runs in a page.
    pub fn limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// The page after the one that gave `cursor`.
    pub fn after(self, cursor: Cursor) -> Self {
        Self { after: Some(cursor), ..self }
    }

    /// Sets the [limit](Self::limit) and the [cursor](Self::after), for a caller that may have neither.
    pub fn paged(self, limit: Option<usize>, after: Option<Cursor>) -> Self {
        Self { limit, after, ..self }
    }

    /// Runs the search.
    #[boxed]
    pub async fn run(&self, tracker: &Tracker) -> Result<Found> {
        let mut search = self.clone();
        if search.order.is_empty() {
            search.order.push(Order::from(Field::CREATED).descending());
        }
        if search.after.as_ref().is_some_and(|cursor| cursor.0.order != search.describe_order()) {
            return Err(Error::new(
                ErrorKind::InvalidCursor,
                "the cursor belongs to another ordering",
            ));
        }
        let reader = tracker.reader(self.metrics()).among(self.among);
        if tracker.link().is_some() {
            return Box::pin(search.run_remotely(tracker, &reader)).await;
        }
        let judged = Box::pin(search.judge_some(tracker, &reader)).await?;
        let is_indexed = judged.is_some();
        let found = if let Some(judged) = judged {
            compute(judged.hits.len(), move || search.page(judged)).await?
        } else {
            let runs = reader.all().await?;
            compute(runs.len(), move || search.page(search.judge_all(runs))).await?
        };
        tracing::debug!(
            is_indexed,
            hits = found.hits.len(),
            damaged = found.damaged.len(),
            "searched runs"
        );
        Ok(found)
    }

    /// An index that is damaged is as good as none.
    async fn judge_some(&self, tracker: &Tracker, reader: &RunReader) -> Result<Option<Judged>> {
        let Some(index) = tracker.index().await? else { return Ok(None) };
        match self.judge_by(&index, reader).await {
            Err(error) if error.is_corrupt() => Ok(None),
            judged => judged,
        }
    }

    /// The metrics that it filters on or sorts by.
    fn metrics(&self) -> impl Iterator<Item = &str> {
        let fields = self.filter.fields().into_iter().chain(self.order.iter().map(Order::field));
        fields.filter_map(Field::metric)
    }

    /// The run that comes first by `order`, where values that [equal](are_equal) the best are tied and
    /// the least id wins. A run without a value is never the best.
    pub async fn best(&self, tracker: &Tracker, order: impl Into<Order>) -> Result<Option<Hit>> {
        let search = Self::new().filter(self.filter.clone()).among(self.among).order_by(order);
        let hits = search.run(tracker).await?.hits;
        let Some(Some(best)) = hits.first().map(|hit| hit.keys[0].clone()) else { return Ok(None) };
        let is_tied = |hit: &Hit| {
            let numbers = hit.keys[0].as_ref().and_then(Datum::as_f64).zip(best.as_f64());
            numbers.is_some_and(|(value, best)| are_equal(value, best))
        };
        let tied = 1 + hits[1..].iter().take_while(|hit| is_tied(hit)).count();
        Ok(hits.into_iter().take(tied).min_by(|a, b| a.run.id().cmp(b.run.id())))
    }

    fn judge_all(&self, runs: Vec<Result<SummarizedRun, Damage>>) -> Judged {
        let mut judged = Judged::default();
        for run in runs {
            match run {
                Ok(run) => judged.hits.extend(self.judge(run)),
                Err(damage) => judged.damaged.push(damage),
            }
        }
        judged
    }

    /// The hit that a run is, if it matches and comes after the cursor.
    fn judge(&self, SummarizedRun { run, summaries: metrics, .. }: SummarizedRun) -> Option<Hit> {
        let subject = Subject { run: &run, metrics: &metrics };
        if !self.filter.matches_run(&subject) {
            return None;
        }
        let keys = self.order.iter().map(|order| order.field.sort_key(&subject)).collect();
        let is_ahead = |hit: &Hit| {
            let after = self.after.as_ref();
            after.is_none_or(|Cursor(after)| self.compare(hit, &after.keys, &after.run).is_gt())
        };
        Some(Hit { run, metrics, keys }).filter(is_ahead)
    }

    fn page(&self, Judged { mut hits, damaged }: Judged) -> Found {
        hits.sort_by(|a, b| self.compare(a, &b.keys, b.run.id()));

        let limit = self.limit.filter(|limit| *limit < hits.len());
        hits.truncate(limit.unwrap_or(usize::MAX));
        let cursor = |last: &Hit| {
            Cursor(Place {
                order: self.describe_order(),
                keys: last.keys.clone(),
                run: last.run.id().clone(),
            })
        };
        Found { next: limit.and(hits.last()).map(cursor), hits, damaged }
    }

    fn compare(&self, hit: &Hit, keys: &[Option<Datum<'_>>], run: &RunId) -> Ordering {
        let pairs = self.order.iter().zip(hit.keys.iter().zip(keys));
        let mut orders = pairs
            .map(|(order, (a, b))| Datum::sort_order(a.as_ref(), b.as_ref(), order.descending));
        orders.find(|order| order.is_ne()).unwrap_or_else(|| hit.run.id().cmp(run))
    }

    fn describe_order(&self) -> Vec<(String, bool)> {
        self.order.iter().map(|order| (order.field.to_string(), order.descending)).collect()
    }
}
