use std::collections::BTreeMap;

use runtally_store::Txn;
use serde::{Deserialize, Serialize};

use super::{MAX_TAG_CHARS, Query, Registered, Stage, check_name, prompt_test, versions};
use crate::names::labels;
use crate::search::{self, Cell, Entity, Kind, Order, Page, Searchable, Subject};
use crate::wire::{Long, Nothing, Pair, pairs};
use crate::{Error, ErrorKind, Mlflow, Result};

#[derive(Serialize)]
struct Alias {
    alias: String,
    version: String,
}

#[derive(Serialize)]
struct Message {
    name: String,
    creation_timestamp: i64,
    last_updated_timestamp: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    latest_versions: Vec<versions::Message>,
    tags: Vec<Pair>,
    aliases: Vec<Alias>,
}

#[derive(Serialize)]
pub(crate) struct One {
    registered_model: Message,
}

#[derive(Serialize)]
pub(crate) struct Many {
    registered_models: Vec<Message>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_page_token: Option<String>,
}

#[derive(Deserialize)]
pub(crate) struct Described {
    name: String,
    description: Option<String>,
    #[serde(default)]
    tags: Vec<Pair>,
}

#[derive(Deserialize)]
pub(crate) struct ByName {
    name: String,
    #[serde(default)]
    stages: Vec<String>,
}

#[derive(Deserialize)]
pub(crate) struct Rename {
    name: String,
    new_name: String,
}

#[derive(Deserialize)]
pub(crate) struct Tag {
    name: String,
    #[serde(flatten)]
    tag: Pair,
}

fn vocabulary(subject: &mut Subject) -> Option<Kind> {
    match (subject.entity, subject.key.as_str()) {
        (Entity::Attribute, "name") => Some(Kind::Text),
        (Entity::Attribute, "timestamp" | "last_updated_timestamp") => Some(Kind::Number),
        (Entity::Tag, _) => Some(Kind::Label),
        _ => None,
    }
}

impl Searchable for Registered {
    fn cell(&self, Subject { entity, key }: &Subject) -> Option<Cell<'_>> {
        match (entity, key.as_str()) {
            (Entity::Tag, key) => self.tags.get(key).map(Cell::text),
            (_, "name") => Some(Cell::text(&self.name)),
            _ => Some(Cell::whole(self.updated_at)),
        }
    }
}

impl Mlflow {
    /// The greatest version in each of `stages`, or in each stage if there are none.
    async fn latest_versions(
        &self,
        model: &Registered,
        stages: &[Stage],
    ) -> Result<Vec<versions::Message>> {
        let all = self.versions_of(model).await?.into_iter();
        let all = all.filter(|it| stages.is_empty() || stages.contains(&it.stage));
        let mut latest: Vec<_> =
            all.map(|it| (it.stage, it)).collect::<BTreeMap<_, _>>().into_values().collect();
        latest.sort_by_key(|version| version.number);
        Ok(latest.into_iter().map(|version| versions::Message::of(model, version)).collect())
    }

    async fn describe(&self, model: Registered) -> Result<One> {
        let alias = |(alias, version): (String, u64)| Alias { alias, version: version.to_string() };
        let registered_model = Message {
            latest_versions: self.latest_versions(&model, &[]).await?,
            name: model.name,
            creation_timestamp: model.created_at,
            last_updated_timestamp: model.updated_at,
            description: model.description,
            tags: pairs(model.tags),
            aliases: model.aliases.into_iter().map(alias).collect(),
        };
        Ok(One { registered_model })
    }

    /// Stores `model` under a name that no model has.
    async fn insert_registered(&self, txn: &Txn, model: &Registered) -> Result<()> {
        check_name(&model.name)?;
        let key = self.registered_key(&model.name);
        if txn.get::<Registered>(&key).await?.is_some() {
            // Clients know this refusal by these words.
            let message = format!("Registered Model (name={}) already exists.", model.name);
            return Err(Error::new(ErrorKind::AlreadyExists, message));
        }
        Ok(txn.put(&key, model)?)
    }

    async fn change_registered(
        &self,
        name: &str,
        change: impl Fn(&mut Registered) + Sync,
    ) -> Result<Registered> {
        let change = &change;
        let save = |txn: Txn| async move {
            let mut model = self.registered_in(&txn, name).await?;
            change(&mut model);
            txn.put(&self.registered_key(name), &model)?;
            Ok(model)
        };
        self.db.transact(&self.registry(), save).await
    }

