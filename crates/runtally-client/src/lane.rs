//! One run's deliveries, in order.
//!
//! A delivery goes straight to the server while that answers. Once one has had to be spooled, all go
//! through the spool until a task has emptied it.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use runtally_store::{ErrorClass, ErrorKind, UniqueId};
use runtally_track::remote::{Delivery, DeliveryHeader, Route};
use runtally_track::{Error, Result, RunId};
use tokio::sync::{Mutex, watch};
use tokio::time::timeout;

use crate::connection::Connection;
use crate::content::{Body, SharedFile};
use crate::error;
use crate::http::{LONG_SILENCE, pauses, retrying};
use crate::spool::Queue;

/// The longest that a training loop waits for a server, once in each outage.
const POINTS_WITHIN: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Lane {
    connection: Arc<Connection>,
    state: Mutex<State>,
    backlog: watch::Sender<Backlog>,
}

#[derive(Debug)]
struct State {
    next: DeliveryHeader,
    behind: Option<(Arc<Queue>, VecDeque<PathBuf>)>,
}

#[derive(Debug, Clone, Default)]
struct Backlog {
    deliveries: usize,
    /// Why the first of them has not arrived.
    failure: Option<Error>,
}

impl Lane {
    pub(crate) fn new(connection: Arc<Connection>, sender: UniqueId) -> Self {
        let state = State { next: DeliveryHeader::first(sender), behind: None };
        Self { connection, state: Mutex::new(state), backlog: watch::Sender::default() }
    }

    pub(crate) fn is_behind(&self) -> bool {
        self.backlog.borrow().deliveries > 0
    }

    pub(crate) fn delay(&self) -> Option<Error> {
        self.backlog.borrow().failure.clone().filter(|_| self.is_behind())
    }

    /// The server's answer, or `None` if the delivery has been spooled.
    pub(crate) async fn deliver(
        self: Arc<Self>,
        delivery: Delivery,
        file: Option<SharedFile>,
    ) -> Result<Option<Vec<u8>>> {
        let (Connection { http, patience, .. }, mut state) =
            (&*self.connection, self.state.lock().await);
        let mut header = state.next;
        state.next.number += 1;
        let request = |header| -> Result<Body> {
            Ok(Body { head: delivery.to_request(header)?.into(), file: file.clone() })
        };
        let Some(run) = delivery.run() else {
            let request = request(header)?;
            let attempt = || http.post(Route::Deliver, &request, LONG_SILENCE);
            return retrying(*patience, attempt).await.map(Some);
        };
        if state.behind.is_none() {
            let silence = if delivery.has_points() { POINTS_WITHIN } else { LONG_SILENCE };
            match http.post(Route::Deliver, &request(header)?, silence).await {
                Err(why) if why.class() == ErrorClass::System => {
                    tracing::warn!(%run, %why, "spooling until the server is back");
                    self.backlog.send_modify(|backlog| backlog.failure = Some(why));
                }
                answer => return answer.map(Some),
            }
        }
        header.is_late = true;
        self.spool(&mut state, run, header, request(header)?).await.map(|()| None)
    }

    async fn spool(
        self: &Arc<Self>,
        state: &mut State,
        run: &RunId,
        header: DeliveryHeader,
        request: Body,
    ) -> Result<()> {
        let Connection { spool, db, .. } = &*self.connection;
        let queue = if let Some((queue, _)) = &state.behind {
            Arc::clone(queue)
        } else {
            let (name, address) = (db.unique_id(), self.connection.address_of(run));
            Arc::new(spool.work(move |spool| spool.open_queue(name, address)).await?)
        };
        let to = Arc::clone(&queue);
        let path = spool.work(move |_| to.push(header, &request)).await?;
        let (_, waiting) = state.behind.get_or_insert_with(|| {
            tokio::spawn(Arc::clone(self).catch_up());
            (queue, VecDeque::new())
        });
        waiting.push_back(path);
        self.backlog.send_modify(|backlog| backlog.deliveries = waiting.len());
        Ok(())
    }

    async fn catch_up(self: Arc<Self>) {
        while let Some(first) = self.first_or_caught_up().await {
            let mut pauses = pauses();
            // Even a refusal may pass: a deleted run can be restored.
            while let Err(why) = self.connection.send_spooled(first.clone()).await {
                self.backlog.send_modify(|backlog| backlog.failure = Some(why));
                tokio::time::sleep(pauses.next().unwrap_or_default()).await;
            }
            if let Some((_, waiting)) = &mut self.state.lock().await.behind {
                waiting.pop_front();
            }
        }
    }

    async fn first_or_caught_up(&self) -> Option<PathBuf> {
        let mut state = self.state.lock().await;
        let (queue, waiting) = state.behind.as_ref()?;
        let (first, deliveries) = (waiting.front().cloned(), waiting.len());
        if first.is_none() {
            // An empty folder that stays is taken by the next sync.
            let queue = Arc::clone(queue);
            self.connection.spool.work(move |_| queue.remove()).await.ok();
            state.behind = None;
        }
        self.backlog.send_replace(Backlog { deliveries, failure: None });
        first
    }

    /// Waits until nothing is spooled, unless that makes no headway or is refused.
    pub(crate) async fn settle(&self) -> Result<()> {
        let (Connection { http, patience, spool, .. }, mut backlog) =
            (&*self.connection, self.backlog.subscribe());
        let is_refused =
            |it: &Backlog| it.failure.iter().any(|it| it.class() != ErrorClass::System);
        loop {
            let (before, sent) = (backlog.borrow().deliveries, http.pieces_sent());
            let has_moved =
                |it: &Backlog| it.deliveries == 0 || it.deliveries < before || is_refused(it);
            timeout(*patience, backlog.wait_for(has_moved)).await.map(drop).ok();
            let now = backlog.borrow().clone();
            let is_sending = now.failure.is_none() && http.pieces_sent() > sent;
            match now {
                Backlog { deliveries: 0, .. } => return Ok(()),
                _ if !is_refused(&now) && (now.deliveries < before || is_sending) => {}
                Backlog { failure, .. } => {
                    let silent = || error(ErrorKind::Unavailable, "the server does not answer");
                    return Err(failure.unwrap_or_else(silent).at(format!(
                        "nothing is lost, but some of the run waits in {}; `runtally sync` sends it",
                        spool.path().display()
                    )));
                }
            }
        }
    }
}
