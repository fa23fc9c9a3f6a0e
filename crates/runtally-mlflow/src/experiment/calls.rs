use runtally_query::Field;
use runtally_store::Txn;
use runtally_track::{Amendment, Among};
use serde::{Deserialize, Serialize};

use super::{Experiment, no_experiment, taken};
use crate::names::{self, at_most};
use crate::search::{self, Cell, Entity, Kind, Order, Page, Searchable, Subject, page_size};
use crate::table::Table;
use crate::wire::{Long, Nothing, Pair, ViewType, given, lifecycle_stage, pairs};
use crate::{Error, ErrorKind, Mlflow, Result, artifacts};

const MAX_NAME_CHARS: usize = 500;
const MAX_TAG_CHARS: usize = 20_000;
const MAX_RESULTS: usize = 50_000;

#[derive(Serialize)]
struct Message {
    experiment_id: String,
    name: String,
    artifact_location: String,
    lifecycle_stage: &'static str,
    creation_time: i64,
    last_update_time: i64,
    tags: Vec<Pair>,
}

impl From<Experiment> for Message {
    fn from(it: Experiment) -> Self {
        Self {
            experiment_id: it.id.to_string(),
            name: it.name,
            artifact_location: it.artifact_location.unwrap_or_else(|| artifacts::root_of(it.id)),
            lifecycle_stage: lifecycle_stage(it.is_deleted),
            creation_time: it.created_at,
            last_update_time: it.updated_at,
            tags: pairs(it.tags),
        }
    }
}

#[derive(Deserialize)]
pub(crate) struct Create {
    name: String,
    artifact_location: Option<String>,
    #[serde(default)]
    tags: Vec<Pair>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ById {
    experiment_id: String,
}

#[derive(Deserialize)]
pub(crate) struct ByName {
    experiment_name: String,
}

#[derive(Deserialize)]
pub(crate) struct Rename {
    experiment_id: String,
    new_name: String,
}

#[derive(Deserialize)]
pub(crate) struct Tag {
    experiment_id: String,
    key: String,
    #[serde(default)]
    value: String,
}

#[derive(Deserialize)]
pub(crate) struct Query {
    filter: Option<String>,
    #[serde(default)]
    order_by: Vec<String>,
    #[serde(default)]
    view_type: ViewType,
    max_results: Option<Long>,
    page_token: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct One {
    experiment: Message,
}

#[derive(Serialize)]
pub(crate) struct Many {
    experiments: Vec<Message>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_page_token: Option<String>,
}

fn vocabulary(subject: &mut Subject) -> Option<Kind> {
    match (subject.entity, subject.key.as_str()) {
        (Entity::Attribute, "name" | "experiment_id") => Some(Kind::Text),
        (Entity::Attribute, "creation_time" | "last_update_time") => Some(Kind::Number),
        (Entity::Tag, _) => Some(Kind::Label),
        _ => None,
    }
}

impl Searchable for Experiment {
    fn cell(&self, Subject { entity, key }: &Subject) -> Option<Cell<'_>> {
        match (entity, key.as_str()) {
            (Entity::Tag, key) => self.tags.get(key).map(Cell::text),
            (_, "name") => Some(Cell::text(&self.name)),
            (_, "creation_time") => Some(Cell::whole(self.created_at)),
            (_, "last_update_time") => Some(Cell::whole(self.updated_at)),
            _ => Some(Cell::Number(self.id as f64)),
        }
    }
}

impl Mlflow {
    pub(crate) async fn create_experiment(&self, call: Create) -> Result<ById> {
        self.require_free(&call.name).await?;
        let new = &Experiment {
            artifact_location: given(call.artifact_location),
            tags: names::labels(call.tags, MAX_TAG_CHARS)?,
            ..Experiment::implied(0, &call.name, self.now())
        };
        let count = &self.table(Table::ExperimentCount);
        let create = |txn: Txn| async move {
            let id = txn.get(count).await?.unwrap_or(0_u64) + 1;
            txn.put(count, &id)?;
            self.save_experiment(&txn, &Experiment { id, ..new.clone() }).await.map(|()| id)
        };
        Ok(ById { experiment_id: self.db.transact(count, create).await?.to_string() })
    }

    /// A name that a rename was cut short of giving up is freed first.
    async fn require_free(&self, name: &str) -> Result<()> {
        if name.trim().is_empty() {
            return Err(Error::invalid("an experiment's name cannot be blank"));
        }
        at_most(MAX_NAME_CHARS, name, "an experiment's name")?;
        match self.try_experiment(self.experiment_id_of(Some(name)).await?).await? {
            Some(owner) if owner.name == name => Err(taken(name)),
            Some(former_owner) => self.move_runs(&former_owner).await,
            None => Ok(()),
        }
    }

