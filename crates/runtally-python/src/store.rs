//! Reading runs, and spending from budgets.

use std::collections::BTreeMap;

use pyo3::prelude::*;
use runtally::Compare;
use runtally::ledger::{Amount, Budget, Call, Charge, Request, RetryClass, Terms, Unit};
use runtally::query::{Order, Search, SeriesQuery};
use runtally::record::{logged_metrics, summary_of};
use runtally::report::{Export, Frame, Layout, Present, TextStyle};
use runtally::track::Columns;
use runtally::track::Expected;
use runtally::views::RunView;

use crate::error::Raise;
use crate::session::{Place, Session};
use crate::value::json_of;

/// An Arrow IPC file.
type Arrow = Vec<u8>;
type Summary = BTreeMap<String, f64>;

/// The flags of `compare`.
#[derive(Debug, FromPyObject)]
#[pyo3(from_item_all)]
struct Comparing {
    runs: Vec<String>,
    metrics: Vec<String>,
    filter: Option<String>,
    axis: String,
    smooth: Option<String>,
    group_by: Option<String>,
    log_y: bool,
}

/// The flags of `budget create`.
#[derive(Debug, FromPyObject)]
#[pyo3(from_item_all)]
struct Limits {
    unit: String,
    owner: Option<String>,
    total: Option<String>,
    per_day: Option<String>,
    per_week: Option<String>,
    per_month: Option<String>,
    per_call: Option<String>,
    name: Option<String>,
    parent: Option<String>,
}

#[derive(Debug, FromPyObject)]
struct OnBudget(String, String, String);

#[derive(Debug)]
#[pyclass(frozen, module = "runtally._native")]
pub(crate) struct Store(Session);

#[pymethods]
impl Store {
    #[new]
    fn new(py: Python<'_>, place: Place, create: bool) -> PyResult<Self> {
        Session::open(py, place, create).map(Self)
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.0.close(py)
    }

    /// The runs as JSON, their summaries, their table, and what could not be read.
    fn runs(
        &self,
        py: Python<'_>,
        filter: &str,
        order_by: Vec<String>,
        limit: Option<usize>,
    ) -> PyResult<(String, Vec<Summary>, Arrow, Vec<String>)> {
        let orders: Result<Vec<Order>, _> = order_by.iter().map(|key| key.parse()).collect();
        let search = Search::new()
            .filter(filter.parse().or_raise()?)
            .order_by_all(orders.or_raise()?, false)
            .paged(limit, None);
        let (views, runs, damaged) = self.0.wait(py, |store| async move {
            let (tracker, mut views, mut runs) = (store.tracker(), Vec::new(), Vec::new());
            let found = search.run(&tracker).await?;
            for run in found.hits.into_iter().map(runtally::query::Hit::into_run) {
                let summary = summary_of(&run, &tracker.summaries(&run).await?);
                views.push(RunView::from(&tracker.report(run.clone()).await?));
                runs.push((run, summary));
            }
            Ok((views, runs, found.damaged.iter().map(ToString::to_string).collect()))
        })?;
        let table = py.detach(|| Frame::of_runs(&runs).to_arrow()).or_raise()?;
        let summaries = runs.into_iter().map(|(_, summary)| summary).collect();
        Ok((json_of(&views)?, summaries, table, damaged))
    }

    /// The table, and the metrics in it.
    fn history(
        &self,
        py: Python<'_>,
        run: String,
        mut metrics: Vec<String>,
    ) -> PyResult<(Arrow, Vec<String>)> {
        let series = self.0.wait(py, |store| async move {
            let (run, mut series) = (store.tracker().find_to_read(&run).await?, Vec::new());
            if metrics.is_empty() {
                let all = logged_metrics(&run.info().await?, &run.summaries().await?).into_iter();
                metrics = all.collect();
            }
            for name in metrics {
                let points = SeriesQuery::new(&name).read(&run, Columns::All).await?;
                series.push((name, points));
            }
            Ok(series)
        })?;
        let table = py.detach(|| Frame::of_series(&series).to_arrow()).or_raise()?;
        Ok((table, series.into_iter().map(|(name, _)| name).collect()))
    }

    fn artifact(&self, py: Python<'_>, run: String, name: String) -> PyResult<Vec<u8>> {
        self.0.wait(py, |store| async move {
            let (run, mut content) = (store.tracker().find_to_read(&run).await?, Vec::new());
            run.get_artifact(run.find_artifact(&name).await?.id, &mut content).await?;
            Ok(content)
        })
    }

