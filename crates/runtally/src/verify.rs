//! Verifying across the layers.

use runtally_canon::Digest;
use runtally_store::{Kind, Owner, boxed};
use runtally_track::remote::Operation;
use runtally_track::{ArtifactId, AuditEvent, Damage, Expected, RunId, Tracker, Verification};
use serde::Serialize;

use crate::operations::VerifyLayers;
use crate::{Error, Result, Runtally, Status};

/// What a verification found.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Findings {
    /// Whether nothing is wrong.
    pub ok: bool,
    /// Each run that was checked.
    pub runs: Vec<VerifiedRun>,
    /// Everything that is wrong, in those runs or elsewhere.
    pub damage: Vec<Damage>,
}

/// One run of the [`Findings`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct VerifiedRun {
    /// Its id.
    pub run_id: RunId,
    /// Its name.
    pub name: Option<String>,
    /// Whether nothing is wrong with it.
    pub ok: bool,
    /// Its seal as recomputed; `None` if it is open or too damaged.
    pub tracking_store_hash: Option<Digest>,
    /// The artifacts whose content collection has taken.
    pub collected: Vec<ArtifactId>,
    /// Whether it is deleted.
    pub deleted: bool,
    /// The recomputed seals of the segments before its last.
    pub earlier_seals: Vec<Digest>,
    /// How many amendments came after its seal.
    pub amendments_after_seal: u64,
    /// Whether it went on after the seal that was expected, as it was allowed to.
    pub went_on: bool,
}

impl Findings {
    fn add(&mut self, damage: impl IntoIterator<Item = Damage>) {
        self.damage.extend(damage);
        self.ok = self.damage.is_empty();
    }
}

impl Runtally {
    /// Recomputes everything that the tenant has: each row's checksum, runs, gates and audit chains, and with the
    /// features `ledger`, `catalog`, `predict` and `mlflow`, budgets, pointers, receipts and models.
    ///
    /// Damage is part of the result. An error means that the store could not be read.
    #[boxed]
    pub async fn verify(&self) -> Result<Findings> {
        self.verify_all(None).await
    }

    /// Recomputes the runs that `runs` name, or without any, [everything](Self::verify).
    ///
    /// A seal that was kept elsewhere is all that exposes a store which was rewritten as a whole. It is
    /// `expected` of one run: the one that is named, or the tenant's only one.
    pub async fn verify_runs(
        &self,
        runs: &[impl AsRef<str> + Sync],
        mut expected: Option<Expected>,
    ) -> Result<Findings> {
        let (tracker, mut ids) = (self.tracker(), Vec::new());
        for run in runs.iter().map(AsRef::as_ref) {
            ids.push(match run.parse::<Digest>() {
                Ok(seal) => {
                    let run = tracker.find_to_read(run).await?;
                    if runs.len() == 1
                        && run.info().await?.seal().is_some_and(|it| it.tracking_store_hash == seal)
                    {
                        expected.get_or_insert(
                            Expected::seal(seal).or_later(true).allow_collected(true),
                        );
                    }
                    run.id().clone()
                }
                // A damaged run has an id, but no handle.
                Err(_) => tracker.resolve(run).await?,
            });
        }
        if ids.is_empty() {
            return self.verify_all(expected).await;
        }
        self.verify_each(&ids, expected, Vec::new()).await
    }

    #[boxed]
    async fn verify_all(&self, seal: Option<Expected>) -> Result<Findings> {
        let tracker = self.tracker();
        self.progress().set(Status::new("verifying"));
        let (listing, mut elsewhere) = (tracker.runs().await?, tracker.verify_tenant().await?);
        let mut ids: Vec<_> = listing.all().map(|run| run.id().clone()).collect();
        for unreadable in listing.damaged {
            match unreadable.run_id {
                Some(id) => ids.push(id),
                None => elsewhere.push(unreadable),
            }
        }
        let mut findings = self.verify_each(&ids, seal, elsewhere).await?;
        let found = findings.damage.iter().take(1).cloned().collect();
        findings.add(VerifyLayers { found }.on(self).await?);
        Ok(findings)
    }