    pub(crate) async fn get_experiment(&self, call: ById) -> Result<One> {
        Ok(One { experiment: self.experiment(&call.experiment_id).await?.into() })
    }

    pub(crate) async fn get_experiment_by_name(&self, call: ByName) -> Result<One> {
        let name = call.experiment_name;
        let missing = || Error::not_found(format!("no experiment is called {name:?}"));
        Ok(One { experiment: self.experiment_named(&name).await?.ok_or_else(missing)?.into() })
    }

    pub(crate) async fn search_experiments(&self, call: Query) -> Result<Many> {
        let size = page_size(call.max_results, MAX_RESULTS, MAX_RESULTS)?;
        let page = Page::new(call.page_token.as_deref(), size)?;
        let clauses = search::filter(call.filter.as_deref(), vocabulary)?;
        let mut orders = search::orders(&call.order_by, vocabulary)?;
        let is_default = orders.is_empty();
        orders.extend(is_default.then(|| Order::by("creation_time", true)));
        orders.push(Order::by("experiment_id", !is_default));

        let mut all = self.experiments().await?;
        all.retain(|experiment| call.view_type.admits(experiment.is_deleted));
        search::select(&mut all, &clauses, &orders);
        let (found, next_page_token) = page.of(all);
        Ok(Many { experiments: found.into_iter().map(Message::from).collect(), next_page_token })
    }

    pub(crate) async fn rename_experiment(&self, call: Rename) -> Result<Nothing> {
        let (seen, name) = (self.experiment(&call.experiment_id).await?, &call.new_name);
        if seen.is_deleted {
            return Err(Error::new(ErrorKind::InvalidState, "a deleted experiment keeps its name"));
        }
        if seen.name != *name {
            self.require_free(name).await?;
        }
        let rename = |it: &mut Experiment| {
            it.former_names.push(std::mem::replace(&mut it.name, name.clone()));
            it.former_names.retain(|former| former != name);
            it.updated_at = self.now();
            Ok(())
        };
        self.move_runs(&self.change_experiment(&seen, rename).await?).await.map(|()| Nothing {})
    }

    /// Moves the runs that still name an earlier project of `experiment`, and then forgets those.
    async fn move_runs(&self, experiment: &Experiment) -> Result<()> {
        let (former, name) = (&experiment.former_names, &experiment.name);
        for run in self.runs_where(Field::PROJECT.is_in(former), Among::All).await? {
            let moved = [Amendment::Restore, Amendment::Project(name.clone())];
            let deleted = run.is_deleted().then_some(Amendment::Delete);
            self.tracker.run(&run).amend(moved.into_iter().chain(deleted)).await?;
        }
        let forget = |it: &mut Experiment| {
            if it.name == *name {
                it.former_names.retain(|name| !former.contains(name));
            }
            Ok(())
        };
        self.change_experiment(experiment, forget).await.map(drop)
    }

    pub(crate) async fn delete_experiment(&self, call: ById) -> Result<Nothing> {
        self.set_deleted(&call.experiment_id, true).await
    }

    pub(crate) async fn restore_experiment(&self, call: ById) -> Result<Nothing> {
        self.set_deleted(&call.experiment_id, false).await
    }

    /// The runs go first, so that a call which was cut short can be made again.
    async fn set_deleted(&self, id: &str, is_deleted: bool) -> Result<Nothing> {
        let seen = self.experiment(id).await?;
        let (among, amendment) = match (seen.is_deleted, is_deleted) {
            (false, true) => (Among::Undeleted, Amendment::Delete),
            (true, false) => (Among::Deleted, Amendment::Restore),
            _ => return Err(no_experiment(seen.id)),
        };
        for run in self.runs_where(seen.runs(), among).await? {
            self.tracker.close_addendum(&run).await.ok();
            self.tracker.run(&run).amend([amendment.clone()]).await?;
        }
        let mark = |it: &mut Experiment| {
            (it.is_deleted, it.updated_at) = (is_deleted, self.now());
            Ok(())
        };
        self.change_experiment(&seen, mark).await.map(|_| Nothing {})
    }

    pub(crate) async fn set_experiment_tag(&self, call: Tag) -> Result<Nothing> {
        let seen = self.experiment(&call.experiment_id).await?;
        let tag = names::labels([Pair { key: call.key, value: call.value }], MAX_TAG_CHARS)?;
        let set = |it: &mut Experiment| it.require_active().map(|()| it.tags.extend(tag.clone()));
        self.change_experiment(&seen, set).await.map(|_| Nothing {})
    }

    pub(crate) async fn delete_experiment_tag(&self, call: Tag) -> Result<Nothing> {
        let seen = self.experiment(&call.experiment_id).await?;
        let remove = |it: &mut Experiment| {
            it.require_active().and_then(|()| names::remove_tag(&mut it.tags, &call.key))
        };
        self.change_experiment(&seen, remove).await.map(|_| Nothing {})
    }
}
