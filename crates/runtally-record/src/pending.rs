//! What has been taken from the job and not yet handed to the store. Nothing here waits.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::Duration;

use runtally_redact::Redactor;
use runtally_store::{ErrorKind, Timestamp};
use runtally_track::{Aggregation, Amendment, MetricBatch, Point, Redoing, Result, Series};

use crate::console::Console;
use crate::request::Request;
use crate::step::Steps;
use crate::summary::Latest;
use crate::{Item, Step, error};

/// So many points are sent at once, without waiting for the timer.
pub(crate) const POINTS_A_BATCH: usize = 1 << 16;
/// A job that gets this far ahead of a working store is slowed to a million points a second.
const FAR_AHEAD: usize = 1 << 18;
const POINTS_A_PAUSE: usize = 1 << 10;
const PAUSE_A_POINT: Duration = Duration::from_micros(1);
const REQUESTS_LOOKED_BACK_AT: usize = 64;
/// Beyond these, holding more for a failing store would take the job's memory.
const MAX_POINTS: usize = 1 << 25;
const MAX_BYTES: usize = 1 << 30;

/// What a caller of [`Recorder::log`](crate::Recorder::log) should do next.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Advice {
    /// Sleeping so long keeps memory flat in a loop that logs faster than the store can write.
    pub pause: Option<Duration>,
    /// News of the store, to be shown to the user.
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Pending {
    pub(crate) points: MetricBatch,
    /// How many more the writer has taken, and not yet stored.
    pub(crate) points_taken: usize,
    pub(crate) steps: Steps,
    pub(crate) latest: Latest,
    pub(crate) redoing: Redoing,
    pub(crate) console: Console,
    pub(crate) is_closed: bool,
    /// Whether the last try to store points has failed, or hangs.
    is_failing: bool,
    /// Why the first thing that will never be stored was given up.
    pub(crate) first_loss: Option<String>,
    requests: VecDeque<Request>,
    is_on_an_request: bool,
    bytes_held: usize,
    points_since_a_pause: usize,
    warnings: Vec<String>,
}

impl Pending {
    pub(crate) fn new(steps: Steps, latest: Latest, redoing: Redoing, console: Console) -> Self {
        Self {
            points: MetricBatch::new(),
            points_taken: 0,
            steps,
            latest,
            redoing,
            console,
            is_closed: false,
            is_failing: false,
            first_loss: None,
            requests: VecDeque::new(),
            is_on_an_request: false,
            bytes_held: 0,
            points_since_a_pause: 0,
            warnings: Vec::new(),
        }
    }

    /// Takes all of `items`, or none.
    pub(crate) fn log(
        &mut self,
        items: Vec<(String, Item)>,
        at: Step,
        now: Timestamp,
    ) -> Result<()> {
        for (name, _) in items.iter().filter(|(name, _)| !self.latest.has(name)) {
            Series::aggregated(name, Aggregation::Raw)
                .map_err(|why| error(ErrorKind::InvalidInput, format!("{name:.80?}: {why}")))?;
        }
        let step = self.steps.take(at);
        for (name, item) in items {
            match item {
                Item::Number(value) => {
                    self.push_point(&name, Point::new(step, value).at(now))?;
                    self.latest.logged(&name, step, value);
                    self.redoing.note(&name, step);
                }
                Item::Media(all) => {
                    if let [one] = &all[..]
                        && let Some(entry) = one.as_entry()
                        && !self.latest.logged_other(&name, step, entry)
                    {
                        continue;
                    }
                    let are_several = all.len() > 1;
                    for (index, media) in all.into_iter().enumerate() {
                        let new = media.artifact(&name, step, are_several.then_some(index));
                        self.push_request(Request::Put(new.at(now), media.content));
                    }
                }
            }
        }
        self.warnings.extend(self.redoing.take_warning());
        Ok(())
    }

    /// Hands on what the job has done to its summary. What it does again at one step replaces what
    /// still waits, so that a tight loop cannot outrun the store.
    pub(crate) fn push_summary_changes(&mut self, redactor: &Redactor) {
        for amendment in std::mem::take(&mut self.latest.amendments) {
            let amendment = amendment.without_secrets(redactor);
            let is_outdated = |request: &&mut Request| match (&**request, &amendment) {
                (Request::Amend(waiting), Amendment::SetSummary(name, step, _)) => {
                    matches!(&waiting[..], [Amendment::SetSummary(own, at, _)] if (own, at) == (name, step))
                }
                _ => false,
            };
            match self.requests.iter_mut().rev().take(REQUESTS_LOOKED_BACK_AT).find(is_outdated) {
                Some(request) => *request = Request::Amend(vec![amendment]),
                None => self.push_request(Request::Amend(vec![amendment])),
            }
        }
    }

    /// At the step that the job has reached, so that going back to a step cuts samples too.
    pub(crate) fn log_sample(&mut self, sample: &[(String, f64)], now: Timestamp) {
        let (step, is_open) = (self.steps.reached, !self.is_closed);
        for (name, value) in sample.iter().filter(|_| is_open) {
            self.push_point(name, Point::new(step, *value).at(now)).ok();
        }
    }

    pub(crate) fn push_point(&mut self, name: &str, point: Point) -> Result<()> {
        if self.points.len() >= MAX_POINTS {
            self.lose(format_args!("{MAX_POINTS} points wait for the store, and no more are kept"));
            return Ok(());
        }
        self.points_since_a_pause += 1;
        self.points.push(name, point)
    }

    /// Trades the points for an `empty` batch.
    pub(crate) fn hand_over(&mut self, empty: &mut MetricBatch) {
        self.points_taken = self.points.len();
        std::mem::swap(&mut self.points, empty);
    }

    pub(crate) fn push_request(&mut self, request: Request) {
        if self.bytes_held >= MAX_BYTES && request.bytes_held() > 0 {
            return self.lose("1 GiB of media waits for the store, and no more is kept");
        }
        self.bytes_held += request.bytes_held();
        self.requests.push_back(request);
    }

    /// The next request, once the one before is done.
    pub(crate) fn pop_request(&mut self) -> Option<Request> {
        self.is_on_an_request = !self.requests.is_empty();
        self.requests.pop_front().inspect(|request| self.bytes_held -= request.bytes_held())
    }

    pub(crate) fn request_count(&self) -> usize {
        self.requests.len() + usize::from(self.is_on_an_request)
    }

    pub(crate) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Notes how a try to store points has gone. The first failure of an outage is worth a warning.
    pub(crate) fn tried(&mut self, failure: Option<&dyn Display>) {
        let was_failing = std::mem::replace(&mut self.is_failing, failure.is_some());
        if let Some(why) = failure.filter(|_| !was_failing) {
            self.warn(format!("points wait in memory, and are tried again: {why}"));
        }
    }

    pub(crate) fn lose(&mut self, why: impl Display) {
        if self.first_loss.is_none() {
            self.first_loss = Some(why.to_string());
            self.warn(format!("something could not be saved: {why}"));
        }
    }

    pub(crate) fn advice(&mut self) -> Advice {
        let points = self.points_since_a_pause;
        let is_due = points >= POINTS_A_PAUSE;
        if is_due {
            self.points_since_a_pause = 0;
        }
        let pauses = is_due && self.points.len() >= FAR_AHEAD && !self.is_failing;
        let pause = u32::try_from(points).ok().filter(|_| pauses).map(|it| PAUSE_A_POINT * it);
        Advice { pause, warnings: std::mem::take(&mut self.warnings) }
    }
}
