use std::path::PathBuf;

use runtally::store::Blobs;

use crate::context::Context;
use crate::failure::{Failure, Result};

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
        let copy = context.watch(context.store().await?.copy_to(&self.to, blobs)).await?;
        copy.damage.iter().for_each(|damage| context.out.error(damage));
        context.out.show(&copy)?;
        Failure::if_problems(copy.damage.len())
    }
}
