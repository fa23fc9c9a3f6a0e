use std::fmt::Display;

use runtally_canon::Digest;
use serde::Serialize;

runtally_store::layer_error! {
    /// Why a tracking operation failed.
    pub struct Error { record: Option<FailureRecord> }

    kinds {
        /// No run has this id or name.
        RunNotFound = "run_not_found", Input;
        /// Several runs or artifacts fit the name or prefix.
        Ambiguous = "ambiguous", Input;
        /// The id belongs to a run with another manifest.
        RunConflict = "run_conflict", Refused;
        /// The run cannot be started or ended in this way now.
        InvalidTransition = "invalid_transition", Refused;
        /// The run has not started, or has ended.
        RunNotActive = "run_not_active", Refused;
        /// A metric's name, quantile or window is not valid.
        InvalidMetric = "invalid_metric", Input;
        /// The run was created to refuse NaN and infinities.
        NonFiniteMetric = "non_finite_metric", Refused;
        /// The run has no such series.
        MetricNotFound = "metric_not_found", Input;
        /// The content does not have the digest that the caller expected.
        DigestMismatch = "digest_mismatch", Refused;
        /// The run has no such artifact.
        ArtifactNotFound = "artifact_not_found", Input;
        /// A tombstone's reason is blank.
        ReasonRequired = "reason_required", Input;
        /// The artifact has a tombstone with another reason.
        AlreadyTombstoned = "already_tombstoned", Refused;
        /// Collection has taken the artifact's content.
        ArtifactCollected = "artifact_collected", Refused;
        /// Gates, proofs and bundles are about sealed runs, and this one is open.
        RunNotSealed = "run_not_sealed", Refused;
        /// No gate has this hash.
        GateNotFound = "gate_not_found", Input;
        /// The run has no such pin.
        PinNotFound = "pin_not_found", Input;
        /// No run names this certificate.
        CertificateNotFound = "certificate_not_found", Input;
        /// The store lacks something that the checkpoint has.
        CheckpointMismatch = "checkpoint_mismatch", Refused;
        /// A bundle or a proof is damaged, or does not show what was demanded of it.
        EvidenceRejected = "evidence_rejected", Refused;
        /// A bundle or a checkpoint belongs to another tenant.
        WrongTenant = "wrong_tenant", Input;
        /// An id, a manifest, metadata, a rule or a key is not valid.
        InvalidInput = "invalid_input", Input, fn invalid, from runtally_canon::Error;
        /// The run has this parameter with another value.
        ParamConflict = "param_conflict", Refused;
        /// The run is deleted, and takes no write until it is restored.
        RunDeleted = "run_deleted", Refused;
        /// Only a deleted run can be purged.
        RunNotDeleted = "run_not_deleted", Refused;
        /// A root or a fork keeps the run from being purged.
        RunHeld = "run_held", Refused;
    }

    wraps {
        /// The store failed, or holds damaged data.
        Store(runtally_store), fn corrupt = Corrupt;
    }
}

impl Error {
    /// The contract's error record, if one of its operators failed.
    pub fn record(&self) -> Option<&FailureRecord> {
        self.record.as_deref()
    }

    pub(crate) fn during(mut self, operator: Operator, replay_token: Digest) -> Self {
        self.record = Some(Box::new(FailureRecord {
            t: operator.time(),
            failure_code: self.code(),
            failure_operator: operator,
            replay_token,
            diagnostics: self.to_string(),
        }));
        self
    }

    pub(crate) fn deleted(run: &crate::RunId) -> Self {
        Self::new(ErrorKind::RunDeleted, format!("run {run} is deleted; undelete it first"))
    }

    pub(crate) fn newer_format(what: &str, version: u64) -> Self {
        let message = format!("this release cannot read a {what} of version {version}; upgrade");
        runtally_store::Error::new(runtally_store::ErrorKind::UnsupportedFormat, message).into()
    }

    pub(crate) fn ambiguous(text: &str, what: &str, ids: impl Iterator<Item: Display>) -> Self {
        let message = format!("{text:?} fits several {what}; give one's id: {}", some_of(ids));
        Self::new(ErrorKind::Ambiguous, message)
    }
}

/// The first few of `items`, for a message.
pub(crate) fn some_of(mut items: impl Iterator<Item: Display>) -> String {
    let shown: Vec<_> = items.by_ref().take(7).map(|item| item.to_string()).collect();
    shown.join(", ") + if items.next().is_some() { " and more" } else { "" }
}

/// A failure, in the form that the tracking contract gives it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FailureRecord {
    /// The operator's place in a run's trace.
    pub t: u8,
    /// The error's [`code`](Error::code).
    pub failure_code: &'static str,
    /// The operator that failed.
    pub failure_operator: Operator,
    /// The run's replay token; zeros if the manifest could not be hashed.
    pub replay_token: Digest,
    /// The error's message.
    pub diagnostics: String,
}

/// The tracking contract's operators, which serialize under the contract's names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Operator {
    /// [`Tracker::create`](crate::Tracker::create).
    #[serde(rename = "UML_OS.Tracking.RunCreate_v1")]
    RunCreate,
    /// [`Run::start`](crate::Run::start).
    #[serde(rename = "UML_OS.Tracking.RunStart_v1")]
    RunStart,
    /// [`Run::log`](crate::Run::log) and its kin.
    #[serde(rename = "UML_OS.Tracking.MetricLog_v1")]
    MetricLog,
    /// [`Run::put_artifact`](crate::Run::put_artifact).
    #[serde(rename = "UML_OS.Tracking.ArtifactPut_v1")]
    ArtifactPut,
    /// [`Run::get_artifact`](crate::Run::get_artifact).
    #[serde(rename = "UML_OS.Tracking.ArtifactGet_v1")]
    ArtifactGet,
    /// [`Run::artifacts`](crate::Run::artifacts).
    #[serde(rename = "UML_OS.Tracking.ArtifactList_v1")]
    ArtifactList,
    /// [`Run::tombstone`](crate::Run::tombstone).
    #[serde(rename = "UML_OS.Tracking.ArtifactTombstone_v1")]
    ArtifactTombstone,
    /// [`Run::end`](crate::Run::end).
    #[serde(rename = "UML_OS.Tracking.RunEnd_v1")]
    RunEnd,
}

impl Operator {
    /// The `t` of its events in a trace.
    pub(crate) fn time(self) -> u8 {
        match self {
            Self::RunCreate => 0,
            Self::RunStart => 1,
            Self::MetricLog => 2,
            Self::ArtifactPut | Self::ArtifactGet | Self::ArtifactList => 3,
            Self::ArtifactTombstone => 4,
            Self::RunEnd => 5,
        }
    }
}
