//! Searching runs.
//!
//! Whatever means the same in our own search is left to that, and so to the index. If anything is
//! left over, such as an order by a parameter's text, the runs that it finds are judged here.

use runtally_query::{Field, Filter, Found, Hit, Search};
use runtally_track::{Among, Comparison, RunInfo};
use serde::{Deserialize, Serialize};

use super::lineage::{Datasets, dataset_links};
use super::view::{self, MODEL_HOLDER, Message, NAME_TAG, NOTE_TAG, RunStatus};
use crate::experiment::{Experiment, parse_id};
use crate::search::{self, Cell, Clause, Entity, Kind, Order, Page, Searchable, Subject, Test};
use crate::wire::{Long, Metric, ViewType, given};
use crate::{Mlflow, Result};

const DEFAULT_RESULTS: usize = 1000;
const MAX_RESULTS: usize = 50_000;

#[derive(Deserialize)]
pub(crate) struct Query {
    #[serde(default)]
    experiment_ids: Vec<String>,
    filter: Option<String>,
    #[serde(default)]
    run_view_type: ViewType,
    max_results: Option<Long>,
    #[serde(default)]
    order_by: Vec<String>,
    page_token: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Many {
    runs: Vec<Message>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_page_token: Option<String>,
}

fn vocabulary(subject: &mut Subject) -> Option<Kind> {
    let (key, kind) = match (subject.entity, subject.key.as_str()) {
        (Entity::Metric, _) => return Some(Kind::Number),
        (Entity::Param | Entity::Tag, _) => return Some(Kind::Label),
        (Entity::Dataset, "name" | "digest" | "context") | (Entity::Attribute, "run_id") => {
            return Some(Kind::Text);
        }
        (Entity::Attribute, "status" | "user_id" | "artifact_uri") => return Some(Kind::Word),
        (Entity::Attribute, "run_name" | "run name" | "Run name" | "Run Name") => {
            ("run_name", Kind::Word)
        }
        (Entity::Attribute, "start_time" | "created" | "Created") => ("start_time", Kind::Number),
        (Entity::Attribute, "end_time") => ("end_time", Kind::Number),
        _ => return None,
    };
    subject.key = key.into();
    Some(kind)
}

/// Our field that has the same values.
fn field(Subject { entity, key }: &Subject) -> Option<Field> {
    match (entity, key.as_str()) {
        (Entity::Metric, key) => Some(Field::value_of(key)),
        (Entity::Param, key) => Some(Field::param(key)),
        (Entity::Tag, NOTE_TAG) => None,
        (Entity::Tag, NAME_TAG) | (Entity::Attribute, "run_name") => Some(Field::NAME),
        (Entity::Tag, key) => Some(Field::tag(key)),
        (Entity::Attribute, "run_id") => Some(Field::ID),
        (Entity::Attribute, "start_time") => Some(Field::CREATED),
        _ => None,
    }
}

fn as_filter(Clause { subject, test }: &Clause) -> Option<Filter> {
    let field = field(subject)?;
    Some(match test {
        Test::Number(comparison, number) => field.is(*comparison, *number),
        Test::Among { texts, negated: false } => field.is_in(texts),
        Test::Among { texts, negated: true } => {
            Filter::all(texts.iter().map(|text| field.clone().is(Comparison::NotEqual, text)))
        }
        Test::Like { pattern, ignores_case } => field.is_like(pattern, *ignores_case),
        Test::Missing { negated: false } => field.is_missing(),
        Test::Missing { negated: true } => !field.is_missing(),
    })
}

/// We sort text that spells a number as that number, and MLflow does not.
fn as_order(Order { subject, descending }: &Order) -> Option<runtally_query::Order> {
    let field =
        field(subject).filter(|_| matches!(subject.entity, Entity::Metric | Entity::Attribute));
    let order = runtally_query::Order::from(field?);
    Some(if *descending { order.descending() } else { order })
}

struct Candidate {
    run: RunInfo,
    experiment: u64,
    /// Empty unless the order looks at one.
    metrics: Vec<Metric>,
}

impl Searchable for Candidate {
    fn cell(&self, Subject { entity, key }: &Subject) -> Option<Cell<'_>> {
        let run = &self.run;
        match (entity, key.as_str()) {
            (Entity::Metric, key) => {
                self.metrics.iter().find(|it| it.key == key).map(|it| Cell::Number(it.value.0))
            }
            (Entity::Param, key) => run.param(key).map(view::text).map(Cell::Text),
            (Entity::Tag, key) => view::tag(run, key).map(Cell::Text),
            (_, "run_name") => Some(Cell::text(run.label())),
            (_, "status") => Some(Cell::text(<&str>::from(RunStatus::of(run)))),
            (_, "user_id") => Some(Cell::text(view::user(run))),
            (_, "start_time") => Some(Cell::whole(run.created_at().as_millis())),
            (_, "end_time") => view::end_time(run).map(Cell::whole),
            (_, "artifact_uri") => {
                Some(Cell::Text(crate::artifacts::root_of_run(self.experiment, run.id()).into()))
            }
            _ => Some(Cell::text(run.id().as_str())),
        }
    }

