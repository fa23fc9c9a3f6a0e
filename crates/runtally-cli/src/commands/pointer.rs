use runtally::catalog::{Action, CompiledId, SignatureId};
use runtally::views::{AuditView, PointerView};
use runtally::{PointerMove, PointerRequest};

use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Args)]
pub(crate) struct Target {
    signature: SignatureId,
    /// Why, for the audit chain
    #[arg(long, default_value = "")]
    reason: String,
    /// Refuse unless this artifact is the primary
    #[arg(long, value_name = "ARTIFACT")]
    expect: Option<CompiledId>,
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Make an artifact the primary
    Set {
        #[command(flatten)]
        target: Target,
        artifact: CompiledId,
    },
    /// Give an artifact to a share of callers
    Canary {
        #[command(flatten)]
        target: Target,
        #[arg(required_unless_present = "clear")]
        artifact: Option<CompiledId>,
        /// The share of callers [default: as it is if the artifact is the canary, else 10]
        #[arg(long)]
        percent: Option<u32>,
        /// Deal the callers out anew
        #[arg(long)]
        seed: Option<String>,
        /// Remove the canary
        #[arg(long, conflicts_with = "artifact")]
        clear: bool,
    },
    /// Make an artifact the primary, and remove the canary
    Promote {
        #[command(flatten)]
        target: Target,
        /// The artifact [default: the canary]
        artifact: Option<CompiledId>,
        /// Refuse unless this gate passed on the run that compiled the artifact
        #[arg(long, value_name = "HASH")]
        gate: Option<String>,
    },
    /// Undo the last change that has not been undone
    Rollback {
        #[command(flatten)]
        target: Target,
        /// Go back to before this entry of the log
        #[arg(long, value_name = "SEQ")]
        audit: Option<u64>,
    },
    /// Remove the pointer, so that the bare signature runs
    Clear(Target),
    /// Show a signature's pointer
    Show { signature: SignatureId },
    /// Print its audit chain
    Log { signature: SignatureId },
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = context.store().await?;
        let asking = |action| PointerRequest::new(action, Context::user());
        let exactly = |action| asking(PointerMove::Exactly(action));
        let (target, mut request) = match self {
            Self::Set { target, artifact } => (target, exactly(Action::Set(artifact))),
            Self::Canary { target, artifact, percent, seed, .. } => {
                let mut request = match (artifact, percent) {
                    (Some(artifact), Some(percent)) => exactly(Action::Canary(artifact, percent)),
                    (Some(artifact), None) => asking(PointerMove::Canary(artifact)),
                    (None, _) => exactly(Action::ClearCanary),
                };
                request.seed = seed;
                (target, request)
            }
            Self::Promote { target, artifact, gate } => {
                let mut request = match artifact {
                    Some(artifact) => exactly(Action::Promote(artifact)),
                    None => asking(PointerMove::PromoteCanary),
                };
                request.gate = gate;
                (target, request)
            }
            Self::Rollback { target, audit } => (target, exactly(Action::Rollback(audit))),
            Self::Clear(target) => (target, exactly(Action::Clear)),
            Self::Show { signature } => {
                let pointer = PointerView(store.catalog().pointer(&signature).await?);
                return context.out.result(&pointer, &pointer);
            }
            Self::Log { signature } => {
                return context.out.show(&AuditView::all(&store.catalog(), &signature).await?);
            }
        };
        (request.reason, request.expected_primary) = (target.reason, target.expect);
        let after = PointerView(store.move_pointer(&target.signature, request).await?.after);
        context.out.result(&after, &after)
    }
}
