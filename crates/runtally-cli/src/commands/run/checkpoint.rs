use std::path::Path;

use runtally::canon::Value;
use runtally::track::Checkpoint;

use crate::context::Context;
use crate::failure::Result;
use crate::files::{self, unreadable};

pub(super) async fn write(context: &Context, run: &str, output: &Path) -> Result {
    let checkpoint = context.run(run).await?.checkpoint().await?;
    files::write(output, |out| Ok(out.write_all(&checkpoint.to_bytes()?)?)).await?;
    context.out.result(&view(&checkpoint)?, checkpoint.hash()?)
}

pub(super) async fn restore(context: &Context, path: &Path) -> Result {
    let checkpoint = Checkpoint::from_bytes(&files::read_bytes(path)?);
    let checkpoint = checkpoint.map_err(|error| unreadable(path, error))?;
    let run = context.tracker().await?.restore(&checkpoint).await?;
    if let Some(step) = checkpoint.last_step() {
        context.out.note(format!("the checkpoint was taken at step {step}"));
    }
    context.out.result(&view(&checkpoint)?, run.id())
}

fn view(checkpoint: &Checkpoint) -> Result<Value> {
    let cursor = checkpoint.cursor.iter().map(|it| {
        let name = it.series.to_string().into();
        Value::from([
            ("metric", name),
            ("count", it.count.into()),
            ("last_step", it.last_step.into()),
        ])
    });
    Ok(Value::from([
        ("checkpoint_hash", checkpoint.hash()?.into()),
        ("run_id", checkpoint.run_id.as_str().into()),
        ("last_step", checkpoint.last_step().into()),
        ("cursor", cursor.collect()),
        ("artifact_ids", Value::of(&checkpoint.artifact_ids)?),
    ]))
}