    fn matches(&self, Clause { subject, test }: &Clause) -> bool {
        if subject.entity != Entity::Dataset {
            return test.passes(self.cell(subject));
        }
        dataset_links(&self.run)
            .iter()
            .any(|it| test.passes(it.field(&subject.key).map(Cell::text)))
    }
}

impl Mlflow {
    pub(crate) async fn search_runs(&self, call: Query) -> Result<Many> {
        let size = search::page_size(call.max_results, DEFAULT_RESULTS, MAX_RESULTS)?;
        let mut clauses = search::filter(call.filter.as_deref(), vocabulary)?;
        let mut orders = search::orders(&call.order_by, vocabulary)?;
        if orders.iter().all(|order| order.subject != Order::by("start_time", true).subject) {
            orders.push(Order::by("start_time", true));
        }
        let mut experiments = Vec::new();
        for id in &call.experiment_ids {
            experiments.extend(self.try_experiment(parse_id(id)?).await?);
        }

        let mut filters: Vec<_> = clauses.iter().filter_map(as_filter).collect();
        clauses.retain(|clause| field(&clause.subject).is_none());
        filters.push(Filter::any(experiments.iter().map(Experiment::runs)));
        filters.push(Field::tag(MODEL_HOLDER).is_missing());
        let search = Search::new().filter(Filter::all(filters)).among(match call.run_view_type {
            ViewType::ActiveOnly => Among::Undeleted,
            ViewType::DeletedOnly => Among::Deleted,
            ViewType::All => Among::All,
        });

        let (token, ours) = (given(call.page_token), orders.iter().map(as_order));
        let (page, next_page_token) = match ours.collect::<Option<Vec<_>>>() {
            Some(ours) if clauses.is_empty() => {
                let after =
                    token.map(|it| it.parse().map_err(|_| search::foreign_token())).transpose()?;
                let search = ours.into_iter().fold(search.limit(size), Search::order_by);
                let found =
                    after.into_iter().fold(search, Search::after).run(&self.tracker).await?;
                let next = found.next.as_ref().map(ToString::to_string);
                (candidates(found, &experiments), next)
            }
            _ => {
                let page = Page::new(token.as_deref(), size)?;
                let mut all = candidates(search.run(&self.tracker).await?, &experiments);
                self.judge(&mut all, &clauses, orders).await?;
                page.of(all)
            }
        };

        let (mut runs, mut datasets) = (Vec::with_capacity(page.len()), Datasets::new());
        for Candidate { run, experiment, .. } in page {
            let (metrics, inputs) =
                (self.last_metrics(&run).await?, self.inputs(&run, &mut datasets).await?);
            runs.push(Message::of(&run, experiment, metrics, inputs));
        }
        Ok(Many { runs, next_page_token })
    }

    async fn judge(
        &self,
        all: &mut Vec<Candidate>,
        clauses: &[Clause],
        mut orders: Vec<Order>,
    ) -> Result<()> {
        search::select(all, clauses, &[]);
        if orders.iter().any(|order| order.subject.entity == Entity::Metric) {
            for candidate in all.iter_mut() {
                candidate.metrics = self.last_metrics(&candidate.run).await?;
            }
        }
        orders.push(Order::by("run_id", false));
        search::select(all, &[], &orders);
        Ok(())
    }
}

fn candidates(found: Found, experiments: &[Experiment]) -> Vec<Candidate> {
    for damage in found.damaged {
        tracing::warn!(%damage, "a search left out a damaged run");
    }
    let candidate = |run: RunInfo| {
        let experiment = experiments.iter().find(|experiment| experiment.has(&run))?.id;
        Some(Candidate { run, experiment, metrics: Vec::new() })
    };
    found.hits.into_iter().map(Hit::into_run).filter_map(candidate).collect()
}
