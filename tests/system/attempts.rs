//! Jobs that are killed, go back, run as several ranks and set summaries, against a plain list.

use std::collections::BTreeMap;

use runtally::Runtally;
use runtally::canon::Value;
use runtally::mlflow::{Call, Endpoint};
use runtally::query::{Filter, Order, Search, SeriesQuery};
use runtally::record::{Entry, Existing, Opening, Outcome, Recorder, Step};
use runtally::track::{Columns, Manifest, Rank, RunId, Statistic};

use crate::dice::Dice;

/// Enough that a search goes by the index.
const RUNS: u64 = 90;
/// Each rank has its own.
const METRICS: [&str; 2] = ["acc", "other"];
const FIGURES: [&str; 4] = ["metrics.@", "last(metrics.@)", "min(metrics.@)", "max(metrics.@)"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Deed {
    Logged(f64),
    Set(f64),
    SetText,
    Removed,
}

/// All that was done to one metric and not taken back, each with its step.
#[derive(Debug, Clone, Default)]
struct List {
    deeds: Vec<(u64, Deed)>,
    chosen: Statistic,
}

impl List {
    fn curve(&self) -> BTreeMap<u64, f64> {
        let logged = |(step, deed): &(u64, Deed)| match deed {
            Deed::Logged(value) => Some((*step, *value)),
            _ => None,
        };
        self.deeds.iter().filter_map(logged).collect()
    }

    fn last_step(&self) -> u64 {
        self.deeds.iter().map(|(step, _)| *step).max().unwrap_or(0)
    }

    fn statistic(&self, statistic: Statistic) -> Option<f64> {
        let values: Vec<_> = self.curve().into_values().collect();
        match statistic {
            Statistic::Last => values.last().copied(),
            Statistic::First => values.first().copied(),
            Statistic::Min => values.into_iter().reduce(f64::min),
            Statistic::Max => values.into_iter().reduce(f64::max),
            Statistic::Mean => Some(values.iter().sum::<f64>() / values.len() as f64),
            _ => None,
        }
    }

    fn value(&self) -> Option<f64> {
        match self.deeds.last()?.1 {
            Deed::Logged(_) => self.statistic(self.chosen),
            Deed::Set(value) => Some(value),
            Deed::SetText | Deed::Removed => None,
        }
    }

    /// As [`FIGURES`] names them.
    fn figures(&self) -> [Option<f64>; 4] {
        let [last, min, max] =
            [Statistic::Last, Statistic::Min, Statistic::Max].map(|it| self.statistic(it));
        [self.value(), last, min, max]
    }
}

struct Job<'a> {
    store: &'a Runtally,
    dice: Dice,
    id: RunId,
    lists: Vec<List>,
    /// Whether its launcher gives each attempt an id.
    has_attempt_ids: bool,
}

