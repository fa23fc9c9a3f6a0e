//! Checking a bundle, and making its runs appear in a store.

use futures_util::future::join;
use runtally_store::{Blobs, Db, MemoryStore, Tenant, Txn};
use tokio::io::{AsyncRead, DuplexStream};

use super::load::{Content, Load};
use super::packing::unpacking;
use super::{Bundle, Member, Trust, rejected};
use crate::evidence::expect::Timeline;
use crate::model::row::RunRow;
use crate::run::inheritance;
use crate::{Error, ErrorKind, Event, Expected, Origin, Result, RunId, Tracker};

impl Bundle {
    /// Recomputes every seal and every digest from `input`, and checks the demands of `trust`.
    pub async fn verify(input: impl AsyncRead + Unpin, trust: &Trust) -> Result<Self> {
        let (plain, supply) = unpacking(input);
        let (supplied, verified) = join(supply, Box::pin(Self::verify_plain(plain, trust))).await;
        supplied.and(verified)
    }

    async fn verify_plain(input: DuplexStream, trust: &Trust) -> Result<Self> {
        let (mut load, front) = Load::open(input, Content::Dropped).await?;
        let tenant = Tenant::new(front.tenant()).map_err(rejected)?;
        let scratch = Tracker::new(Db::open(MemoryStore::new()).await?, Blobs::memory(), tenant);
        Ok(load.run(&scratch, front, trust).await?.0)
    }
}

/// What came of [`Tracker::import_bundle`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ImportedBundle {
    /// What the file held.
    pub bundle: Bundle,
    /// False if its run was here already.
    pub is_new: bool,
    /// Whether that run has got later segments or amendments from it. If not, it is as it was.
    pub is_extended: bool,
}

/// What one run of a bundle makes of the store's.
struct Merge<'a> {
    member: &'a Member,
    local: Option<RunRow>,
    /// The run afterwards, but for `events`.
    row: RunRow,
    /// What is to be added to the history that the store has.
    events: &'a [Event],
}

impl Merge<'_> {
    fn changes_the_store(&self) -> bool {
        self.local.is_none() || !self.events.is_empty()
    }
}

impl Tracker {
    /// Checks a bundle as [`Bundle::verify`] does, and only then makes its run appear here.
    ///
    /// A run that is here as it was earlier is brought up to the bundle, and one that is further on
    /// stays as it is, if `trust` allows that. One that went another way is a [`RunConflict`](ErrorKind::RunConflict).
    pub async fn import_bundle(
        &self,
        input: impl AsyncRead + Unpin,
        trust: &Trust,
    ) -> Result<ImportedBundle> {
        self.import_from(input, trust, Some(self)).await
    }

    /// The same, for a bundle of any tenant. Another tenant's run keeps its id and its seal, which
    /// stays bound to [that tenant](crate::RunInfo::sealed_in). It can be read, verified, amended,
    /// gated and exported here, but not resumed or forked.
    pub async fn import_any_bundle(
        &self,
        input: impl AsyncRead + Unpin,
        trust: &Trust,
    ) -> Result<ImportedBundle> {
        self.import_from(input, trust, None).await
    }

    async fn import_from(
        &self,
        input: impl AsyncRead + Unpin,
        trust: &Trust,
        owner: Option<&Self>,
    ) -> Result<ImportedBundle> {
        let (plain, supply) = unpacking(input);
        let (supplied, imported) =
            join(supply, Box::pin(self.import_plain(plain, trust, owner))).await;
        supplied.and(imported)
    }

    async fn import_plain(
        &self,
        input: DuplexStream,
        trust: &Trust,
        owner: Option<&Self>,
    ) -> Result<ImportedBundle> {
        let (mut load, front) = Load::open(input, Content::Kept).await?;
        owner.map_or(Ok(()), |owner| owner.require_tenant(front.tenant(), "bundle"))?;
        let import = async {
            let (bundle, members) = load.run(self, front, trust).await?;
            loop {
                let merges = self.merges(&members).await?;
                if let Some((own, expected)) = merges.last().zip(trust.expected) {
                    self.require_no_further(own, expected).await?;
                }
                let publish = |txn: Txn| self.publish(txn, &merges);
                if self.db.transact(&self.run_key(&bundle.run_id), publish).await? {
                    let is_new = merges.last().is_some_and(|own| own.local.is_none());
                    let is_extended = merges.last().is_some_and(|own| !own.events.is_empty());
                    tracing::info!(
                        run = bundle.run_id.as_str(),
                        is_new,
                        is_extended,
                        "imported a bundle"
                    );
                    return Ok(ImportedBundle { bundle, is_new, is_extended });
                }
            }
        };
        let imported = Box::pin(import).await;
        for slot in &load.slots {
            // This spares what was published. What a failure leaves is hidden, and will be collected.
            slot.discard().await.ok();
        }
        imported
    }

