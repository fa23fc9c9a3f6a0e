use std::time::Duration;

use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Artifact;

const DAY: u64 = 86_400;

/// How long a tenant keeps things. Periods count in whole seconds.
///
/// The classes `golden` and `certified_release` never expire. A class of any other name counts as
/// `experimental`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct Retention {
    experimental_seconds: u64,
    ephemeral_seconds: u64,
    gate_evidence_seconds: u64,
    grace_seconds: u64,
    regulated: bool,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            experimental_seconds: 30 * DAY,
            ephemeral_seconds: 7 * DAY,
            gate_evidence_seconds: 365 * DAY,
            grace_seconds: DAY,
            regulated: false,
        }
    }
}

impl Retention {
    /// How long an `experimental` artifact stays after its tombstone; 30 days by default.
    pub fn experimental(&self) -> Duration {
        Duration::from_secs(self.experimental_seconds)
    }

    /// How long an `ephemeral` artifact stays after its run's end; 7 days by default.
    pub fn ephemeral(&self) -> Duration {
        Duration::from_secs(self.ephemeral_seconds)
    }

    /// How long a run stays whole after a gate was checked on it; 365 days by default.
    pub fn gate_evidence(&self) -> Duration {
        Duration::from_secs(self.gate_evidence_seconds)
    }

    /// How long an upload or an import may take before it counts as crashed; a day by default.
    pub fn grace(&self) -> Duration {
        Duration::from_secs(self.grace_seconds)
    }

    /// Whether the expiry that this policy gives gate evidence outlasts any later policy.
    pub fn is_regulated(&self) -> bool {
        self.regulated
    }

    /// Sets [`experimental`](Self::experimental).
    pub fn with_experimental(self, period: Duration) -> Self {
        Self { experimental_seconds: period.as_secs(), ..self }
    }

    /// Sets [`ephemeral`](Self::ephemeral).
    pub fn with_ephemeral(self, period: Duration) -> Self {
        Self { ephemeral_seconds: period.as_secs(), ..self }
    }

    /// Sets [`gate_evidence`](Self::gate_evidence).
    pub fn with_gate_evidence(self, period: Duration) -> Self {
        Self { gate_evidence_seconds: period.as_secs(), ..self }
    }

    /// Sets [`grace`](Self::grace).
    pub fn with_grace(self, period: Duration) -> Self {
        Self { grace_seconds: period.as_secs(), ..self }
    }

    /// Sets [`is_regulated`](Self::is_regulated).
    pub fn with_regulated(self, regulated: bool) -> Self {
        Self { regulated, ..self }
    }

    /// When `artifact` expires, as far as is known.
    pub(super) fn expiry(
        &self,
        artifact: &Artifact,
        ended: Option<Timestamp>,
    ) -> Option<Timestamp> {
        match artifact.class() {
            "golden" | "certified_release" => None,
            "ephemeral" => Some(ended?.saturating_add(self.ephemeral())),
            _ => Some(artifact.tombstone.as_ref()?.at.saturating_add(self.experimental())),
        }
    }
}

impl Artifact {
    /// Whether any policy could have let it go, once its run had ended.
    #[cfg(feature = "bundle")]
    pub(crate) fn can_expire(&self) -> bool {
        Retention::default().expiry(self, Some(self.created_at)).is_some()
    }
}
