//! Taking over the registry of an `mlflow.db`, with its numbers and its times.

use runtally_store::Txn;

use super::{PROMPT_TAG, Registered, Stage, Version, check_name};
use crate::artifacts::SCHEME;
use crate::database::{RegisteredRow, VersionRow};
use crate::{Error, Mlflow, Result};

const AUTHOR: &str = "import";

impl Mlflow {
    /// What has been changed here since an earlier import stays.
    pub(crate) async fn import_registered(
        &self,
        row: RegisteredRow,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let RegisteredRow {
            name,
            times: [created_at, updated_at],
            description,
            tags,
            aliases,
            versions,
        } = row;
        let left_out = format!("the registered model {name:?} was left out");
        if let Err(why) = check_name(&name) {
            notes.push(format!("{left_out}: {why}"));
            return Ok(());
        }
        let (id, key) = (self.db.unique_id(), &self.registered_key(&name));
        let (no_aliases, last_version) = Default::default();
        let new = Registered {
            id,
            name,
            description,
            created_at,
            updated_at,
            tags,
            aliases: no_aliases,
            last_version,
        };
        let model = self.db.get_or_insert(key, &new).await?;
        if model.created_at != created_at {
            notes.push(format!("{left_out}, since this store has another of that name"));
            return Ok(());
        }
        for version in versions {
            self.import_version(&model, version, notes).await?;
        }

        let changes = self.alias_changes().await?;
        let is_free = |alias: &&String| {
            let last = changes.iter().rfind(|it| it.model == new.name && it.alias == **alias);
            last.is_none_or(|change| change.author == AUTHOR)
        };
        let free: &Vec<_> = &aliases.keys().chain(model.aliases.keys()).filter(is_free).collect();
        let importer = &Self::new(self.db.clone(), self.tracker.clone().with_author(AUTHOR));
        let (new, aliases) = (&new, &aliases);
        let update = |txn: Txn| async move {
            let mut model = self.registered_in(&txn, &new.name).await?;
            if model.updated_at < new.updated_at {
                (model.description, model.tags) = (new.description.clone(), new.tags.clone());
                model.updated_at = new.updated_at;
                txn.put(key, &model)?;
            }
            for alias in free {
                let to = aliases.get(*alias).copied();
                let version =
                    txn.get::<Version>(&self.version_key(&model, to.unwrap_or(0))).await?;
                if to.is_none() || version.is_some_and(|it| it.is_imported) {
                    importer.point_alias(&txn, &mut model, alias, to).await?;
                }
            }
            Ok::<_, Error>(())
        };
        self.db.transact(&self.registry(), update).await
    }

    async fn import_version(
        &self,
        model: &Registered,
        row: VersionRow,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let (number, updated_at) = (row.number, row.times[1]);
        let (key, what) =
            (&self.version_key(model, number), format!("version {number} of {:?}", model.name));
        let known = self.db.get::<Version>(key).await?;
        // MLflow keeps a deleted version under a stage of its own.
        let stage = Stage::parse(&row.stage).ok();
        let version = &match (&known, stage) {
            (Some(known), _) if !known.is_imported => {
                notes.push(format!(
                    "{what} was left out, since this store has another of that number"
                ));
                return Ok(());
            }
            (Some(known), _) if known.updated_at >= updated_at => return Ok(()),
            (None, _) if number <= model.last_version => return Ok(()),
            (_, None) => None,
            (Some(known), Some(stage)) => {
                let (description, tags) = (row.description, row.tags);
                Some(Version { description, stage, updated_at, tags, ..known.clone() })
            }
            (None, Some(stage)) => {
                let version = self.traced(row, stage).await?;
                let is_elsewhere =
                    version.evidence.is_none() && !version.tags.contains_key(PROMPT_TAG);
                notes.extend(
                    is_elsewhere.then(|| format!("the files of {what} are not in this store")),
                );
                Some(version)
            }
        };
        let store = |txn: Txn| async move {
            let mut model = self.registered_in(&txn, &model.name).await?;
            model.last_version = model.last_version.max(number);
            txn.put(&self.registered_key(&model.name), &model)?;
            Ok::<_, Error>(
                version.as_ref().map_or_else(|| txn.delete(key.clone()), |it| txn.put(key, it))?,
            )
        };
        self.db.transact(&self.registry(), store).await?;
        match known.filter(|_| version.is_none()) {
            Some(deleted) => self.release(&deleted).await,
            None => Ok(()),
        }
    }

    /// With its files found in this store, if they are there.
    async fn traced(&self, row: VersionRow, stage: Stage) -> Result<Version> {
        let run = match &row.run_id {
            Some(id) => self.tracker.imported_as(id).await?.map(|run| run.id().to_string()),
            None => None,
        };
        let here = as_served(&row.source).unwrap_or_else(|| row.source.clone());
        let untraced = Version {
            number: row.number,
            source: row.source.clone(),
            location: row.source,
            run_id: run.or(row.run_id),
            run_link: row.run_link,
            description: row.description,
            stage,
            created_at: row.times[0],
            updated_at: row.times[1],
            tags: row.tags,
            evidence: None,
            is_imported: true,
        };
        let mut version = Version { source: here.clone(), location: here, ..untraced.clone() };
        match Box::pin(self.trace_source(&mut version)).await {
            Err(error) if error.store_error().is_some() => Err(error),
            Ok(()) if version.evidence.as_ref().is_some_and(|it| !it.files.is_empty()) => {
                Ok(Version { source: untraced.source, ..version })
            }
            _ => self.release(&version).await.map(|()| untraced),
        }
    }
}

/// A path into a run's or a model's artifacts, on whatever machine, as this store serves it.
fn as_served(source: &str) -> Option<String> {
    let source = source.replace('\\', "/");
    let (outer, inner) = source.match_indices("/artifacts").find_map(|(at, _)| {
        let (outer, owner) = source[..at].rsplit_once('/')?;
        let id = owner.strip_prefix("m-").unwrap_or(owner);
        let is_an_id = id.len() == 32 && id.bytes().all(|it| it.is_ascii_hexdigit());
        is_an_id.then(|| (outer, &source[outer.len()..]))
    })?;
    let models = if outer.ends_with("/models") { "/models" } else { "" };
    Some(format!("{SCHEME}0{models}{inner}"))
}
