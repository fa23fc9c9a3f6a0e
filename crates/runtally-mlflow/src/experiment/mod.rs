//! Experiments, which are projects with an id.
//!
//! One is stored only once MLflow's client has created or changed it. Until then `Default`, and each
//! project that some run names, is *implied*, with an id that follows from its name.

mod calls;

use runtally_canon::Digest;
use runtally_query::{Field, Filter, Search};
use runtally_store::{Key, Range, Txn};
use runtally_track::{Among, Project, RunInfo};
use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::wire::Labels;
use crate::{Error, ErrorKind, Mlflow, Result};

const DEFAULT_ID: u64 = 0;
const DEFAULT_NAME: &str = "Default";
/// Implied ids lie far above counted ones, and yet are exact in JavaScript.
const LEAST_IMPLIED_ID: u64 = 1 << 48;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Experiment {
    pub(crate) id: u64,
    pub(crate) name: String,
    /// Projects that it was, and that some of its runs may not have left yet.
    former_names: Vec<String>,
    artifact_location: Option<String>,
    created_at: i64,
    updated_at: i64,
    is_deleted: bool,
    tags: Labels,
}

impl Experiment {
    fn implied(id: u64, name: &str, at: i64) -> Self {
        Self { id, name: name.into(), created_at: at, updated_at: at, ..Self::default() }
    }

    pub(crate) fn require_active(&self) -> Result<()> {
        let deleted = || Error::invalid(format!("the experiment {} is deleted", self.id));
        if self.is_deleted { Err(deleted()) } else { Ok(()) }
    }

    pub(crate) fn projects(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(&self.former_names)
    }

    pub(crate) fn has(&self, run: &RunInfo) -> bool {
        let is_own = |project| self.projects().any(|own| own == project);
        run.project().map_or(self.id == DEFAULT_ID, is_own)
    }

    pub(crate) fn runs(&self) -> Filter {
        let named = Field::PROJECT.is_in(self.projects());
        if self.id == DEFAULT_ID {
            Filter::any([named, Field::PROJECT.is_missing()])
        } else {
            named
        }
    }
}

pub(crate) fn parse_id(id: &str) -> Result<u64> {
    let id = if id.is_empty() { Ok(DEFAULT_ID) } else { id.parse() };
    id.map_err(|_| Error::invalid("an experiment's id is a whole number"))
}

fn no_experiment(id: u64) -> Error {
    Error::not_found(format!("no experiment has the id {id}"))
}

fn taken(name: &str) -> Error {
    Error::new(ErrorKind::AlreadyExists, format!("the experiment {name:?} already exists"))
}

impl Mlflow {
    fn experiment_key(&self, id: u64) -> Key {
        self.table(Table::Experiment).with(&id)
    }

    pub(crate) async fn experiment(&self, id: &str) -> Result<Experiment> {
        let id = parse_id(id)?;
        self.try_experiment(id).await?.ok_or_else(|| no_experiment(id))
    }

    pub(crate) async fn try_experiment(&self, id: u64) -> Result<Option<Experiment>> {
        Ok(match self.db.get(&self.experiment_key(id)).await? {
            None if id == DEFAULT_ID => Some(Experiment::implied(id, DEFAULT_NAME, 0)),
            None if id >= LEAST_IMPLIED_ID => {
                self.experiments().await?.into_iter().find(|it| it.id == id)
            }
            stored => stored,
        })
    }

    async fn experiments(&self) -> Result<Vec<Experiment>> {
        let stored = self.db.scan(Range::prefix(self.table(Table::Experiment)));
        let mut all: Vec<Experiment> = stored.records().await?;
        if all.first().is_none_or(|first| first.id != DEFAULT_ID) {
            all.push(Experiment::implied(DEFAULT_ID, DEFAULT_NAME, 0));
        }
        for Project { name, seen_at, .. } in self.tracker.projects().await? {
            if !all.iter().flat_map(Experiment::projects).any(|known| *known == name) {
                let id = self.experiment_id_of(Some(&name)).await?;
                all.push(Experiment::implied(id, &name, seen_at.as_millis()));
            }
        }
        Ok(all)
    }

    pub(crate) async fn experiment_id_of(&self, project: Option<&str>) -> Result<u64> {
        let Some(project) = project else { return Ok(DEFAULT_ID) };
        if let Some(id) = self.db.get(&self.named(Table::ExperimentName, project)).await? {
            return Ok(id);
        }
        let hash = Digest::of_bytes(project.as_bytes());
        let six_bytes = hash.as_array()[..6].iter().fold(0, |all, it| all << 8 | u64::from(*it));
        let hashed = LEAST_IMPLIED_ID + six_bytes;
        // The id that a name implies is kept by an experiment that has been renamed since.
        for id in (project == DEFAULT_NAME).then_some(DEFAULT_ID).into_iter().chain(hashed..) {
            if self.db.get_bytes(&[self.experiment_key(id)]).await? == [None] {
                return Ok(id);
            }
        }
        Err(taken(project))
    }

    async fn experiment_named(&self, name: &str) -> Result<Option<Experiment>> {
        let found = self.try_experiment(self.experiment_id_of(Some(name)).await?).await?;
        Ok(found.filter(|experiment| experiment.name == name))
    }

    /// Changes what is stored of `seen`, or stores it changed if it was only implied.
    async fn change_experiment(
        &self,
        seen: &Experiment,
        change: impl Fn(&mut Experiment) -> Result<()> + Sync,
    ) -> Result<Experiment> {
        let (key, change) = (&self.experiment_key(seen.id), &change);
        let save = |txn: Txn| async move {
            let before = txn.get(key).await?.unwrap_or_else(|| seen.clone());
            let mut experiment = before.clone();
            change(&mut experiment)?;
            for gone in before.projects().filter(|it| experiment.projects().all(|own| own != *it)) {
                txn.delete(self.named(Table::ExperimentName, gone))?;
            }
            self.save_experiment(&txn, &experiment).await.map(|()| experiment)
        };
        self.db.transact(key, save).await
    }

    async fn save_experiment(&self, txn: &Txn, experiment: &Experiment) -> Result<()> {
        for name in experiment.projects() {
            let key = self.named(Table::ExperimentName, name);
            if txn.get(&key).await?.is_some_and(|owner: u64| owner != experiment.id) {
                return Err(taken(name));
            }
            txn.put(&key, &experiment.id)?;
        }
        Ok(txn.put(&self.experiment_key(experiment.id), experiment)?)
    }

    async fn runs_where(&self, filter: Filter, among: Among) -> Result<Vec<RunInfo>> {
        let found = Search::new().filter(filter).among(among).run(&self.tracker).await?;
        Ok(found.hits.into_iter().map(runtally_query::Hit::into_run).collect())
    }
}