impl Job<'_> {
    fn draw<T: Copy>(&self, all: &[T]) -> T {
        all[usize::try_from(self.dice.below(all.len() as u64)).unwrap()]
    }

    /// Ranks start in any order, and one may be over before the next starts.
    async fn attempt(&mut self, number: u64, is_last: bool) {
        let reached = self.lists.iter().map(List::last_step).min().unwrap();
        let back_to =
            (number > 0 && self.dice.below(3) > 0).then(|| self.dice.below(reached.min(3) + 1));
        let first = match back_to {
            Some(step) => step + 1,
            None if number == 0 => 0,
            // It redoes steps without going back, which only one rank can do unseen by the other.
            None if self.lists.len() == 1 && self.lists[0].deeds.iter().all(is_logged) => {
                self.dice.below(reached + 2)
            }
            None => self.lists.iter().map(List::last_step).max().unwrap() + 1,
        };
        for list in &mut self.lists {
            list.deeds.retain(|(step, _)| back_to.is_none_or(|last| *step <= last));
        }
        let mut ranks: Vec<_> = (0..self.lists.len()).collect();
        ranks.rotate_left(self.draw(&[0, self.lists.len() - 1]));
        let is_killed = !is_last && self.dice.below(3) > 0;
        if is_killed && number > 0 && self.has_attempt_ids && self.dice.below(3) == 0 {
            ranks.truncate(1);
        }

        let mut running = Vec::new();
        for rank in ranks {
            let recorder = self.open(rank, number, back_to).await;
            self.work(rank, &recorder, first).await;
            if self.dice.below(2) == 0 && !is_killed {
                recorder.finish(Outcome::Success).await.unwrap();
            } else {
                running.push(recorder);
            }
        }
        for recorder in running.iter().filter(|_| !is_killed) {
            recorder.finish(Outcome::Success).await.unwrap();
        }
    }

    async fn open(&self, rank: usize, attempt: u64, back_to: Option<u64>) -> Recorder {
        let job = if self.has_attempt_ids { attempt.to_string() } else { String::new() };
        let opening = Opening::new(Manifest::default())
            .rank(Rank::new(rank as u64).of_job(&job))
            .member((rank > 0).then(|| format!("rank{rank}")));
        let opening = match back_to {
            Some(step) => opening.rewinding(self.id.as_str(), step),
            None => opening.with_id(self.id.clone(), Existing::Resume),
        };
        opening.open(&self.store.tracker()).await.unwrap()
    }

    async fn work(&mut self, rank: usize, recorder: &Recorder, first: u64) {
        let name = METRICS[rank];
        if self.dice.below(6) == 0 {
            use Statistic::{First, Last, Max, Mean, Min};
            self.lists[rank].chosen = self.draw(&[Max, Max, Min, Mean, First, Last]);
            recorder.choose_summary(name, self.lists[rank].chosen).unwrap();
        }
        let mut reached = recorder.step().saturating_sub(1);
        for step in first..=first + self.dice.below(4) {
            let by_hand = (0..self.draw(&[0, 0, 0, 1, 2])).map(|_| {
                self.draw(&[
                    Deed::Set(self.number()),
                    Deed::Set(self.number()),
                    Deed::SetText,
                    Deed::Removed,
                ])
            });
            // A summary that is set while redoing steps lies at the dead attempt's last one.
            let by_hand = by_hand.filter(|_| step >= reached);
            for deed in [Deed::Logged(self.number())].into_iter().chain(by_hand).collect::<Vec<_>>()
            {
                match deed {
                    Deed::Logged(value) => {
                        recorder.log(vec![(name.into(), value.into())], Step::at(step)).map(drop)
                    }
                    Deed::Set(value) => recorder.summarize(name, value),
                    Deed::SetText => recorder.set_summary(name, Some("text".into())),
                    Deed::Removed => recorder.set_summary(name, None),
                }
                .unwrap();
                self.lists[rank].deeds.push((step, deed));
            }
            reached = reached.max(step);
            if self.dice.below(2) == 0 {
                recorder.flush().await.unwrap();
            }
        }
        let live = match recorder.summary().await.unwrap().remove(name) {
            Some(Entry::Number(value) | Entry::Chosen(_, value, _)) => Some(value),
            _ => None,
        };
        assert_eq!(live, self.lists[rank].value(), "{} {:?}", self.id, self.lists[rank]);
        recorder.flush().await.unwrap();
    }

    fn number(&self) -> f64 {
        self.dice.below(1 << 20) as f64 / 1024.0
    }

    async fn check(&self) {
        let run = self.store.tracker().open(&self.id).await.unwrap();
        let (info, summaries) = (run.info().await.unwrap(), run.summaries().await.unwrap());
        let shown = mlflow(
            self.store,
            "GET",
            "mlflow/runs/get",
            Call::new().query(format!("run_id={}", self.id)),
        )
        .await;
        for (name, list) in METRICS.iter().zip(&self.lists) {
            let why = format!("{} {name} {list:?}", self.id);
            let curve = SeriesQuery::new(*name).read(&run, Columns::Values).await.unwrap();
            assert!(
                curve.iter().map(|it| (it.step, it.value)).eq(list.curve()),
                "{why}: {curve:?}"
            );
            let it = summaries.iter().find(|it| it.series.name() == *name).unwrap();
            let figures =
                [it.value, Some(it.summary.last), Some(it.summary.min), Some(it.summary.max)];
            assert_eq!(figures, list.figures(), "{why}");
            let is_text = list.deeds.last().unwrap().1 == Deed::SetText;
            assert_eq!(info.tag(name), is_text.then_some(&Value::from("text")), "{why}");
            assert_eq!(value_in(&shown["run"], name), list.value(), "{why}");

            for (figure, value) in FIGURES.iter().zip(figures).filter(|_| info.seal().is_some()) {
                for (sign, passes) in [("=", value.is_some()), ("!=", false)] {
                    let rule =
                        format!("{} {sign} {}", figure.replace('@', name), value.unwrap_or(0.0));
                    let gate =
                        run.check_gate(&rule.parse::<Filter>().unwrap().to_rules().unwrap()).await;
                    assert_eq!(gate.unwrap().passed(), passes, "{rule}: {why}");
                }
            }
        }
    }
}

