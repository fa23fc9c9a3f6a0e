use std::path::PathBuf;

use runtally::Runtally;
use runtally::canon::Value;
use runtally::store::{Blobs, Copier};
use runtally::track::Damage;

use super::verify;
use crate::context::Context;
use crate::failure::Result;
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
        let (destination, copier) = context.store().await?.copier(&self.to, blobs).await?;
        let outcome = copy(context, &destination, &copier).await;
        destination.close().await;
        outcome
    }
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
