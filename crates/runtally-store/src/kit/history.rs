//! Recording what concurrent callers saw, and checking that against a store that serves one at a time.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::future::try_join_all;
use runtally_canon::Checksum;

use super::{Subject, apply, commit, failure, key, values};
use crate::{Batch, Key, Outcome, Range, Result};

const ROUNDS: u16 = 400;
const CALLERS: u8 = 3;
const NAMES: [char; 2] = ['x', 'y'];

/// What each key holds. A value is the number of the caller that wrote it, or 0 at the start.
type State = [Option<u8>; 2];
/// Values by the place of their key.
type Cells = BTreeMap<usize, Option<u8>>;

#[derive(Clone)]
enum Call {
    Read(State),
    Commit { checks: Cells, writes: Cells, outcome: Outcome },
}

/// A call with the moments at which it began and returned.
#[derive(Clone)]
struct Event {
    began: u32,
    returned: u32,
    call: Call,
}

/// Two fresh keys, and a clock that counts the beginnings and the ends of calls.
#[derive(Clone)]
struct Round {
    store: Subject,
    number: u16,
    clock: Arc<AtomicU32>,
}

/// Each history must be that of some order of its calls in which none overtakes one that had returned.
pub(super) async fn histories_are_serializable(store: Subject) -> Result<()> {
    for number in 0..ROUNDS {
        let round = Round { store: Arc::clone(&store), number, clock: Arc::default() };
        let (start, history) = round.play().await?;
        if !has_an_order(start, &history) {
            let lines: Vec<_> = shortest(start, history).iter().map(Event::to_string).collect();
            let start = show(start.into_iter().enumerate());
            let lines = lines.join("\n");
            return Err(failure(format!(
                "no order explains these calls, starting from {start}; each ran between two ticks of one clock:\n{lines}"
            )));
        }
    }
    Ok(())
}

impl Round {
    async fn play(&self) -> Result<(State, Vec<Event>)> {
        let [x, y, ..] = self.dice(0);
        let start = [x, y].map(|die| (die % 2 == 0).then_some(0));
        apply(&self.store, self.batch(&Cells::new(), &start.into_iter().enumerate().collect()))
            .await?;

        let callers = (1..=CALLERS).map(|caller| self.clone().call_twice(caller, start));
        // On one task, callers take turns at each `await`, and so meet there whatever the timing.
        // On tasks of their own, they also meet in between.
        let mut history = if self.number.is_multiple_of(2) {
            try_join_all(callers).await?.concat()
        } else {
            let tasks = try_join_all(callers.map(tokio::spawn)).await.map_err(failure)?;
            tasks.into_iter().collect::<Result<Vec<_>>>()?.concat()
        };
        history.push(self.record(self.read()).await?);
        history.sort_by_key(|event| event.began);
        Ok((start, history))
    }

    /// A commit or a read, and then a read.
    async fn call_twice(self, caller: u8, start: State) -> Result<Vec<Event>> {
        let [delay, kind, checked, written, removes, ..] = self.dice(caller);
        for _ in 0..delay % 3 {
            tokio::task::yield_now().await;
        }
        let among = |bits: u8| (0..NAMES.len()).filter(move |place| bits >> place & 1 == 1);
        let checks = among(checked).map(|place| (place, start[place])).collect();
        let writes =
            among(written).map(|place| (place, (removes % 8 > 0).then_some(caller))).collect();
        let first = match kind % 4 {
            0 => self.record(self.read()).await?,
            _ => self.record(self.commit(checks, writes)).await?,
        };
        Ok(vec![first, self.record(self.read()).await?])
    }

    async fn record(&self, call: impl Future<Output = Result<Call>>) -> Result<Event> {
        let now = || self.clock.fetch_add(1, Ordering::SeqCst);
        Ok(Event { began: now(), call: call.await?, returned: now() })
    }

    async fn read(&self) -> Result<Call> {
        let pages = values(&self.store, &[0, 1].map(|place| Range::key(self.key(place)))).await?;
        Ok(Call::Read([0, 1].map(|place| pages.get(place)?.first()?.first().copied())))
    }

    async fn commit(&self, checks: Cells, writes: Cells) -> Result<Call> {
        let outcome = commit(&self.store, self.batch(&checks, &writes)).await?;
        Ok(Call::Commit { checks, writes, outcome })
    }

    fn batch(&self, checks: &Cells, writes: &Cells) -> Batch {
        let rows = |cells: &Cells| {
            cells
                .iter()
                .map(|(place, value)| (self.key(*place), value.map(|it| vec![it])))
                .collect()
        };
        Batch { checks: rows(checks), writes: rows(writes), ..Batch::new() }
    }

    fn key(&self, place: usize) -> Key {
        key(format!("{}{}", self.number, NAMES[place]))
    }

    /// The same in every run, so that a failure comes again.
    fn dice(&self, caller: u8) -> [u8; 32] {
        *Checksum::of(&[&self.number.to_le_bytes(), &[caller]]).as_array()
    }
}

fn has_an_order(state: State, left: &[Event]) -> bool {
    let may_be_next = |event: &Event| left.iter().all(|other| other.returned > event.began);
    let leads_on = |(place, event): (usize, &Event)| {
        let after = event.call.applied_to(state).filter(|_| may_be_next(event));
        after.is_some_and(|after| has_an_order(after, &without(left, place)))
    };
    left.is_empty() || left.iter().enumerate().any(leads_on)
}

/// `history` without each call that changed nothing and is not needed to show the fault.
fn shortest(start: State, mut history: Vec<Event>) -> Vec<Event> {
    for place in (0..history.len()).rev() {
        let has_written = matches!(
            &history[place].call,
            Call::Commit { writes, outcome: Outcome::Committed, .. } if !writes.is_empty()
        );
        if !has_written && !has_an_order(start, &without(&history, place)) {
            history.remove(place);
        }
    }
    history
}

fn without(history: &[Event], place: usize) -> Vec<Event> {
    [&history[..place], &history[place + 1..]].concat()
}

impl Call {
    /// The state after it, unless it would have had another answer in `state`.
    fn applied_to(&self, mut state: State) -> Option<State> {
        match self {
            Self::Read(seen) => (*seen == state).then_some(state),
            Self::Commit { checks, writes, outcome } => {
                let holds = checks.iter().all(|(place, value)| state[*place] == *value);
                for (place, value) in writes.iter().filter(|_| holds) {
                    state[*place] = *value;
                }
                (holds == (*outcome == Outcome::Committed)).then_some(state)
            }
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "  from {:2} to {:2}: ", self.began, self.returned)?;
        match &self.call {
            Call::Read(seen) => write!(f, "read {}", show(seen.iter().copied().enumerate())),
            Call::Commit { checks, writes, outcome } => {
                let [checks, writes] = [checks, writes].map(|cells| show(cells.clone()));
                write!(f, "check {checks}, write {writes}: {outcome:?}")
            }
        }
    }
}

fn show(cells: impl IntoIterator<Item = (usize, Option<u8>)>) -> String {
    let cell = |(place, value): (usize, Option<u8>)| {
        format!("{}={}", NAMES[place], value.map_or("absent".into(), |it| it.to_string()))
    };
    format!("[{}]", cells.into_iter().map(cell).collect::<Vec<_>>().join(" "))
}