fn is_logged((_, deed): &(u64, Deed)) -> bool {
    matches!(deed, Deed::Logged(_))
}

async fn mlflow(store: &Runtally, method: &str, path: &str, call: Call) -> serde_json::Value {
    let answer = store.mlflow().answer(Endpoint::find(method, path).unwrap(), call).await;
    serde_json::from_slice(&answer.unwrap()).unwrap()
}

fn value_in(run: &serde_json::Value, name: &str) -> Option<f64> {
    run["data"]["metrics"].as_array()?.iter().find(|it| it["key"] == name)?["value"].as_f64()
}

#[tokio::test]
async fn every_answer_agrees_with_a_plain_list() {
    let (store, mut all) = (Runtally::open("memory://").await.unwrap(), Vec::new());
    for seed in 0..RUNS {
        let (dice, id) = (Dice::new(seed), format!("job{seed}").parse().unwrap());
        let (lists, attempts) =
            (vec![List::default(); 1 + usize::from(dice.below(2) == 0)], 2 + dice.below(4));
        let mut job = Job { store: &store, has_attempt_ids: dice.below(2) == 0, dice, id, lists };
        for attempt in 0..attempts {
            // Some stay open, and so are judged without the index.
            Box::pin(job.attempt(attempt, attempt + 1 == attempts && seed % 9 > 0)).await;
            Box::pin(job.check()).await;
        }
        all.push((job.id.to_string(), job.lists.remove(0)));
    }

    for (place, figure) in FIGURES.iter().map(|it| it.replace('@', "acc")).enumerate() {
        let mut expected: Vec<_> =
            all.iter().filter_map(|(id, it)| Some((id, it.figures()[place]?))).collect();
        expected.retain(|(_, value)| *value > 300.0);
        expected.sort_by(|a, b| a.1.total_cmp(&b.1));
        let expected: Vec<_> =
            expected.into_iter().take(20).map(|(id, value)| (id.clone(), Some(value))).collect();

        let (order, filter) = (figure.parse::<Order>().unwrap(), format!("{figure} > 300"));
        let search =
            Search::new().filter(filter.parse().unwrap()).order_by(order.clone()).limit(20);
        let hits = search.run(&store.tracker()).await.unwrap().hits;
        let found: Vec<_> =
            hits.iter().map(|it| (it.run().id().to_string(), it.number(order.field()))).collect();
        assert_eq!(found, expected, "{figure}");
        if place == 0 {
            let call = serde_json::json!({"experiment_ids": ["0"], "filter": filter, "order_by": [figure], "max_results": 20});
            let found =
                mlflow(&store, "POST", "mlflow/runs/search", Call::new().body(call.to_string()))
                    .await;
            let runs = found["runs"].as_array().unwrap().iter();
            let found = runs
                .map(|it| (it["info"]["run_id"].as_str().unwrap().to_owned(), value_in(it, "acc")));
            assert_eq!(found.collect::<Vec<_>>(), expected);
        }
    }
    let verified = store.verify().await.unwrap();
    assert!(verified.ok, "{verified:?}");
}
