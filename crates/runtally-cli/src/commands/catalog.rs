//! Signatures, and their pointers.

use std::path::{Path, PathBuf};

use runtally::canon::{Map, Value};
use runtally::catalog::{Action, Change, CompiledId, Pointer, Signature, SignatureId};
use runtally::predict::{Direct, RlmLite, Strategy};
use runtally::text::{Decoder, Json};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::unreadable;
use crate::table::{Table, row};
use crate::views::{self, fields};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum SignatureCommand {
    /// Add a signature from a TOML or JSON file, and print its id
    Add { file: PathBuf },
    /// List the signatures
    List,
    /// Show a signature and its hashes
    Show { signature: SignatureId },
}

fn read_signature(path: &Path) -> Result<Signature, Box<dyn std::error::Error>> {
    let text = Decoder::new(std::fs::File::open(path)?).read_all()?;
    let is_json = text
        .lines()
        .find(|line| !runtally::text::is_filler(line))
        .is_some_and(|line| line.trim_start().starts_with('{'));
    let value: Value =
        if is_json { Value::of(&Json::parse_lenient(&text)?)? } else { toml::from_str(&text)? };
    let signature = value.to()?;
    runtally::predict::check_signature(&signature)?;
    Ok(signature)
}

fn view(signature: &Signature) -> Result<Map> {
    let own = fields(signature)?.into_iter().chain(fields(&signature.hashes()?)?);
    Ok(own.chain([("signature_id".into(), (&signature.id()).into())]).collect())
}

impl SignatureCommand {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Add { file } => {
                let signature = read_signature(&file).map_err(|error| unreadable(&file, error))?;
                if ![Direct::default().id(), RlmLite::default().id()]
                    .contains(&&*signature.program_template)
                {
                    let strategy = &signature.program_template;
                    context
                        .out
                        .note(format!("{strategy:?} is no strategy that this program can run"));
                }
                let id = context.store_or_new().await?.catalog().add_signature(&signature).await?;
                context.out.result(&view(&signature)?, id)
            }
            Self::List => {
                let all = match context.store_if_any().await? {
                    Some(store) => store.catalog().signatures().await?,
                    None => Vec::new(),
                };
                let table = Table::new(["SIGNATURE", "STRATEGY"])
                    .with_rows(all.iter().map(|it| row![it.id(), it.program_template]));
                context.out.listing(&all.iter().map(view).collect::<Result<Vec<_>>>()?, &table)
            }
            Self::Show { signature } => context
                .out
                .record(&view(&context.store().await?.catalog().signature(&signature).await?)?),
        }
    }
}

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
pub(crate) enum PointerCommand {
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

fn describe(pointer: Option<&Pointer>) -> String {
    let Some(pointer) = pointer else { return "no pointer".into() };
    let canary = pointer
        .canary_artifact
        .as_ref()
        .map(|canary| format!(", and {canary} for {}%", pointer.canary_percent));
    pointer.primary_artifact.to_string() + &canary.unwrap_or_default()
}

impl PointerCommand {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = context.store().await?;
        let catalog = store.catalog();
        let gate = if let Self::Promote { gate, .. } = &self { gate.clone() } else { None };
        let (target, action, seed) = match self {
            Self::Set { target, artifact } => (target, Some(Action::Set(artifact)), None),
            Self::Canary { target, artifact, percent, seed, .. } => {
                let now = catalog.pointer(&target.signature).await?;
                let kept = now.filter(|now| now.canary_artifact == artifact);
                let percent = percent.or(kept.map(|now| now.canary_percent)).unwrap_or(10);
                let action = artifact.map_or(Action::ClearCanary, |id| Action::Canary(id, percent));
                (target, Some(action), seed)
            }
            Self::Promote { target, artifact, .. } => (target, artifact.map(Action::Promote), None),
            Self::Rollback { target, audit } => (target, Some(Action::Rollback(audit)), None),
            Self::Clear(target) => (target, Some(Action::Clear), None),
            Self::Show { signature } => {
                let pointer = catalog.pointer(&signature).await?;
                return context.out.result(&Value::of(&pointer)?, describe(pointer.as_ref()));
            }
            Self::Log { signature } => return log(context, &signature).await,
        };
        let now = catalog.pointer(&target.signature).await?;
        if target.expect.is_some()
            && target.expect.as_ref() != now.as_ref().map(|it| &it.primary_artifact)
        {
            return Err(Failure::check_failed(format!(
                "the pointer is {}",
                describe(now.as_ref())
            )));
        }
        let depends_on_now = action.is_none() || target.expect.is_some();
        let action = action.or_else(|| now.clone()?.canary_artifact.map(Action::Promote));
        let change = Change::new(
            action.ok_or_else(|| Failure::input("there is no canary; name the artifact"))?,
            Context::user(),
        );
        let change = seed.into_iter().fold(change.reason(target.reason), Change::seed);
        let change = if depends_on_now { change.expecting(now) } else { change };
        let after = match gate {
            Some(hash) => {
                let gates = store.tracker().gates().await?;
                let gate = views::by_hash(&gates, |gate| gate.policy_gate_hash, &hash, "gate")?;
                store
                    .change_with_gate(&target.signature, change, gate.policy_gate_hash)
                    .await?
                    .after
            }
            None => catalog.change(&target.signature, change).await?.after,
        };
        context.out.result(&Value::of(&after)?, describe(after.as_ref()))
    }
}

async fn log(context: &Context, signature: &SignatureId) -> Result {
    let catalog = context.store().await?.catalog();
    let (mut json, mut table) =
        (Vec::new(), Table::new(["SEQ", "TIME", "ACTION", "ACTOR", "POINTER", "REASON"]));
    for entry in catalog.audits(&catalog.signature(signature).await?.id()).await? {
        let (audit, action) = (&entry.item, Value::of(&entry.item.action)?);
        let action = action
            .as_map()
            .and_then(|tagged| tagged.keys().next().cloned())
            .unwrap_or_else(|| action.to_string());
        table.push(row![
            entry.seq,
            audit.at,
            action,
            audit.actor,
            describe(audit.after.as_ref()),
            audit.reason
        ]);
        let mut view = fields(audit)?;
        view.remove("undo_before");
        view.extend([
            ("seq".into(), entry.seq.into()),
            ("hash".into(), entry.hash.into()),
            ("action".into(), action.into()),
        ]);
        json.push(view);
    }
    context.out.listing(&json, &table)
}
