use runtally_store::MemoryStore;
use runtally_track::{Manifest, SummarizedRun, Tracker};

use crate::{batch, tracker_on};

const RUNS: u32 = 300;

/// Runs named by their number. Each three share a last loss, and the odd ones have an accuracy.
async fn crowd() -> Tracker {
    let tracker = tracker_on(MemoryStore::new()).await;
    for number in 0..RUNS {
        let run = tracker.begin(Manifest::named(number.to_string())).await.unwrap();
        let losses = [(0, 1000.0 - f64::from(number)), (1, f64::from(number / 3))];
        run.log_batch(&mut batch("loss", losses)).await.unwrap();
        if number % 2 == 1 {
            run.log_batch(&mut batch("accuracy", [(0, 0.5)])).await.unwrap();
        }
    }
    tracker
}

fn numbers(runs: &[SummarizedRun]) -> Vec<u32> {
    runs.iter().map(|it| it.run.label().parse().unwrap()).collect()
}

fn sorted(mut numbers: Vec<u32>) -> Vec<u32> {
    numbers.sort_unstable();
    numbers
}

#[tokio::test]
async fn every_run_comes_with_the_summaries_that_it_has() {
    let all = crowd().await.reader(["accuracy"]).all().await.unwrap();
    let all: Vec<_> = all.into_iter().map(Result::unwrap).collect();
    assert_eq!(sorted(numbers(&all)), (0..RUNS).collect::<Vec<_>>());
    for (number, run) in numbers(&all).into_iter().zip(&all) {
        let accuracy = run.summaries.get("accuracy").map(|summary| summary.last);
        assert_eq!(accuracy, (number % 2 == 1).then_some(0.5));
        assert!(run.summaries.get("loss").is_none());
    }
}
