mod model;

use runtally::Compare;
use runtally::query::Smoothing;
use runtally::report::text::number;
use runtally::report::{Table, row};
use runtally::track::{End, Manifest, NewArtifact, Run, Tracker};
use runtally::views::RunView;

use self::model::{Dataset, HIDDEN_UNITS, Network};
use super::compare;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::progress;

const LEARNING_RATES: [f64; 3] = [0.03, 0.3, 1.5];
const STEPS: u64 = 600;
const EVALUATE_EVERY: u64 = 20;
const BATCH_SIZE: usize = 32;
const SEED: u64 = 7;

pub(super) async fn run(context: &Context) -> Result {
    let store = context.store_or_new().await?;
    let (mut runs, mut table) =
        (Vec::new(), Table::new(["ID", "NAME", "ACCURACY", "VERIFIED SEAL"]));
    for rate in LEARNING_RATES {
        let training = format!("training at {rate}");
        let (run, accuracy) = progress::spin(&training, train(&store.tracker(), rate)).await?;
        let seal = run.end(End::success()).await?;
        if let [damage, ..] = &store
            .verify_runs(&[run.id().as_str()], Some(seal.tracking_store_hash.into()))
            .await?
            .damage[..]
        {
            return Err(Failure::check_failed(damage));
        }
        let report = run.report().await?;
        table.push(row![run.id(), report.run.label(), number(accuracy), seal]);
        runs.push(RunView::from(&report));
    }
    if context.out.is_json() {
        return context.out.json(&runs);
    }
    context.out.page(table)?;
    let losses = Compare::new().runs(runs.iter().map(|run| &run.run_id)).metrics(["loss"]);
    let compared = store.compare(&losses.smoothing(Smoothing::new(0.9)?)).await?;
    compare::print(context, &compared.comparisons, compare::Detail::Points)?;
    context.out.note(format!("to see these runs in a browser: {}", context.way_to_the_dashboard()));
    Ok(())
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
