use runtally::report::text::count;

use crate::context::Context;
use crate::failure::{Failure, Result};

pub(super) async fn upgrade(context: &Context) -> Result {
    let done = context.watch(context.store().await?.upgrade()).await?;
    let how = if done.from < done.format || done.tenants > 0 { "now" } else { "already" };
    context.out.result(&done, format!("the store {how} has format {}", done.format))
}

pub(super) async fn reindex(context: &Context) -> Result {
    let done = context.watch(context.store().await?.reindex()).await?;
    done.damage.iter().for_each(|damage| context.out.error(damage));
    let (runs, mended, stray) = (count(done.runs, "run"), done.mended.len(), done.removed_entries);
    context
        .out
        .result(&done, format!("checked {runs}: {mended} mended, {stray} stray entries removed"))?;
    Failure::if_problems(done.damage.len())
}
