//! Reserves that arrive together are judged in one transaction. Sharing the commit alone would
//! still decode and encode the terms, the sums and the log's head once for each.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use crate::{AuthorizationId, Budget, Hold, Request, Result};

/// Few enough for one transaction, even with the longest ids.
const REQUESTS_AT_ONCE: usize = 512;

type Waiting = Vec<(Request, oneshot::Sender<Result<Hold>>)>;

/// An authorization has an entry exactly while a [`Server`] works for it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Queues(Arc<Mutex<HashMap<AuthorizationId, Waiting>>>);

impl Queues {
    fn lock(&self) -> MutexGuard<'_, HashMap<AuthorizationId, Waiting>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Budget {
    pub(crate) async fn enqueue(&self, request: Request) -> Result<Hold> {
        let (answer, answered) = oneshot::channel();
        let is_served = {
            let mut queues = self.ledger.queues.lock();
            let is_served = queues.contains_key(&self.id);
            queues.entry(self.id.clone()).or_default().push((request, answer));
            is_served
        };
        if !is_served {
            tokio::spawn(Server { budget: self.clone(), is_done: false }.run());
        }
        answered.await.unwrap_or_else(|_| {
            let kind = runtally_store::ErrorKind::OutcomeUnknown;
            Err(runtally_store::Error::new(kind, "a reserve was cut short; repeat it").into())
        })
    }
}

struct Server {
    budget: Budget,
    is_done: bool,
}

impl Server {
    async fn run(mut self) {
        while let Some(waiting) = self.next().await {
            let (requests, callers): (Vec<_>, Vec<_>) = waiting.into_iter().unzip();
            let (budget, requests) = (&self.budget, &requests);
            let answers = budget
                .transact(|txn| async move { budget.reserve_all(&txn, requests).await })
                .await;
            let answers = answers
                .unwrap_or_else(|error| requests.iter().map(|_| Err(error.clone())).collect());
            for ((request, caller), answer) in requests.iter().zip(callers).zip(answers) {
                report(budget, request, &answer);
                caller.send(answer).ok();
            }
        }
    }

    async fn next(&mut self) -> Option<Waiting> {
        // The callers that were just answered get to ask again first.
        tokio::task::yield_now().await;
        let mut queues = self.budget.ledger.queues.lock();
        let queue = queues.get_mut(&self.budget.id)?;
        queue.retain(|(_, caller)| !caller.is_closed());
        if queue.is_empty() {
            queues.remove(&self.budget.id);
            self.is_done = true;
            return None;
        }
        Some(queue.drain(..queue.len().min(REQUESTS_AT_ONCE)).collect())
    }
}

/// Only once the transaction is over, since it may judge a request several times.
fn report(budget: &Budget, Request { call, amount, .. }: &Request, answer: &Result<Hold>) {
    let (budget, run, call) = (budget.id.as_str(), call.run.as_str(), call.id.as_str());
    let amount = amount.get();
    match answer {
        Ok(Hold { standing, .. }) => {
            tracing::debug!(budget, run, call, amount, ?standing, "reserved");
        }
        Err(error) => {
            tracing::info!(budget, run, call, amount, cause = error.code(), "did not reserve");
        }
    }
}

/// A runtime that shuts down must not leave callers on another one waiting for it.
impl Drop for Server {
    fn drop(&mut self) {
        if !self.is_done {
            self.budget.ledger.queues.lock().remove(&self.budget.id);
        }
    }
}
