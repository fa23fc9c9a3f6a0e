//! Pointer changes as people ask for them, which can depend on what the pointer is now.

use runtally_catalog::{Action, Audit, Change, CompiledId, Pointer, SignatureId};
use runtally_store::boxed;

use crate::views::PointerView;
use crate::{Error, Result, Runtally};

const FIRST_CANARY_PERCENT: u32 = 10;

/// What is to happen to a pointer.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum PointerMove {
    /// Exactly this.
    Exactly(Action),
    /// This artifact becomes the canary for a tenth of callers, or keeps the share that it has.
    Canary(CompiledId),
    /// Whatever is the canary becomes the primary.
    PromoteCanary,
}

/// A change for [`Runtally::move_pointer`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PointerRequest {
    /// What is to happen.
    pub action: PointerMove,
    /// Who asks, for the audit chain.
    pub actor: String,
    /// Why, for the audit chain.
    pub reason: String,
    /// Deals the callers out anew.
    pub seed: Option<String>,
    /// Refuses the change unless this artifact is the primary.
    pub expected_primary: Option<CompiledId>,
    /// Refuses it unless the gate whose hash starts so passed on the artifact's compile run.
    pub gate: Option<String>,
}

impl PointerRequest {
    /// A change without conditions.
    pub fn new(action: PointerMove, actor: impl Into<String>) -> Self {
        let (actor, reason) = (actor.into(), String::new());
        Self { action, actor, reason, seed: None, expected_primary: None, gate: None }
    }
}

impl Runtally {
    /// Changes a signature's pointer.
    #[boxed]
    pub async fn move_pointer(&self, id: &SignatureId, request: PointerRequest) -> Result<Audit> {
        let PointerRequest { action, actor, reason, seed, expected_primary, gate } = request;
        let now = self.catalog().pointer(id).await?;
        let primary = now.as_ref().map(|now| &now.primary_artifact);
        if expected_primary.as_ref().is_some_and(|expected| Some(expected) != primary) {
            return Err(Error::check_failed(format!("the pointer is {}", PointerView(now))));
        }
        let depends_on_now = action == PointerMove::PromoteCanary || expected_primary.is_some();
        let change = Change::new(action.resolve(now.as_ref())?, actor).reason(reason);
        let change = seed.into_iter().fold(change, Change::seed);
        let change = if depends_on_now { change.expecting(now) } else { change };
        match gate {
            Some(hash) => {
                let gate = self.find_gates(&hash).await?[0].policy_gate_hash;
                self.change_with_gate(id, change, gate).await
            }
            None => Ok(self.catalog().change(id, change).await?),
        }
    }
}

impl PointerMove {
    fn resolve(self, now: Option<&Pointer>) -> Result<Action> {
        let canary = now.and_then(|now| Some((now.canary_artifact.clone()?, now.canary_percent)));
        match (self, canary) {
            (Self::Exactly(action), _) => Ok(action),
            (Self::Canary(new), Some((old, percent))) if new == old => {
                Ok(Action::Canary(new, percent))
            }
            (Self::Canary(new), _) => Ok(Action::Canary(new, FIRST_CANARY_PERCENT)),
            (Self::PromoteCanary, Some((canary, _))) => Ok(Action::Promote(canary)),
            (Self::PromoteCanary, None) => {
                Err(Error::input("there is no canary; name the artifact"))
            }
        }
    }
}
