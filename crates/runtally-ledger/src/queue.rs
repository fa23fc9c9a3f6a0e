//! Reserves that arrive together are judged in one transaction. Sharing the commit alone would
//! still decode and encode the terms, the sums and the log's head once for each.
//!
//! Budgets with one root share a queue, in which requests also wait for room.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout};

use crate::reserve::Asked;
use crate::{AuthorizationId, Budget, Hold, Request, Result, Standing};

/// Few enough for one transaction, even with the longest ids.
const REQUESTS_AT_ONCE: usize = 512;
/// Room that another process has made shows only by looking.
const LOOK_EVERY: Duration = Duration::from_millis(50);

#[derive(Debug)]
struct Caller {
    answer: oneshot::Sender<Answer>,
    waits_until: Option<Instant>,
}

#[derive(Debug, Default)]
struct Queue {
    requests: Vec<(Asked, Caller)>,
    news: Arc<Notify>,
}

/// A root has an entry exactly while a [`Server`] works for it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Queues(Arc<Mutex<HashMap<AuthorizationId, Queue>>>);

impl Queues {
    fn lock(&self) -> MutexGuard<'_, HashMap<AuthorizationId, Queue>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has the requests that wait under `root` judged again.
    pub(crate) fn wake(&self, root: &AuthorizationId) {
        self.lock().get(root).inspect(|queue| queue.news.notify_one());
    }
}

/// An answer on its way. A caller that waits may give up at any moment, and a hold that it never
/// got to see is freed.
#[derive(Debug)]
struct Answer {
    result: Option<Result<Hold>>,
    has_waited: bool,
}

impl Drop for Answer {
    fn drop(&mut self) {
        if let Some(Ok(hold)) = self.result.take()
            && self.has_waited
            && hold.standing == Standing::Taken
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(hold.release());
        }
    }
}

impl Budget {
    pub(crate) async fn enqueue(&self, request: Request) -> Result<Hold> {
        let (root, (answer, answered)) = (self.root().await?, oneshot::channel());
        let waits_until = request.patience.and_then(|time| Instant::now().checked_add(time));
        let asked = Asked { budget: self.clone(), request, can_wait: false };
        let unserved = {
            let mut queues = self.ledger.queues.lock();
            let is_served = queues.contains_key(&root.id);
            let queue = queues.entry(root.id.clone()).or_default();
            queue.requests.push((asked, Caller { answer, waits_until }));
            queue.news.notify_one();
            (!is_served).then(|| Arc::clone(&queue.news))
        };
        if let Some(news) = unserved {
            tokio::spawn(Server { root, news, is_done: false }.run());
        }
        answered.await.ok().and_then(|mut answer| answer.result.take()).unwrap_or_else(|| {
            let kind = runtally_store::ErrorKind::OutcomeUnknown;
            Err(runtally_store::Error::new(kind, "a reserve was cut short; repeat it").into())
        })
    }
}

struct Server {
    root: Budget,
    news: Arc<Notify>,
    is_done: bool,
}

impl Server {
    async fn run(mut self) {
        let mut waiting = Vec::new();
        while let Some(turn) = self.next(waiting).await {
            let (all, callers): (Vec<_>, Vec<_>) = turn.into_iter().unzip();
            let (ledger, asked) = (&self.root.ledger, &all);
            let answers = self
                .root
                .transact(|txn| async move { ledger.reserve_all(&txn, asked).await })
                .await;
            let answers = answers
                .unwrap_or_else(|error| all.iter().map(|_| Some(Err(error.clone()))).collect());
            waiting = Vec::new();
            for ((asked, caller), result) in all.into_iter().zip(callers).zip(answers) {
                let Some(answer) = &result else {
                    waiting.push((asked, caller));
                    continue;
                };
                report(&asked, answer);
                caller
                    .answer
                    .send(Answer { result, has_waited: caller.waits_until.is_some() })
                    .ok();
            }
        }
    }

    /// The requests to judge, beginning with those that are `waiting`.
    async fn next(&mut self, waiting: Vec<(Asked, Caller)>) -> Option<Vec<(Asked, Caller)>> {
        if waiting.is_empty() {
            // The callers that were just answered get to ask again first.
            tokio::task::yield_now().await;
        } else {
            timeout(LOOK_EVERY, self.news.notified()).await.ok();
        }
        let mut queues = self.root.ledger.queues.lock();
        let queue = &mut queues.get_mut(&self.root.id)?.requests;
        queue.splice(..0, waiting);
        queue.retain(|(_, caller)| !caller.answer.is_closed());
        if queue.is_empty() {
            queues.remove(&self.root.id);
            self.is_done = true;
            return None;
        }
        let (now, mut turn) = (Instant::now(), Vec::new());
        for (asked, caller) in queue.drain(..queue.len().min(REQUESTS_AT_ONCE)) {
            let can_wait = caller.waits_until.is_some_and(|until| now < until);
            turn.push((Asked { can_wait, ..asked }, caller));
        }
        Some(turn)
    }
}

/// Only once the transaction is over, since it may judge a request several times.
fn report(
    Asked { budget, request: Request { call, amount, .. }, .. }: &Asked,
    answer: &Result<Hold>,
) {
    let (budget, run, call) = (budget.id.as_str(), call.run.as_str(), call.id.as_str());
    match answer {
        Ok(Hold { standing, reservation, .. }) => {
            let amount = reservation.amount.get();
            tracing::debug!(budget, run, call, amount, ?standing, "reserved");
        }
        Err(error) => {
            let amount = amount.get();
            tracing::info!(budget, run, call, amount, cause = error.code(), "did not reserve");
        }
    }
}

/// A runtime that shuts down must not leave callers on another one waiting for it.
impl Drop for Server {
    fn drop(&mut self) {
        if !self.is_done {
            self.root.ledger.queues.lock().remove(&self.root.id);
        }
    }
}
