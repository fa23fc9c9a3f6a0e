use std::cmp::Ordering;

use runtally_store::Range;
use serde::{Deserialize, Serialize};

use super::{LoggedModel, Message, ModelStatus};
use crate::experiment::parse_id;
use crate::search::{self, Cell, Entity, Kind, Order, Page, Searchable, Subject};
use crate::table::Table;
use crate::wire::{Long, Metric};
use crate::{Error, Mlflow, Result};

const DEFAULT_RESULTS: usize = 100;

#[derive(Deserialize)]
pub(crate) struct Query {
    experiment_ids: Vec<String>,
    filter: Option<String>,
    #[serde(default)]
    datasets: Vec<OnDataset>,
    max_results: Option<Long>,
    #[serde(default)]
    order_by: Vec<OrderBy>,
    page_token: Option<String>,
}

#[derive(Default, Deserialize)]
struct OnDataset {
    dataset_name: Option<String>,
    dataset_digest: Option<String>,
}

#[derive(Deserialize)]
struct OrderBy {
    field_name: String,
    ascending: Option<bool>,
    #[serde(flatten)]
    on: OnDataset,
}

#[derive(Serialize)]
pub(crate) struct Many {
    models: Vec<Message>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_page_token: Option<String>,
}

impl OnDataset {
    fn admits(&self, metric: &Metric) -> bool {
        let fits = |wanted: &Option<String>, own| {
            wanted.as_ref().is_none_or(String::is_empty) || wanted == own
        };
        fits(&self.dataset_name, &metric.dataset_name)
            && fits(&self.dataset_digest, &metric.dataset_digest)
    }
}

impl OrderBy {
    fn resolve(self) -> Result<(Order, OnDataset)> {
        let mut subject = match self.field_name.strip_prefix("metrics.") {
            Some(key) => Subject { entity: Entity::Metric, key: key.into() },
            None => Subject { entity: Entity::Attribute, key: self.field_name },
        };
        let unknown = Error::invalid(format!("models cannot be ordered by {:?}", subject.key));
        vocabulary(&mut subject).ok_or(unknown)?;
        Ok((Order { subject, descending: self.ascending == Some(false) }, self.on))
    }
}

fn vocabulary(subject: &mut Subject) -> Option<Kind> {
    match (subject.entity, subject.key.as_str()) {
        (Entity::Param | Entity::Tag, _)
        | (Entity::Attribute, "model_id" | "name" | "model_type" | "source_run_id" | "status") => {
            Some(Kind::Text)
        }
        (Entity::Metric, _)
        | (
            Entity::Attribute,
            "creation_time"
            | "creation_timestamp"
            | "creation_timestamp_ms"
            | "last_updated_time"
            | "last_updated_timestamp"
            | "last_updated_timestamp_ms",
        ) => Some(Kind::Number),
        _ => None,
    }
}

struct Candidate {
    model: LoggedModel,
    /// Those on the datasets that were asked for, if the search looks at any.
    metrics: Vec<Metric>,
}

impl Candidate {
    fn cell_on(&self, Subject { entity, key }: &Subject, on: &OnDataset) -> Option<Cell<'_>> {
        let model = &self.model;
        match (entity, key.as_str()) {
            (Entity::Metric, key) => {
                let points = self.metrics.iter().filter(|it| it.key == key && on.admits(it));
                points.max_by_key(|it| (it.timestamp, it.step)).map(|it| Cell::Number(it.value.0))
            }
            (Entity::Param, key) => model.params.get(key).map(Cell::text),
            (Entity::Tag, key) => model.tags.get(key).map(Cell::text),
            (_, "model_id") => Some(Cell::text(&model.id)),
            (_, "name") => Some(Cell::text(&model.name)),
            (_, "model_type") => model.model_type.as_ref().map(Cell::text),
            (_, "source_run_id") => model.source_run_id.as_ref().map(Cell::text),
            (_, "status") => Some(Cell::text(match model.status {
                ModelStatus::Unspecified => "UNSPECIFIED",
                ModelStatus::Pending => "PENDING",
                ModelStatus::Ready => "READY",
                ModelStatus::Failed => "FAILED",
            })),
            (_, key) if key.starts_with("creation") => Some(Cell::whole(model.created_at)),
            _ => Some(Cell::whole(model.updated_at)),
        }
    }
}

impl Searchable for Candidate {
    fn cell(&self, subject: &Subject) -> Option<Cell<'_>> {
        self.cell_on(subject, &OnDataset::default())
    }
}

impl Mlflow {
    pub(crate) async fn search_logged_models(&self, call: Query) -> Result<Many> {
        let size = search::page_size(
            call.max_results.filter(|it| it.0 != 0),
            DEFAULT_RESULTS,
            usize::MAX,
        )?;
        let page = Page::new(call.page_token.as_deref(), size)?;
        let clauses = search::filter(call.filter.as_deref(), vocabulary)?;
        let mut orders =
            call.order_by.into_iter().map(OrderBy::resolve).collect::<Result<Vec<_>>>()?;
        orders.push((Order::by("creation_time", true), OnDataset::default()));
        let experiments =
            call.experiment_ids.iter().map(|id| parse_id(id)).collect::<Result<Vec<_>>>()?;
        let (datasets, is_a_metric) = (call.datasets, |it: &Subject| it.entity == Entity::Metric);
        let needs_metrics = !datasets.is_empty()
            || clauses.iter().any(|clause| is_a_metric(&clause.subject))
            || orders.iter().any(|(order, _)| is_a_metric(&order.subject));

        // They come by id, which is what ties fall to.
        let models =
            self.db.scan(Range::prefix(self.table(Table::LoggedModel))).records::<LoggedModel>();
        let mut all = Vec::new();
        for model in models.await? {
            if model.is_deleted || !experiments.contains(&model.experiment) {
                continue;
            }
            let mut metrics =
                if needs_metrics { self.model_metrics(&model.id).await? } else { Vec::new() };
            metrics.retain(|it| datasets.is_empty() || datasets.iter().any(|on| on.admits(it)));
            if datasets.is_empty() || !metrics.is_empty() {
                all.push(Candidate { model, metrics });
            }
        }
        search::select(&mut all, &clauses, &[]);
        all.sort_by(|a, b| {
            let mut each = orders
                .iter()
                .map(|(it, on)| it.compare(a.cell_on(&it.subject, on), b.cell_on(&it.subject, on)));
            each.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });

        let ((found, next_page_token), mut models) = (page.of(all), Vec::new());
        for Candidate { model, .. } in found {
            models.push(self.shown(model).await?.model);
        }
        Ok(Many { models, next_page_token })
    }
}