    /// Afterwards people read the store's run, which may have gone on after the bundle was made.
    async fn require_no_further(&self, own: &Merge<'_>, expected: Expected) -> Result<()> {
        let Some(local) = own.local.as_ref().filter(|_| own.events.is_empty()) else {
            return Ok(());
        };
        let mut timeline = Timeline::of(local);
        timeline.add_history(self.history_of(local).await?.iter().map(|entry| &entry.item));
        let gone_on = |why| rejected(format!("the store has its run already, and {why}"));
        expected.judge(&timeline).map(drop).map_err(gone_on)
    }

    async fn merges<'a>(&self, members: &'a [Member]) -> Result<Vec<Merge<'a>>> {
        let mut merges = Vec::<Merge<'_>>::new();
        for member in members {
            let mut merge = self.merge(member).await?;
            if let Some((parent, origin)) = merges.last().zip(Origin::of(&merge.row.first.manifest))
                && merge.local.is_none()
            {
                parent.row.require_undeleted()?;
                merge.row.inherited = inheritance(&parent.row, &origin)?;
            }
            if merge.changes_the_store() {
                merge.row.rollup = self.rollup_if_intact(&merge.row).await?;
            }
            merges.push(merge);
        }
        Ok(merges)
    }

    async fn merge<'a>(&self, member: &'a Member) -> Result<Merge<'a>> {
        let Some(local) = self.try_info(member.row.id()).await? else {
            return Ok(Merge { member, local: None, row: member.row.clone(), events: &[] });
        };
        if local
            .segments()
            .zip(member.row.segments())
            .any(|(local, brought)| local.seal != brought.seal)
        {
            return Err(conflict(local.id(), "with other contents"));
        }
        let history = self.history(&local).await?;
        if history.iter().zip(&member.events).any(|(local, brought)| local.item != *brought) {
            return Err(conflict(local.id(), "and was amended in another way"));
        }
        let (mut row, events) =
            ((*local.0).clone(), member.events.get(history.len()..).unwrap_or_default());
        if !events.is_empty() {
            row.later.extend(member.row.later.iter().skip(row.later.len()).cloned());
            row.labels.clone_from(&member.row.labels);
        }
        Ok(Merge { member, local: Some(*local.0), row, events })
    }

    /// The result is false if one of the runs is no longer as it was seen.
    async fn publish(&self, txn: Txn, merges: &[Merge<'_>]) -> Result<bool> {
        for Merge { local, row, .. } in merges {
            if txn.get(&self.run_key(row.id())).await? != *local {
                return Ok(false);
            }
        }
        for merge in merges.iter().filter(|merge| merge.changes_the_store()) {
            let (mut row, known) =
                (merge.row.clone(), merge.local.iter().flat_map(RunRow::segments).count());
            for (segment, artifacts) in row.segments().zip(&merge.member.artifacts).skip(known) {
                let slot = self.slot(segment.slot);
                slot.require_kept(&txn).await?;
                for artifact in artifacts {
                    if artifact.tombstone.is_some() && artifact.sealed_tombstone().is_none() {
                        slot.audit_tombstone(&txn, row.id(), artifact.clone()).await?;
                    }
                }
            }
            if merge.local.is_none() {
                let slot_state = row.slot_state(&row.first);
                for slot in row.own_slots().skip(row.segments().count()).collect::<Vec<_>>() {
                    self.slot(slot).require_kept(&txn).await?;
                    txn.put(&self.slot(slot).state_key(), &slot_state)?;
                }
            }
            self.record_in(&txn, &mut row, merge.events).await?;
            self.save_row(&txn, merge.local.as_ref(), &row)?;
        }
        Ok(true)
    }
}

fn conflict(run: &RunId, how: &str) -> Error {
    Error::new(ErrorKind::RunConflict, format!("run {run} is here already, {how}"))
}
