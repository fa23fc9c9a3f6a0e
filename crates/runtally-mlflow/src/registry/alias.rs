//! Aliases, each change of which is an entry of a hash chain.

use runtally_canon::Tag;
use runtally_store::{Log, Timestamp, Txn, boxed};
use serde::{Deserialize, Serialize};

use super::versions::One;
use super::{Registered, VersionRef};
use crate::table::Table;
use crate::wire::{Long, Nothing};
use crate::{Error, Mlflow, Result};

const ALIAS_CHAIN: Tag = Tag::new("model_alias_chain_v1");
const LATEST: &str = "latest";

/// An alias was set, moved or removed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct AliasChange {
    /// What the model was called then.
    pub model: String,
    /// The alias.
    pub alias: String,
    /// The version that it stood for before.
    pub from: Option<u64>,
    /// The version that it stood for afterwards.
    pub to: Option<u64>,
    /// Who changed it.
    pub author: String,
    /// When.
    pub at: Timestamp,
}

#[derive(Deserialize)]
pub(crate) struct AliasRef {
    name: String,
    alias: String,
}

#[derive(Deserialize)]
pub(crate) struct Set {
    #[serde(flatten)]
    version: VersionRef,
    alias: String,
}

impl Registered {
    pub(super) fn aliases_of(&self, version: u64) -> Vec<String> {
        let own = self.aliases.iter().filter(|(_, number)| **number == version);
        own.map(|(alias, _)| alias.clone()).collect()
    }
}

fn check_alias(alias: &str) -> Result<()> {
    if alias.is_empty() || !alias.chars().all(|it| it.is_alphanumeric() || "_-".contains(it)) {
        return Err(Error::invalid("an alias has only letters, digits, _ and -"));
    }
    crate::names::at_most(255, alias, "an alias")
}

impl Mlflow {
    fn alias_log(&self) -> Log<AliasChange> {
        Log::new(ALIAS_CHAIN, self.table(Table::AliasAudit))
    }

    /// Every change of an alias, in order, checked from the start of their chain.
    #[boxed]
    pub async fn alias_changes(&self) -> Result<Vec<AliasChange>> {
        Ok(self.alias_log().entries(&self.db).await?.into_iter().map(|entry| entry.item).collect())
    }

    /// Changes an alias of `model`, and stores that with its entry in the chain.
    pub(super) async fn point_alias(
        &self,
        txn: &Txn,
        model: &mut Registered,
        alias: &str,
        to: Option<u64>,
    ) -> Result<()> {
        let from = match to {
            Some(version) => model.aliases.insert(alias.into(), version),
            None => model.aliases.remove(alias),
        };
        if from != to {
            let (name, author) = (model.name.clone(), self.tracker.author().into());
            let change = AliasChange {
                model: name,
                alias: alias.into(),
                from,
                to,
                author,
                at: self.db.now(),
            };
            self.alias_log().append(txn, &change).await?;
            txn.put(&self.registered_key(&model.name), model)?;
        }
        Ok(())
    }

    pub(crate) async fn set_alias(&self, call: Set) -> Result<Nothing> {
        let Set { version, alias } = &call;
        check_alias(alias)?;
        let is_a_version =
            alias.strip_prefix(['v', 'V']).is_some_and(|rest| rest.parse::<u64>().is_ok());
        if is_a_version || alias.eq_ignore_ascii_case(LATEST) {
            return Err(Error::invalid(format!("the alias {alias:?} is reserved")));
        }
        let set = |txn: Txn| async move {
            let (mut model, version) = self.version_in(&txn, version).await?;
            self.point_alias(&txn, &mut model, alias, Some(version.number)).await
        };
        self.db.transact(&self.registry(), set).await.map(|()| Nothing {})
    }

    pub(crate) async fn delete_alias(&self, call: AliasRef) -> Result<Nothing> {
        let AliasRef { name, alias } = &call;
        check_alias(alias)?;
        let remove = |txn: Txn| async move {
            self.point_alias(&txn, &mut self.registered_in(&txn, name).await?, alias, None).await
        };
        self.db.transact(&self.registry(), remove).await.map(|()| Nothing {})
    }

    pub(crate) async fn get_version_by_alias(&self, call: AliasRef) -> Result<One> {
        let AliasRef { name, alias } = call;
        check_alias(&alias)?;
        let model = self.registered(&name).await?;
        if alias.eq_ignore_ascii_case(LATEST) {
            let latest = self.versions_of(&model).await?.pop();
            let none = || Error::not_found(format!("the model {name:?} has no version"));
            return Ok((model, latest.ok_or_else(none)?).into());
        }
        // Clients know this refusal by these words.
        let missing = || Error::invalid(format!("Registered model alias {alias} not found."));
        let version =
            Long(0_i64.saturating_add_unsigned(*model.aliases.get(&alias).ok_or_else(missing)?));
        self.get_version(VersionRef { name, version }).await
    }
}
