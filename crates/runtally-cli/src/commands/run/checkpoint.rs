use std::path::Path;

use runtally::track::Checkpoint;
use runtally::views::CheckpointView;

use crate::context::Context;
use crate::failure::Result;
use crate::files::{self, unreadable};

pub(super) async fn write(context: &Context, run: &str, output: &Path) -> Result {
    let checkpoint = context.run(run).await?.checkpoint().await?;
    files::write_bytes(context, output, checkpoint.to_bytes()?).await?;
    context.out.result(&CheckpointView::new(&checkpoint)?, checkpoint.hash()?)
}

pub(super) async fn restore(context: &Context, path: &Path) -> Result {
    let checkpoint = Checkpoint::from_bytes(&files::read_bytes(path)?);
    let checkpoint = checkpoint.map_err(|error| unreadable(path, error))?;
    let run = context.tracker().await?.restore(&checkpoint).await?;
    if let Some(step) = checkpoint.last_step() {
        context.out.note(format!("the checkpoint was taken at step {step}"));
    }
    context.out.result(&CheckpointView::new(&checkpoint)?, run.id())
}
