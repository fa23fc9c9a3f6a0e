use runtally::canon::Value;
use runtally::track::ArtifactFilter;

use crate::commands::{artifact, metrics};
use crate::context::Context;
use crate::failure::Result;
use crate::table::Table;
use crate::views;

pub(super) async fn run(context: &Context, run: &str) -> Result {
    let run = context.run(run).await?;
    let (report, summaries) = (run.report().await?, run.summaries().await?);
    let artifacts = run.artifacts(&ArtifactFilter::all()).await?;
    let (info, manifest) = (&report.run, report.run.manifest());

    if context.out.is_json() {
        let mut view = views::run(&report);
        view.extend([
            ("manifest".into(), manifest.as_map().clone().into()),
            ("end_metadata".into(), info.end_metadata().cloned().into()),
            ("metrics".into(), Value::Array(summaries.iter().map(views::series).collect())),
            ("artifacts".into(), Value::Array(artifacts.iter().map(views::artifact).collect())),
        ]);
        return context.out.json(&view);
    }

    let mut fields = Table::fields();
    fields.field("run", Some(info.id()));
    fields.field("name", manifest.name());
    fields.field("project", manifest.project());
    fields.field("status", Some(info.status()));
    let unfinished =
        |status| format!("began and was cut short; repeat `run end --status {status}`");
    fields.field("end", info.pending_status().map(unfinished));
    fields.field("created", Some(info.created_at()));
    fields.field("ended", info.ended_at());
    fields.field("seal", info.seal());
    fields.field("command", manifest.as_map().get("command"));
    let sections =
        [("params", manifest.params()), ("tags", manifest.tags()), ("source", manifest.source())];
    for (section, entries) in
        sections.into_iter().chain(info.end_metadata().map(|end| ("end", end)))
    {
        for (key, value) in entries {
            fields.field(format!("{section}.{key}"), Some(value));
        }
    }
    context.out.table(&fields)?;
    let tables = [
        (summaries.len(), metrics::table(&summaries)),
        (artifacts.len(), artifact::table(&artifacts)),
    ];
    for (_, table) in tables.iter().filter(|(rows, _)| *rows > 0) {
        context.out.line("")?;
        context.out.table(table)?;
    }
    Ok(())
}
