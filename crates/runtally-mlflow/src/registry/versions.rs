use runtally_store::Txn;
use serde::{Deserialize, Serialize};

use super::{
    MAX_TAG_CHARS, PROMPT_TAG, Query, Registered, Stage, Version, VersionRef, prompt_test,
};
use crate::names::labels;
use crate::search::{self, Cell, Entity, Kind, Order, Page, Searchable, Subject};
use crate::wire::{Nothing, Pair, given, pairs};
use crate::{Error, Mlflow, Result};

const MAX_RESULTS: usize = 200_000;

#[derive(Serialize)]
pub(super) struct Message {
    name: String,
    version: String,
    creation_timestamp: i64,
    last_updated_timestamp: i64,
    current_stage: Stage,
    description: String,
    source: String,
    run_id: String,
    run_link: String,
    status: &'static str,
    tags: Vec<Pair>,
    aliases: Vec<String>,
}

impl Message {
    pub(super) fn of(model: &Registered, version: Version) -> Self {
        Self {
            name: model.name.clone(),
            version: version.number.to_string(),
            creation_timestamp: version.created_at,
            last_updated_timestamp: version.updated_at,
            current_stage: version.stage,
            description: version.description.unwrap_or_default(),
            source: version.source,
            run_id: version.run_id.unwrap_or_default(),
            run_link: version.run_link.unwrap_or_default(),
            status: "READY",
            tags: pairs(version.tags),
            aliases: model.aliases_of(version.number),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct One {
    model_version: Message,
}

impl From<(Registered, Version)> for One {
    fn from((model, version): (Registered, Version)) -> Self {
        Self { model_version: Message::of(&model, version) }
    }
}

#[derive(Serialize)]
pub(crate) struct Many {
    pub(super) model_versions: Vec<Message>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) next_page_token: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct DownloadUri {
    artifact_uri: String,
}

#[derive(Deserialize)]
pub(crate) struct Create {
    name: String,
    source: String,
    run_id: Option<String>,
    run_link: Option<String>,
    description: Option<String>,
    model_id: Option<String>,
    #[serde(default)]
    tags: Vec<Pair>,
}

/// Something about a version.
#[derive(Deserialize)]
pub(crate) struct About<T> {
    #[serde(flatten)]
    version: VersionRef,
    #[serde(flatten)]
    what: T,
}

#[derive(Deserialize)]
pub(crate) struct Description {
    description: Option<String>,
}

#[derive(Deserialize)]
pub(crate) struct Transition {
    stage: String,
    #[serde(default)]
    archive_existing_versions: bool,
}

fn vocabulary(subject: &mut Subject) -> Option<Kind> {
    match (subject.entity, subject.key.as_str()) {
        (Entity::Attribute, "name" | "run_id" | "source_path") => Some(Kind::Text),
        (Entity::Attribute, "version_number") => Some(Kind::Version),
        (Entity::Attribute, "creation_timestamp" | "last_updated_timestamp") => Some(Kind::Number),
        (Entity::Tag, _) => Some(Kind::Label),
        _ => None,
    }
}

impl Searchable for (&Registered, Version) {
    fn cell(&self, Subject { entity, key }: &Subject) -> Option<Cell<'_>> {
        let (model, version) = self;
        match (entity, key.as_str()) {
            (Entity::Tag, key) => version.tags.get(key).map(Cell::text),
            (_, "name") => Some(Cell::text(&model.name)),
            (_, "run_id") => version.run_id.as_ref().map(Cell::text),
            (_, "source_path") => Some(Cell::text(&version.source)),
            (_, "version_number") => Some(Cell::Number(version.number as f64)),
            (_, "creation_timestamp") => Some(Cell::whole(version.created_at)),
            _ => Some(Cell::whole(version.updated_at)),
        }
    }
}

impl Mlflow {
    pub(crate) async fn create_version(&self, call: Create) -> Result<One> {
        let (name, tags) = (&call.name, labels(call.tags, MAX_TAG_CHARS)?);
        self.registered(name).await?;
        let mut version = Version {
            number: 0,
            location: call.source.clone(),
            source: call.source,
            run_id: given(call.run_id),
            run_link: call.run_link,
            description: call.description,
            stage: Stage::None,
            created_at: self.now(),
            updated_at: self.now(),
            tags,
            evidence: None,
            is_imported: false,
        };
        // A prompt has no files, and its source is a placeholder.
        if !version.tags.contains_key(PROMPT_TAG) {
            Box::pin(self.trace_source(&mut version)).await?;
        }
        let version = &version;
        let insert = |txn: Txn| async move {
            let mut model = self.registered_in(&txn, name).await?;
            (model.last_version, model.updated_at) = (model.last_version + 1, version.created_at);
            let version = Version { number: model.last_version, ..version.clone() };
            txn.put(&self.registered_key(name), &model)?;
            txn.put(&self.version_key(&model, version.number), &version)?;
            Ok::<_, Error>((model, version))
        };
        let created = match self.db.transact(&self.registry(), insert).await {
            // Unless it is certain that there is no such version, its pin has to stay.
            Err(error) if error.store_error().is_none() => {
                return self.release(version).await.and(Err(error));
            }
            created => created?,
        };
        if let Some(model) = given(call.model_id) {
            self.note_version(&model, name, created.1.number).await?;
        }
        Ok(created.into())
    }

    pub(crate) async fn get_version(&self, call: VersionRef) -> Result<One> {
        self.version(&call).await.map(One::from)
    }

    pub(crate) async fn get_download_uri(&self, call: VersionRef) -> Result<DownloadUri> {
        Ok(DownloadUri { artifact_uri: self.version(&call).await?.1.location })
    }

    pub(crate) async fn search_versions(&self, call: Query) -> Result<Many> {
        let size = search::page_size(call.max_results, MAX_RESULTS, MAX_RESULTS)?;
        let page = Page::new(call.page_token.as_deref(), size)?;
        let mut clauses = search::filter(call.filter.as_deref(), vocabulary)?;
        let mut orders = search::orders(&call.order_by, vocabulary)?;
        orders.extend(orders.is_empty().then(|| Order::by("last_updated_timestamp", true)));
        orders.extend([Order::by("name", false), Order::by("version_number", true)]);

        let (models, is_wanted) = (self.all_registered().await?, prompt_test(&mut clauses));
        let by_name = clauses.iter().filter(|it| it.subject == Order::by("name", false).subject);
        let by_name: Vec<_> = by_name.collect();
        let mut all = Vec::new();
        for model in &models {
            if by_name.iter().all(|clause| model.matches(clause)) {
                let versions = self.versions_of(model).await?.into_iter();
                all.extend(versions.filter(|it| is_wanted(&it.tags)).map(|it| (model, it)));
            }
        }
        search::select(&mut all, &clauses, &orders);
        let (found, next_page_token) = page.of(all);
        let model_versions = found.into_iter().map(|(model, it)| Message::of(model, it)).collect();
        Ok(Many { model_versions, next_page_token })
    }

    async fn change_version(
        &self,
        wanted: &VersionRef,
        change: impl Fn(&mut Version) + Sync,
    ) -> Result<One> {
        let change = &change;
        let save = |txn: Txn| async move {
            let (model, mut version) = self.version_in(&txn, wanted).await?;
            change(&mut version);
            txn.put(&self.version_key(&model, version.number), &version)?;
            Ok(One::from((model, version)))
        };
        self.db.transact(&self.registry(), save).await
    }

    pub(crate) async fn update_version(&self, call: About<Description>) -> Result<One> {
        let update = |version: &mut Version| {
            (version.description, version.updated_at) = (call.what.description.clone(), self.now());
        };
        self.change_version(&call.version, update).await
    }

    pub(crate) async fn set_version_tag(&self, call: About<Pair>) -> Result<Nothing> {
        let tag = labels([call.what], MAX_TAG_CHARS)?;
        let set = |version: &mut Version| version.tags.extend(tag.clone());
        self.change_version(&call.version, set).await.map(|_| Nothing {})
    }

    pub(crate) async fn delete_version_tag(&self, call: About<Pair>) -> Result<Nothing> {
        let remove = |version: &mut Version| drop(version.tags.remove(&call.what.key));
        self.change_version(&call.version, remove).await.map(|_| Nothing {})
    }

    pub(crate) async fn transition_stage(&self, call: About<Transition>) -> Result<One> {
        let (wanted, stage) = (&call.version, Stage::parse(&call.what.stage)?);
        let archives = call.what.archive_existing_versions;
        if archives && !matches!(stage, Stage::Staging | Stage::Production) {
            return Err(Error::invalid(
                "only versions in Staging or Production can be archived so",
            ));
        }
        let transition = |txn: Txn| async move {
            let (mut model, version) = self.version_in(&txn, wanted).await?;
            let (now, others) = (self.now(), self.versions_of(&model).await?);
            for other in others.iter().filter(|_| archives) {
                let key = self.version_key(&model, other.number);
                if let Some(other) = txn.get::<Version>(&key).await?.filter(|it| it.stage == stage)
                {
                    txn.put(&key, &Version { stage: Stage::Archived, updated_at: now, ..other })?;
                }
            }
            let version = Version { stage, updated_at: now, ..version };
            model.updated_at = now;
            txn.put(&self.version_key(&model, version.number), &version)?;
            txn.put(&self.registered_key(&model.name), &model)?;
            Ok(One::from((model, version)))
        };
        self.db.transact(&self.registry(), transition).await
    }

    pub(crate) async fn delete_version(&self, wanted: VersionRef) -> Result<Nothing> {
        let wanted = &wanted;
        let delete = |txn: Txn| async move {
            let (mut model, version) = self.version_in(&txn, wanted).await?;
            for alias in model.aliases_of(version.number) {
                self.point_alias(&txn, &mut model, &alias, None).await?;
            }
            model.updated_at = self.now();
            txn.put(&self.registered_key(&model.name), &model)?;
            txn.delete(self.version_key(&model, version.number))?;
            Ok::<_, Error>(version)
        };
        self.release(&self.db.transact(&self.registry(), delete).await?).await.map(|()| Nothing {})
    }
}
