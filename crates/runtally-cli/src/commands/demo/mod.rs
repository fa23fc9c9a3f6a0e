mod model;

use runtally::track::{End, Manifest, NewArtifact, Run, Tracker};

use self::model::{Dataset, HIDDEN_UNITS, Network};
use super::compare;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::table::{Table, row};
use crate::{progress, views};

const LEARNING_RATES: [f64; 3] = [0.03, 0.3, 1.5];
const STEPS: u64 = 600;
const EVALUATE_EVERY: u64 = 20;
const BATCH_SIZE: usize = 32;
const SEED: u64 = 7;

pub(super) async fn run(context: &Context) -> Result {
    let tracker = context.store_or_new().await?.tracker();
    let (mut json, mut table) =
        (Vec::new(), Table::new(["ID", "NAME", "ACCURACY", "VERIFIED SEAL"]));
    let mut ids = Vec::new();
    for rate in LEARNING_RATES {
        let (run, accuracy) =
            progress::spin(&format!("training at {rate}"), train(&tracker, rate)).await?;
        let seal = run.end(End::success()).await?;
        if let Some(damage) =
            tracker.verify(run.id()).await?.expecting(seal.tracking_store_hash).damage.first()
        {
            return Err(Failure::check_failed(damage));
        }
        let report = run.report().await?;
        table.push(row![run.id(), report.run.label(), views::number(accuracy), seal]);
        json.push(views::run(&report));
        ids.push(run.id().to_string());
    }
    context.out.listing(&json, &table)?;
    if context.out.is_json() {
        Ok(())
    } else {
        compare::Args::preview(ids, "loss").run(context).await
    }
}

/// Trains the network in a new run, and returns its accuracy on points that it has not seen.
async fn train(tracker: &Tracker, rate: f64) -> Result<(Run, f64)> {
    let manifest = Manifest::named(format!("demo-lr-{rate}"))
        .with("project", "demo")
        .with("seed", SEED)
        .with_param("lr", rate)
        .with_param("batch_size", BATCH_SIZE)
        .with_param("hidden_units", HIDDEN_UNITS);
    let run = tracker.begin(manifest).await?;
    let (training, validation) =
        (Dataset::rings(SEED, 16 * BATCH_SIZE), Dataset::rings(SEED + 1, 256));
    let (mut network, mut accuracy) = (Network::new(SEED + 2), 0.0);

    for (step, batch) in (1..=STEPS).zip(training.examples().chunks(BATCH_SIZE).cycle()) {
        run.log("loss", step, network.train(batch, rate)).await?;
        if step % EVALUATE_EVERY == 0 {
            let loss;
            (loss, accuracy) = network.evaluate(validation.examples());
            run.log("val/loss", step, loss).await?;
            run.log("val/accuracy", step, accuracy).await?;
        }
    }
    run.put_artifact(NewArtifact::named("weights.bin"), &network.weights()[..]).await?;
    Ok((run, accuracy))
}