    /// What is wrong beyond the damage that was `found` in runs: in the other layers, and in any row.
    pub(crate) async fn verify_layers(&self, found: &[Damage]) -> Result<Vec<Damage>> {
        let all: [Vec<Damage>; _] = [
            #[cfg(feature = "tokens")]
            self.verify_layer("tokens", self.register().verify::<crate::Token>()).await?,
            #[cfg(feature = "gateway")]
            self.verify_layer("keys", self.register().verify::<crate::gateway::GatewayKey>())
                .await?,
            #[cfg(feature = "mlflow")]
            self.verify_layer("models", self.mlflow().verify()).await?,
            #[cfg(feature = "ledger")]
            self.verify_layer("budgets", self.ledger().verify()).await?,
            #[cfg(feature = "catalog")]
            self.verify_layer("pointers", self.catalog().verify()).await?,
            #[cfg(feature = "predict")]
            self.verify_layer("receipts", self.journal().verify()).await?,
        ];
        let mut damage: Vec<_> = all.into_iter().flatten().collect();
        self.progress().set(Status::new("verifying checksums"));
        let staged = self.tracker().staged_slots().await?;
        for table in crate::tables() {
            let name = format!("`{}`", table.name);
            let is_a_runs = !matches!(table.owner, Owner::Nobody);
            let is_known = damage.iter().chain(found).any(|it| it.message.contains(&name))
                || (is_a_runs && !found.is_empty());
            let all = table.of(self.tenant());
            let unread = match (table.owner, table.kind) {
                // These are the points, and verifying a run has read all of its own.
                (Owner::Segment, Kind::Bytes(_)) => {
                    staged.iter().map(|it| all.clone().with(it)).collect()
                }
                _ => vec![all],
            };
            for prefix in unread {
                match self.db().check_rows(table, prefix).await {
                    Err(error) if error.is_corrupt() => {
                        damage.extend((!is_known).then(|| Damage::new(None, error)));
                    }
                    checked => checked?,
                }
            }
        }
        Ok(damage)
    }

    #[boxed]
    async fn verify_each(
        &self,
        ids: &[RunId],
        seal: Option<Expected>,
        damage: Vec<Damage>,
    ) -> Result<Findings> {
        if seal.is_some() && ids.len() != 1 {
            return Err(Error::input("an expected seal is one run's; name that run"));
        }
        let tracker = self.tracker();
        let mut findings = Findings { ok: damage.is_empty(), runs: Vec::new(), damage };
        for (done, id) in (0..).zip(ids) {
            self.progress().set(Status::new("verifying").at(done, ids.len() as u64));
            let info = tracker.info(id).await.ok();
            let found = tracker.verify(id).await;
            // A purge may take a run before it is reached, or while it is read.
            let has_failed = !found.as_ref().is_ok_and(Verification::is_intact);
            if has_failed && seal.is_none() && was_purged(&tracker, id).await {
                continue;
            }
            let found = seal.into_iter().fold(found?, Verification::expecting);
            findings.runs.push(VerifiedRun {
                name: info.as_ref().and_then(|info| info.name().map(String::from)),
                deleted: info.is_some_and(|info| info.is_deleted()),
                ok: found.is_intact(),
                tracking_store_hash: found.seal.map(|seal| seal.tracking_store_hash),
                run_id: found.run_id,
                collected: found.collected,
                earlier_seals: found.earlier_seals,
                amendments_after_seal: found.amendments_after_seal,
                went_on: found.went_on,
            });
            findings.add(found.damage);
        }
        Ok(findings)
    }

    #[cfg(feature = "tokens")]
    fn register(&self) -> runtally_access::Register<'_> {
        runtally_access::Register::new(self.db(), self.tenant())
    }

    #[cfg(any(feature = "ledger", feature = "catalog", feature = "mlflow", feature = "tokens"))]
    async fn verify_layer<E: Into<Error>>(
        &self,
        what: &str,
        problems: impl Future<Output = Result<Vec<String>, E>>,
    ) -> Result<Vec<Damage>> {
        self.progress().set(Status::new(format!("verifying {what}")));
        let problems = problems.await.map_err(Into::into)?;
        Ok(problems.into_iter().map(|problem| Damage::new(None, problem)).collect())
    }
}

async fn was_purged(tracker: &Tracker, id: &RunId) -> bool {
    let is_its_purge =
        |event: &AuditEvent| matches!(event, AuditEvent::Purge { run_id, .. } if run_id == id);
    matches!(tracker.try_info(id).await, Ok(None))
        && tracker.audit().await.is_ok_and(|audit| audit.iter().any(|it| is_its_purge(&it.item)))
}