    pub(crate) async fn create_registered_model(&self, call: Described) -> Result<One> {
        let model = &Registered {
            id: self.db.unique_id(),
            name: call.name,
            description: call.description,
            created_at: self.now(),
            updated_at: self.now(),
            tags: labels(call.tags, MAX_TAG_CHARS)?,
            aliases: BTreeMap::new(),
            last_version: 0,
        };
        let insert = |txn: Txn| async move { self.insert_registered(&txn, model).await };
        self.db.transact(&self.registry(), insert).await?;
        self.describe(model.clone()).await
    }

    pub(crate) async fn get_registered_model(&self, call: ByName) -> Result<One> {
        self.describe(self.registered(&call.name).await?).await
    }

    pub(crate) async fn get_latest_versions(&self, call: ByName) -> Result<versions::Many> {
        let stages = call.stages.iter().map(|it| Stage::parse(it)).collect::<Result<Vec<_>>>()?;
        let model_versions =
            self.latest_versions(&self.registered(&call.name).await?, &stages).await?;
        Ok(versions::Many { model_versions, next_page_token: None })
    }

    pub(crate) async fn search_registered_models(&self, call: Query) -> Result<Many> {
        let page =
            Page::new(call.page_token.as_deref(), search::page_size(call.max_results, 100, 1000)?)?;
        let mut clauses = search::filter(call.filter.as_deref(), vocabulary)?;
        let mut orders = search::orders(&call.order_by, vocabulary)?;
        orders.push(Order::by("name", false));
        let (mut all, is_wanted) = (self.all_registered().await?, prompt_test(&mut clauses));
        all.retain(|model| is_wanted(&model.tags));
        search::select(&mut all, &clauses, &orders);

        let ((found, next_page_token), mut registered_models) = (page.of(all), Vec::new());
        for model in found {
            registered_models.push(self.describe(model).await?.registered_model);
        }
        Ok(Many { registered_models, next_page_token })
    }

    pub(crate) async fn rename_registered_model(&self, call: Rename) -> Result<One> {
        let Rename { name, new_name } = &call;
        let rename = |txn: Txn| async move {
            let model = self.registered_in(&txn, name).await?;
            let model = Registered { name: new_name.clone(), updated_at: self.now(), ..model };
            txn.delete(self.registered_key(name))?;
            self.insert_registered(&txn, &model).await.map(|()| model)
        };
        self.describe(self.db.transact(&self.registry(), rename).await?).await
    }

    pub(crate) async fn update_registered_model(&self, call: Described) -> Result<One> {
        let update = |model: &mut Registered| {
            (model.description, model.updated_at) = (call.description.clone(), self.now());
        };
        self.describe(self.change_registered(&call.name, update).await?).await
    }

    pub(crate) async fn delete_registered_model(&self, call: ByName) -> Result<Nothing> {
        let name = &call.name;
        loop {
            for version in self.versions_of(&self.registered(name).await?).await? {
                let version = Long(0_i64.saturating_add_unsigned(version.number));
                self.delete_version(super::VersionRef { name: name.clone(), version }).await?;
            }
            let seen = &self.registered(name).await?;
            if !self.versions_of(seen).await?.is_empty() {
                continue;
            }
            let delete = |txn: Txn| async move {
                let is_as_seen =
                    self.registered_in(&txn, name).await?.last_version == seen.last_version;
                if is_as_seen {
                    txn.delete(self.registered_key(name))?;
                }
                Ok::<_, Error>(is_as_seen)
            };
            if self.db.transact(&self.registry(), delete).await? {
                return Ok(Nothing {});
            }
        }
    }

    pub(crate) async fn set_registered_model_tag(&self, call: Tag) -> Result<Nothing> {
        let tag = labels([call.tag], MAX_TAG_CHARS)?;
        let set = |model: &mut Registered| model.tags.extend(tag.clone());
        self.change_registered(&call.name, set).await.map(|_| Nothing {})
    }

    pub(crate) async fn delete_registered_model_tag(&self, call: Tag) -> Result<Nothing> {
        let remove = |model: &mut Registered| drop(model.tags.remove(&call.tag.key));
        self.change_registered(&call.name, remove).await.map(|_| Nothing {})
    }
}
