//! What keeps a run whole although its artifacts have expired.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;

use runtally_canon::Digest;
use runtally_store::{Timestamp, boxed};
use serde::Serialize;

use crate::{
    AuditEvent, Error, ErrorKind, Result, Retention, Run, RunId, RunInfo, Segment, Tracker,
};

/// Why a run is kept whole.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Root {
    /// It is not sealed.
    OpenRun,
    /// It is pinned for this release.
    Pin(String),
    /// Its end names this certificate, which is not revoked.
    Certificate(Digest),
    /// It is a gate's evidence until then.
    GateEvidence(Timestamp),
}

impl fmt::Display for Root {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OpenRun => f.write_str("its run is open"),
            Self::Pin(release) => write!(f, "its run is pinned for {release}"),
            Self::Certificate(hash) => write!(f, "its run has the certificate {hash:.16}"),
            Self::GateEvidence(until) => write!(f, "its run is gate evidence until {until}"),
        }
    }
}

/// A release's hold on a run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Pin {
    /// The run.
    pub run_id: RunId,
    /// The release.
    pub release: String,
    /// When it was added.
    pub at: Timestamp,
}

/// An execution certificate that the end of some run named.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Certificate {
    /// Its hash.
    pub certificate_hash: Digest,
    /// The runs that named it.
    pub runs: Vec<RunId>,
    /// Why and when it stopped being a root.
    pub revocation: Option<Revocation>,
}

/// The end of a [`Certificate`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Revocation {
    /// The reason given.
    pub reason: String,
    /// When.
    pub at: Timestamp,
}

#[derive(Debug, Clone, Copy)]
struct Evidence {
    checked_at: Timestamp,
    /// The latest expiry that a regulated policy has given it.
    promised_until: Timestamp,
}

impl Evidence {
    fn expiry(self, policy: &Retention) -> Timestamp {
        self.checked_at.saturating_add(policy.gate_evidence()).max(self.promised_until)
    }

    fn come_under(&mut self, policy: &Retention) {
        if policy.is_regulated() {
            self.promised_until = self.expiry(policy);
        }
    }
}

/// What the first `entries` of the audit chain add up to.
#[derive(Debug, Default)]
pub(crate) struct Roots {
    pub(crate) entries: u64,
    pub(super) policy: Retention,
    pub(super) purges: u64,
    pins: BTreeMap<RunId, BTreeMap<String, Timestamp>>,
    revocations: HashMap<Digest, Revocation>,
    evidence: HashMap<RunId, Evidence>,
}

impl Roots {
    fn apply(&mut self, event: AuditEvent) {
        self.entries += 1;
        match event {
            AuditEvent::Tombstone { .. } => {}
            AuditEvent::Pin { run_id, release, at } => {
                self.pins.entry(run_id).or_default().entry(release).or_insert(at);
            }
            AuditEvent::Unpin { run_id, release, .. } => {
                self.pins.entry(run_id).or_default().remove(&release);
            }
            AuditEvent::Revocation { certificate_hash, reason, at } => {
                self.revocations.entry(certificate_hash).or_insert(Revocation { reason, at });
            }
            AuditEvent::Gate { run_id, at, .. } => {
                let first = Evidence { checked_at: at, promised_until: at };
                let evidence = self.evidence.entry(run_id).or_insert(first);
                evidence.checked_at = evidence.checked_at.max(at);
                evidence.come_under(&self.policy);
            }
            AuditEvent::Purge { run_id, .. } => {
                self.evidence.remove(&run_id);
                self.purges += 1;
            }
            AuditEvent::Retention { policy, .. } => {
                self.policy = policy;
                self.evidence.values_mut().for_each(|evidence| evidence.come_under(&policy));
            }
        }
    }

    pub(crate) fn holding(&self, run: &RunInfo, now: Timestamp) -> Option<Root> {
        let pin = || Some(Root::Pin(self.releases(run.id()).next()?.clone()));
        let certificate = || {
            let mut named = run.segments().filter_map(Segment::certificate_hash);
            named.find(|hash| !self.revocations.contains_key(hash)).map(Root::Certificate)
        };
        let evidence = || {
            let until = self.evidence.get(run.id())?.expiry(&self.policy);
            (now < until).then_some(Root::GateEvidence(until))
        };
        let open = run.seal().is_none().then_some(Root::OpenRun);
        open.or_else(pin).or_else(certificate).or_else(evidence)
    }

