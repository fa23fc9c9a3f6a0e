//! Cases of the kind `run`.

use anyhow::{Context, Result, bail, ensure};
use runtally::Runtally;
use runtally::canon::{Digest, Map, Value};
use runtally::store::{ManualClock, Timestamp};
use runtally::track::{Aggregation, ArtifactId, End, Manifest, MetricBatch, NewArtifact, NewRun};
use runtally::track::{Amendment, Fork, Point, Resume, Run, RunId, Series, Start};

use crate::vectors::{Fields, plain};

pub(crate) async fn replay(input: &Value, store: &Runtally, clock: &ManualClock) -> Result<Value> {
    let created_at = input.field("created_at")?;
    let new = NewRun::new(input.field::<Manifest>("manifest")?).at(created_at);
    let id = input.optional::<String>("run_id")?.map(|id| id.parse()).transpose()?;
    let new = id.into_iter().fold(new, NewRun::with_id);
    let new = input.optional("replay_token")?.into_iter().fold(new, NewRun::with_replay_token);
    let mut run = store.tracker().create(new).await?;

    let mut results = Vec::new();
    for op in input.items("ops")? {
        let at = op.optional("at")?.unwrap_or(created_at);
        clock.set(at);
        results.push(crate::outcome(Box::pin(apply(&mut run, op, at)).await)?);
    }

    let (report, verified) = (run.report().await?, store.tracker().verify(run.id()).await?);
    ensure!(verified.is_intact(), "the run does not verify: {:?}", verified.damage);
    let mut result = Map::new();
    if let Some(seal) = report.run.seal() {
        result.clone_from(plain(seal)?.as_map().context("a seal is a map")?);
        result.insert("trace".into(), plain(&run.trace().await?)?);
    }
    let fields: [(_, Value); 7] = [
        ("results", results.into()),
        ("run_id", run.id().as_str().into()),
        ("status", report.run.status().as_str().into()),
        ("manifest_hash", report.run.manifest().hash()?.into()),
        ("replay_token", report.run.replay_token().into()),
        ("metric_events", report.metric_events.into()),
        ("artifact_count", report.artifact_count.into()),
    ];
    result.extend(fields.map(|(key, value)| (key.into(), value)));
    Ok(result.into())
}

async fn apply(run: &mut Run, op: &Value, at: Timestamp) -> Result<String> {
    let metadata = op.optional::<Map>("metadata")?.unwrap_or_default();
    match op.field::<String>("op")?.as_str() {
        "start" => run.start(Start::new().with_metadata(metadata).at(at)).await?,
        "log" => log(run, op, at).await?,
        "put" => {
            let bound = op.optional("bind_metadata")?.unwrap_or(false);
            let new = if bound { NewArtifact::bound(metadata) } else { NewArtifact::raw(metadata) };
            let new =
                op.optional("expect_digest")?.into_iter().fold(new.at(at), NewArtifact::expecting);
            return Ok(run.put_artifact(new, op.bytes("bytes")?).await?.id.to_string());
        }
        "tombstone" => {
            let (id, reason): (ArtifactId, String) =
                (op.field("artifact_id")?, op.field("reason")?);
            return Ok(run.tombstone_at(id, &reason, at).await?.to_string());
        }
        "end" => {
            let end = match op.field::<String>("status")?.as_str() {
                "success" => End::success(),
                "failed" => End::failed(),
                other => bail!("a run cannot end as `{other}`"),
            };
            let hash = |key| op.optional(key).map(|hash| hash.unwrap_or(Digest::ZERO));
            let end = end
                .with_checkpoint(hash("checkpoint_hash")?)
                .with_certificate(hash("execution_certificate_hash")?);
            run.end(end.with_metadata(metadata).at(at)).await?;
        }
        "amend" => drop(run.amend(op.field::<Vec<Amendment>>("amendments")?).await?),
        "resume" => {
            let start = Start::new().with_metadata(metadata).at(at);
            let resume = Resume::new().from_step(op.optional::<u64>("from_step")?).starting(start);
            *run = run.tracker().resume(run.id(), resume).await?.run;
            let info = run.info().await?;
            return Ok(info.segments().last().context("a run has a segment")?.id().to_string());
        }
        "fork" => {
            let id: RunId = op.field("run_id")?;
            let fork = Fork::at_step(op.field("step")?).attempt(id.as_str()).with_id(id);
            *run = run.tracker().fork(run.id(), fork).await?;
        }
        "history" => {
            return Ok(run
                .history()
                .await?
                .pop()
                .map_or("none".into(), |last| last.hash.to_string()));
        }
        "gate" => {
            let rules = runtally::parse_rules(&op.field::<String>("rules")?)?;
            return Ok(run.check_gate(&rules).await?.policy_gate_hash.to_string());
        }
        "checkpoint" => return Ok(hex::encode(run.checkpoint().await?.to_bytes()?)),
        "collect" => {
            run.tracker().collect().await?;
            let last = run.tracker().deletions().await?.pop();
            return Ok(last.map_or("none".into(), |entry| entry.hash.to_string()));
        }
        "export" => return Ok(run.export(tokio::io::sink(), None).await?.content_hash.to_string()),
        other => bail!("unknown op `{other}`"),
    }
    Ok("ok".into())
}

async fn log(run: &Run, op: &Value, at: Timestamp) -> Result<()> {
    let label = op.optional::<String>("aggregation")?.unwrap_or_else(|| "raw".into());
    let aggregation =
        Aggregation::from_parts(&label, op.get("quantile_p").and_then(Value::as_f64))?;
    let series = Series::aggregated(&op.field::<String>("metric_name")?, aggregation)?;
    let value = op.at("metric_value")?.as_f64().context("`metric_value` is not a number")?;
    let mut point = Point::new(op.field("metric_step")?, value).at(at);
    if let Some(window) = op.optional::<String>("window_id")? {
        point = point.in_window(&window)?;
    }
    let mut batch = MetricBatch::new();
    batch.push_to(&series, point);
    Ok(run.log_batch(&mut batch).await?)
}
