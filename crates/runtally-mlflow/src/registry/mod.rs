//! Registered models, their versions and their aliases.

mod alias;
mod evidence;
#[cfg(feature = "database")]
mod import;
mod models;
mod versions;

use std::collections::BTreeMap;

use runtally_store::{Key, Range, Txn, UniqueId};
use serde::{Deserialize, Serialize};

pub use self::alias::AliasChange;
use self::evidence::Evidence;
pub use self::evidence::ModelVersion;
use crate::names::is_plain_path;
use crate::search::{Clause, Entity, Test};
use crate::table::Table;
use crate::wire::{Labels, Long};
use crate::{Error, Mlflow, Result};

const MAX_TAG_CHARS: usize = 100_000;
const PROMPT_TAG: &str = "mlflow.prompt.is_prompt";

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Registered {
    /// Its versions are kept under this, so a rename moves one row.
    id: UniqueId,
    name: String,
    description: Option<String>,
    created_at: i64,
    updated_at: i64,
    tags: Labels,
    aliases: BTreeMap<String, u64>,
    /// A deleted version's number is not given again.
    last_version: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Version {
    number: u64,
    source: String,
    /// Where a client gets its files.
    location: String,
    run_id: Option<String>,
    run_link: Option<String>,
    description: Option<String>,
    stage: Stage,
    created_at: i64,
    updated_at: i64,
    tags: Labels,
    evidence: Option<Evidence>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_imported: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Stage {
    None,
    Staging,
    Production,
    Archived,
}

impl Stage {
    fn parse(text: &str) -> Result<Self> {
        let all = [Self::None, Self::Staging, Self::Production, Self::Archived];
        let found = all.into_iter().find(|stage| format!("{stage:?}").eq_ignore_ascii_case(text));
        found.ok_or_else(|| Error::invalid(format!("a stage is one of {all:?}, not {text:?}")))
    }
}

#[derive(Deserialize)]
pub(crate) struct VersionRef {
    name: String,
    version: Long,
}

impl VersionRef {
    fn number(&self) -> u64 {
        self.version.0.try_into().unwrap_or(0)
    }

    fn missing(&self) -> Error {
        Error::not_found(format!("the model {:?} has no version {}", self.name, self.version.0))
    }
}

fn check_name(name: &str) -> Result<()> {
    if name.trim().is_empty() || name.contains(['/', ':']) || !is_plain_path(name) {
        return Err(Error::invalid("a model's name is not blank, and has no / and no :"));
    }
    crate::names::at_most(256, name, "a model's name")
}

fn no_model(name: &str) -> Error {
    // Clients know this refusal by these words.
    Error::not_found(format!("Registered Model with name={name} not found"))
}

/// MLflow keeps prompts as models, and leaves them out of a search that does not ask for them. Takes
/// what says so out of `clauses`, and returns the test.
fn prompt_test(clauses: &mut Vec<Clause>) -> impl Fn(&Labels) -> bool + use<> {
    let is_about_it =
        |it: &mut Clause| it.subject.entity == Entity::Tag && it.subject.key == PROMPT_TAG;
    let asks = |it: Clause| {
        matches!(it.test, Test::Among { .. })
            && it.test.passes(Some(crate::search::Cell::text("true")))
    };
    let about_it: Vec<_> = clauses.extract_if(.., is_about_it).collect();
    let wants_prompts = about_it.into_iter().any(asks);
    move |tags| tags.get(PROMPT_TAG).is_some_and(|it| it == "true") == wants_prompts
}

impl Mlflow {
    fn registered_key(&self, name: &str) -> Key {
        self.named(Table::RegisteredModel, name)
    }

    fn version_key(&self, model: &Registered, number: u64) -> Key {
        self.table(Table::Version).with(&model.id).with(&number)
    }

    async fn registered(&self, name: &str) -> Result<Registered> {
        check_name(name)?;
        self.db.get(&self.registered_key(name)).await?.ok_or_else(|| no_model(name))
    }

    async fn registered_in(&self, txn: &Txn, name: &str) -> Result<Registered> {
        check_name(name)?;
        txn.get(&self.registered_key(name)).await?.ok_or_else(|| no_model(name))
    }

    async fn all_registered(&self) -> Result<Vec<Registered>> {
        Ok(self.db.scan(Range::prefix(self.table(Table::RegisteredModel))).records().await?)
    }

    /// By number.
    async fn versions_of(&self, model: &Registered) -> Result<Vec<Version>> {
        Ok(self
            .db
            .scan(Range::prefix(self.table(Table::Version).with(&model.id)))
            .records()
            .await?)
    }

    async fn version(&self, wanted: &VersionRef) -> Result<(Registered, Version)> {
        let model = self.registered(&wanted.name).await?;
        let version = self.db.get(&self.version_key(&model, wanted.number())).await?;
        Ok((model, version.ok_or_else(|| wanted.missing())?))
    }

    async fn version_in(&self, txn: &Txn, wanted: &VersionRef) -> Result<(Registered, Version)> {
        let model = self.registered_in(txn, &wanted.name).await?;
        let version = txn.get(&self.version_key(&model, wanted.number())).await?;
        Ok((model, version.ok_or_else(|| wanted.missing())?))
    }

    /// The lane of every write to the registry.
    fn registry(&self) -> Key {
        self.table(Table::RegisteredModel)
    }
}

#[derive(Deserialize)]
pub(crate) struct Query {
    filter: Option<String>,
    max_results: Option<Long>,
    #[serde(default)]
    order_by: Vec<String>,
    page_token: Option<String>,
}