    /// The aligned table, the charts as SVG, and what was left out.
    fn compare(&self, py: Python<'_>, asked: Comparing) -> PyResult<(Arrow, Vec<u8>, Vec<String>)> {
        let mut layout = Layout::default();
        (layout.group_by, layout.log_y) = (asked.group_by, asked.log_y);
        let compare = Compare::new()
            .runs(asked.runs)
            .metrics(asked.metrics)
            .filter(asked.filter.as_deref().map(str::parse).transpose().or_raise()?)
            .axis(asked.axis.parse().unwrap_or_default())
            .smoothing(asked.smooth.as_deref().map(str::parse).transpose().or_raise()?)
            .layout(layout);
        let compared = self.0.wait(py, |store| async move { store.compare(&compare).await })?;
        let written = |export: Export| {
            let mut bytes = Vec::new();
            py.detach(|| export.write(&compared.comparisons, &mut bytes)).or_raise().map(|()| bytes)
        };
        let damaged = compared.damaged.iter().map(ToString::to_string);
        let left_out = damaged.chain(compared.notes.iter().cloned()).collect();
        Ok((written(Export::Arrow)?, written(Export::Svg)?, left_out))
    }

    /// The findings as JSON and as text.
    fn verify(
        &self,
        py: Python<'_>,
        run: Option<String>,
        expect: Option<(String, bool, bool)>,
    ) -> PyResult<(String, String)> {
        let expected = expect.map(|(seal, or_later, allow_collected)| {
            seal.parse().map(|seal| {
                Expected::seal(seal).or_later(or_later).allow_collected(allow_collected)
            })
        });
        let expected = expected.transpose().or_raise()?;
        let findings = self
            .0
            .wait(py, |store| async move { store.verify_runs(run.as_slice(), expected).await })?;
        Ok((json_of(&findings)?, findings.page().to_text(TextStyle::new())))
    }

    fn create_budget(&self, py: Python<'_>, limits: Limits) -> PyResult<String> {
        self.0.wait(py, |store| async move {
            let unit: Unit = limits.unit.parse()?;
            let mut terms = Terms::new(limits.owner.unwrap_or(store.author().into()), unit.clone());
            let amount = |text: Option<String>| text.map(|text| unit.parse(&text)).transpose();
            terms = amount(limits.total)?.into_iter().fold(terms, Terms::total);
            terms = amount(limits.per_day)?.into_iter().fold(terms, Terms::per_day);
            terms = amount(limits.per_call)?.into_iter().fold(terms, Terms::per_call);
            terms = amount(limits.per_week)?.into_iter().fold(terms, Terms::per_week);
            terms = amount(limits.per_month)?.into_iter().fold(terms, Terms::per_month);
            terms.name = limits.name;
            if let Some(parent) = limits.parent {
                terms = terms.parent(store.ledger().find(&parent).await?.id().clone());
            }
            Ok(store.ledger().authorize(terms).await?.id().to_string())
        })
    }

    /// What is spent, held and left, as the program writes amounts.
    fn balance(&self, py: Python<'_>, id: String) -> PyResult<(String, String, Option<String>)> {
        self.0.wait(py, |store| async move {
            let (authorization, balance) = store.ledger().find(&id).await?.status().await?;
            let unit = authorization.terms.unit;
            let remaining = balance.remaining.map(|left| unit.format(left));
            Ok((unit.format(balance.spent), unit.format(balance.reserved), remaining))
        })
    }

    fn reserve(&self, py: Python<'_>, on: OnBudget, amount: String) -> PyResult<()> {
        self.0.wait(py, |store| async move {
            let (budget, call) = on.find(&store).await?;
            let request = Request::new(call, amount_in(&budget, &amount).await?);
            let request = request.retry_class(RetryClass::DedupeReconcileRequired);
            Ok(budget.reserve(request).await.map(drop)?)
        })
    }

    /// Without a cost, the whole hold is charged as an estimate.
    fn commit(&self, py: Python<'_>, on: OnBudget, cost: Option<String>) -> PyResult<()> {
        self.0.wait(py, |store| async move {
            let (budget, call) = on.find(&store).await?;
            let charge = match cost {
                Some(cost) => Charge::new(amount_in(&budget, &cost).await?),
                None => Charge::whole_hold(),
            };
            Ok(budget.commit(&call, charge).await.map(drop)?)
        })
    }

    fn release(&self, py: Python<'_>, on: OnBudget) -> PyResult<()> {
        self.0.wait(py, |store| async move {
            let (budget, call) = on.find(&store).await?;
            Ok(budget.release(&call).await.map(drop)?)
        })
    }
}

impl OnBudget {
    async fn find(self, store: &runtally::Runtally) -> runtally::Result<(Budget, Call)> {
        let Self(budget, run, call) = self;
        Ok((store.ledger().find(&budget).await?, Call::new(run, call)))
    }
}

async fn amount_in(budget: &Budget, text: &str) -> runtally::Result<Amount> {
    Ok(budget.authorization().await?.terms.unit.parse(text)?)
}
