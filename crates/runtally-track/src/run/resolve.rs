//! Finding a run by what a person types.

use runtally_canon::{Digest, Value};
use runtally_store::{Entry, Key, Range, boxed};

use crate::index::Section;
use crate::remote::Operation;
use crate::remote::operations::{Resolve, ResolveDeleted};
use crate::table::Table;
use crate::{AuditEvent, Error, ErrorKind, Facet, Result, RunId, RunInfo, SortKey, Tracker};

/// The tag in which an import keeps the id that a run had in MLflow.
pub const MLFLOW_ID_TAG: &str = "mlflow.runId";
const EXACT_WAYS: usize = 2;

impl Tracker {
    /// The one run that has `text` as its id, else as its name, else as the start of its id, else as
    /// a segment's id, else as the id that it [had in MLflow](Self::imported_as). A deleted run is not found by its name,
    /// and no run by a text that is a seal.
    #[boxed]
    pub async fn resolve(&self, text: &str) -> Result<RunId> {
        Resolve { text: text.into() }.on(self).await
    }

    pub(crate) async fn resolve_here(&self, text: &str) -> Result<RunId> {
        // Anyone can name a run after another's seal.
        if let Ok(seal) = text.parse() {
            Box::pin(self.refuse_a_seal(seal)).await?;
        }
        if let Some(id) = self.try_resolve(text).await? {
            return Ok(id);
        }
        if let Some(run) = self.imported_as(text).await? {
            return Ok(run.id().clone());
        }
        Err(match &self.deleted_named(text).await?[..] {
            [] => self.no_run(text),
            ids => {
                let ids = crate::error::some_of(ids.iter());
                let message = format!("only a deleted run is called {text:?}; give its id: {ids}");
                Error::new(ErrorKind::RunNotFound, message)
            }
        })
    }

    /// The one run that has exactly `text` as its id, else as its name. No start of an id is a match.
    #[boxed]
    pub async fn resolve_exactly(&self, text: &str) -> Result<Option<RunId>> {
        match self.look_up(text, EXACT_WAYS).await {
            Err(error) if error.kind() == ErrorKind::Ambiguous => Ok(None),
            found => found,
        }
    }

    /// Like [`resolve`](Self::resolve), but a name means a deleted run if one has it.
    #[boxed]
    pub async fn resolve_deleted(&self, text: &str) -> Result<RunId> {
        ResolveDeleted { text: text.into() }.on(self).await
    }

    pub(crate) async fn resolve_deleted_here(&self, text: &str) -> Result<RunId> {
        let is_an_id = self
            .db
            .get_bytes(&[self.table(Table::Run).with(text)])
            .await
            .is_ok_and(|it| it != [None]);
        match &self.deleted_named(text).await?[..] {
            [only] if !is_an_id => Ok(only.clone()),
            several @ [_, _, ..] if !is_an_id => {
                Err(Error::ambiguous(text, "deleted runs", several.iter()))
            }
            _ => self.resolve(text).await,
        }
    }

    /// The runs, deleted ones too, that were created with this name, whatever they are called now.
    #[boxed]
    pub async fn created_as(&self, name: &str) -> Result<Vec<RunInfo>> {
        self.upgrade().await?;
        let ids = self.runs_with(&Facet::GivenName, &SortKey::text(name)).await?;
        let listing = self.listing_of(&ids).await?;
        Ok(listing.all().filter(|run| run.manifest().name() == Some(name)).cloned().collect())
    }

    /// The runs, deleted ones too, whose tag `key` is `value`.
    #[boxed]
    pub async fn tagged(&self, key: &str, value: &Value) -> Result<Vec<RunInfo>> {
        let listing = match SortKey::of(value) {
            Some(indexed) if !self.has_only_format_1().await? => {
                self.listing_of(&self.runs_with(&Facet::Tag(key.into()), &indexed).await?).await?
            }
            _ => self.runs().await?,
        };
        Ok(listing.all().filter(|run| run.tag(key) == Some(value)).cloned().collect())
    }

    /// The run that had `id` in the MLflow store that it was imported from, rather than a fork of it.
    #[boxed]
    pub async fn imported_as(&self, id: &str) -> Result<Option<RunInfo>> {
        let tagged = Box::pin(self.tagged(MLFLOW_ID_TAG, &id.into())).await?;
        Ok(tagged.into_iter().min_by_key(|run| (run.is_deleted(), run.created_at())))
    }

    async fn refuse_a_seal(&self, seal: Digest) -> Result<()> {
        if let Some(run) = self.row_up_to(seal).await? {
            let message = format!(
                "{seal:.16} is a seal, which names a run only to be read; its run is {}",
                run.first.id()
            );
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let is_purged = |event: &AuditEvent| matches!(event, AuditEvent::Purge { seals, .. } if seals.contains(&seal));
        if self.audit().await?.iter().any(|entry| is_purged(&entry.item)) {
            let message = format!("the run with the seal {seal:.16} was purged");
            return Err(Error::new(ErrorKind::RunNotFound, message));
        }
        Ok(())
    }

    /// The runs, deleted ones too, that have this name now.
    #[boxed]
    pub async fn named(&self, name: &str) -> Result<Vec<RunInfo>> {
        let ids = self.runs_with(&Facet::Name, &SortKey::text(name)).await?;
        let listing = self.listing_of(&ids).await?;
        Ok(listing.all().filter(|run| run.name() == Some(name)).cloned().collect())
    }

    async fn deleted_named(&self, name: &str) -> Result<Vec<RunId>> {
        let named = self.named(name).await?.into_iter();
        Ok(named.filter(RunInfo::is_deleted).map(|run| run.id().clone()).collect())
    }

    async fn try_resolve(&self, text: &str) -> Result<Option<RunId>> {
        match self.look_up(text, EXACT_WAYS + 1).await? {
            None if !text.is_empty() => Ok(self.runs_on(Section::segment(text)).await?.pop()),
            found => Ok(found),
        }
    }

    /// Tries so many of the `ways`: the id, the name, the start of the id.
    async fn look_up(&self, text: &str, ways: usize) -> Result<Option<RunId>> {
        if text.is_empty() {
            return Ok(None);
        }
        let mut id_prefix = self.table(Table::Run).with(text).as_bytes().to_vec();
        // Without the two bytes that end a text part, this starts every longer id's key too.
        id_prefix.truncate(id_prefix.len() - 2);
        let ranges = [
            Range::prefix(self.table(Table::Run).with(text)),
            Range::prefix(self.name_prefix(text)),
            Range::prefix(Key::from_bytes(id_prefix)),
        ];
        let pages = self.db.read(&ranges.map(|range| range.with_max_rows(8))[..ways]).await?;
        for (way, page) in pages.iter().enumerate() {
            let id = |(key, _): &Entry| {
                let mut parts = key.parts()?;
                if way == 1 {
                    parts.digest()?;
                }
                Ok(RunId(parts.text()?))
            };
            match &page.entries().iter().map(id).collect::<Result<Vec<_>>>()?[..] {
                [] => {}
                [only] => return Ok(Some(only.clone())),
                several => return Err(Error::ambiguous(text, "runs", several.iter())),
            }
        }
        Ok(None)
    }
}
