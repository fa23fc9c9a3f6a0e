use std::collections::HashMap;
use std::path::PathBuf;

use runtally::Runtally;
use runtally::canon::Value;
use runtally::store::{Blobs, Copier};
use runtally::track::Damage;

use super::verify;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::progress::{self, Status};
use crate::views::count;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The destination: an empty store, or an earlier copy to resume or refresh
    #[arg(long, value_name = "STORE")]
    to: PathBuf,

    /// Where the destination keeps its blobs, if not in itself
    #[arg(long, value_name = "URL")]
    to_blobs: Option<String>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let blobs = self.to_blobs.as_deref().map(Blobs::url).transpose()?;
        let source = context.store().await?;
        let (destination, copier) = source.copier(&self.to, blobs).await?;
        let guarded = async {
            if copier.replaces_a_copy().await? {
                protect_earlier_copy(source, &destination).await?;
            }
            copy(context, &destination, &copier).await
        };
        let outcome = Box::pin(guarded).await;
        destination.close().await;
        outcome
    }
}

/// A backup matters most just when its source has been damaged, or set back to an older state.
async fn protect_earlier_copy(source: &Runtally, earlier: &Runtally) -> Result {
    let refuse = |why: String| {
        Err(Failure::check_failed(why)
            .with_advice("the earlier copy is left as it is; copy to an empty store"))
    };
    for tenant in earlier.db().tenants().await? {
        let [source, earlier] = [source, earlier].map(|store| store.as_tenant(tenant.clone()));
        let found = verify::Args::default().verify(&source).await?;
        if let Some(damage) = found.damage.first() {
            return refuse(format!("the source is damaged: {damage}"));
        }
        let is_sealed: HashMap<_, _> =
            found.runs.iter().map(|(_, run)| (&run.run_id, run.seal.is_some())).collect();
        for run in earlier.tracker().runs().await?.runs {
            if is_sealed.get(run.id()) < Some(&run.seal().is_some()) {
                return refuse(format!("the copy has more of run {} than the source", run.id()));
            }
        }
    }
    Ok(())
}

async fn copy(context: &Context, destination: &Runtally, copier: &Copier) -> Result {
    let status =
        || Status { text: format!("copying: {} MiB read", copier.bytes_read() >> 20), share: None };
    let copied = progress::show(status, copier.run()).await?;

    let (tenants, mut runs) = (destination.db().tenants().await?, 0);
    let mut damage: Vec<_> = copied.damage.iter().map(|blob| Damage::new(None, blob)).collect();
    for tenant in &tenants {
        let found = verify::Args::default().verify(&destination.as_tenant(tenant.clone())).await?;
        runs += found.runs.len();
        damage.extend(found.damage);
    }
    for damage in &damage {
        context.out.error(damage);
    }
    let json = Value::from([
        ("ok", damage.is_empty().into()),
        ("tenants", tenants.len().into()),
        ("runs", runs.into()),
        ("rows", copied.rows.into()),
        ("blobs", copied.blobs.into()),
        ("changes", copied.changes.into()),
        ("damage", Value::of(&damage)?),
    ]);
    let (tenants, blobs) = (count(tenants.len(), "tenant"), count(copied.blobs, "blob"));
    let verdict = if damage.is_empty() { "it verifies" } else { "it is damaged, as the source is" };
    context.out.result(
        &json,
        format!("the copy has {} and {blobs} of {tenants}; {verdict}", count(runs, "run")),
    )?;
    verify::require_none(&damage)
}
