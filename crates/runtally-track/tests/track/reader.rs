use runtally_store::MemoryStore;
use runtally_track::{ErrorKind, Manifest, Ranking, Reduction, Summaries, SummarizedRun, Tracker};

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

#[tokio::test]
async fn a_ranking_keeps_ties_together_and_ends_before_it_costs_more_than_a_scan() {
    let tracker = crowd().await;
    let nan = tracker.begin(Manifest::named("nan")).await.unwrap();
    nan.log_batch(&mut batch("loss", [(0, f64::NAN)])).await.unwrap();
    let hidden = tracker.stage().await.unwrap();
    hidden.log_batch(&mut batch("loss", [(0, 0.0)])).await.unwrap();

    let reader = tracker.reader(["loss"]);
    let mut ranked = reader.ranked(Ranking::by("loss", Reduction::Last), |_| true).await.unwrap();
    let first = numbers(&ranked.next_batch(10).await.unwrap().unwrap());
    assert!(first.is_sorted_by_key(|number| number / 3));
    assert_eq!(sorted(first), (0..66).collect::<Vec<_>>());
    assert!(ranked.next_batch(10).await.unwrap().is_none());
}

#[tokio::test]
async fn a_ranking_descends_from_its_start_and_skips_unwanted_runs() {
    let reader = crowd().await.reader(["loss", "accuracy"]);
    let ranking = Ranking::by("loss", Reduction::Max).descending().starting_at(899.0);
    let has_accuracy = |summaries: &Summaries| summaries.get("accuracy").is_some();
    let mut ranked = reader.ranked(ranking, has_accuracy).await.unwrap();
    let first = numbers(&ranked.next_batch(3).await.unwrap().unwrap());
    assert_eq!(first[..3], [101, 103, 105]);
}

#[tokio::test]
async fn a_ranking_needs_one_of_the_readers_metrics() {
    let reader = tracker_on(MemoryStore::new()).await.reader(["loss"]);
    let refused = reader.ranked(Ranking::by("accuracy", Reduction::Last), |_| true).await;
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::InvalidInput);
}