    fn releases(&self, run: &RunId) -> impl Iterator<Item = &String> {
        self.pins.get(run).into_iter().flat_map(BTreeMap::keys)
    }
}

impl Tracker {
    pub(crate) async fn roots(&self) -> Result<Roots> {
        let (mut reader, mut roots) = (self.audit_log().reader(&self.db).await?, Roots::default());
        while let Some(page) = reader.next_page().await? {
            for entry in page {
                roots.apply(entry.item);
            }
        }
        Ok(roots)
    }

    /// The tenant's retention policy.
    #[boxed]
    pub async fn retention(&self) -> Result<Retention> {
        Ok(self.roots().await?.policy)
    }

    /// Replaces the tenant's retention policy, for what is stored already too.
    #[boxed]
    pub async fn set_retention(&self, policy: Retention) -> Result<()> {
        self.record(&[AuditEvent::Retention { policy, at: self.now() }]).await
    }

    /// The pins, by run and release.
    #[boxed]
    pub async fn pins(&self) -> Result<Vec<Pin>> {
        let of_run = |(run_id, releases): (RunId, BTreeMap<_, _>)| {
            releases.into_iter().map(move |(release, at)| Pin {
                run_id: run_id.clone(),
                release,
                at,
            })
        };
        Ok(self.roots().await?.pins.into_iter().flat_map(of_run).collect())
    }

    /// The certificates that sealed runs name, by hash.
    #[boxed]
    pub async fn certificates(&self) -> Result<Vec<Certificate>> {
        let mut named = BTreeMap::<_, Vec<_>>::new();
        for run in self.runs().await?.all() {
            for hash in
                run.segments().filter_map(Segment::certificate_hash).collect::<BTreeSet<_>>()
            {
                named.entry(hash).or_default().push(run.id().clone());
            }
        }
        let mut revocations = self.roots().await?.revocations;
        let certificate = |(certificate_hash, runs)| {
            let revocation = revocations.remove(&certificate_hash);
            Certificate { certificate_hash, runs, revocation }
        };
        Ok(named.into_iter().map(certificate).collect())
    }

    /// Stops a certificate from being a root, for good. Repeating this changes nothing.
    #[boxed]
    pub async fn revoke_certificate(&self, hash: Digest, reason: &str) -> Result<Certificate> {
        let mut all = self.certificates().await?.into_iter();
        let mut certificate = all.find(|it| it.certificate_hash == hash).ok_or_else(|| {
            Error::new(
                ErrorKind::CertificateNotFound,
                format!("no run names the certificate {hash}"),
            )
        })?;
        if certificate.revocation.is_none() {
            let (reason, at) = (reason.to_owned(), self.now());
            certificate.revocation = Some(Revocation { reason: reason.clone(), at });
            self.record(&[AuditEvent::Revocation { certificate_hash: hash, reason, at }]).await?;
        }
        Ok(certificate)
    }
}

impl Run {
    /// Keeps all the content that this run still has, until it is unpinned for that `release`.
    #[boxed]
    pub async fn pin(&self, release: &str) -> Result<()> {
        if release.trim().is_empty() {
            return Err(Error::invalid("a release needs a name"));
        }
        let tracker = self.tracker();
        if tracker.roots().await?.releases(self.id()).any(|pinned| pinned == release) {
            return Ok(());
        }
        let (run_id, release) = (self.id().clone(), release.into());
        tracker.record(&[AuditEvent::Pin { run_id, release, at: tracker.now() }]).await
    }

    /// Removes the pin for `release`, or with `None` all of this run's, and returns their releases.
    #[boxed]
    pub async fn unpin(&self, release: Option<&str>) -> Result<Vec<String>> {
        let (tracker, run_id) = (self.tracker(), self.id());
        let mut releases: Vec<_> = tracker.roots().await?.releases(run_id).cloned().collect();
        releases.retain(|pinned| release.is_none_or(|release| pinned == release));
        if releases.is_empty() {
            let which = release.map(|release| format!(" for {release:?}")).unwrap_or_default();
            let message = format!("run {run_id} has no pin{which}");
            return Err(Error::new(ErrorKind::PinNotFound, message));
        }
        let unpin =
            |release| AuditEvent::Unpin { run_id: run_id.clone(), release, at: tracker.now() };
        tracker.record(&releases.iter().cloned().map(unpin).collect::<Vec<_>>()).await?;
        Ok(releases)
    }
}
