//! One call, as its key's budget pays for it.

use std::sync::Arc;

use runtally_canon::Digest;
use runtally_ledger::{Amount, Budget, Call, Request, Reservation};
use runtally_llm::{Account, Seen};
use tokio::sync::watch;

use crate::Result;
use crate::{CallOptions, Gateway, GatewayKey, NO_RUN, Payer, memory, run_metrics};

pub(crate) struct KeyAccount {
    payer: Arc<Payer>,
    call: Call,
    key_name: String,
    holder: String,
    is_tracked: bool,
    keeps_bodies: bool,
    _under_way: watch::Receiver<()>,
}

impl KeyAccount {
    pub(crate) async fn open(
        gateway: &Gateway,
        payer: Arc<Payer>,
        key: &GatewayKey,
        CallOptions { run, keeps_bodies }: CallOptions,
    ) -> Result<Self> {
        let (run, is_tracked) = match run {
            Some(text) => match payer.tracker.resolve_exactly(&text).await? {
                Some(id) => (id.to_string(), true),
                None => (text, false),
            },
            None => (NO_RUN.into(), false),
        };
        // Ids that rise with time keep a busy budget's new rows on a few pages.
        let db = payer.budget.ledger().db();
        let id = format!("{:011x}{:.16}", db.now().as_millis(), db.unique_id().to_string());
        Ok(Self {
            payer,
            call: Call::new(run, id),
            key_name: key.name.clone(),
            holder: gateway.0.presence.holder().into(),
            is_tracked,
            keeps_bodies,
            _under_way: gateway.0.calls.subscribe(),
        })
    }

    pub(crate) fn call(&self) -> &Call {
        &self.call
    }
}

impl Account for KeyAccount {
    fn budget(&self) -> &Budget {
        &self.payer.budget
    }

    async fn recall(&self, keys: &[Digest]) -> runtally_llm::Result<Vec<Option<Seen>>> {
        Ok(memory::recall(self.payer.budget.ledger(), keys).await?)
    }

    async fn remember(&self, lessons: &[(Digest, Seen)]) {
        if let Err(error) = memory::remember(self.payer.budget.ledger(), lessons).await {
            tracing::warn!(cause = error.code(), "a conversation was not remembered");
        }
    }

    fn hold(&self, amount: Amount) -> Request {
        Request::new(self.call.clone(), amount).holder(&self.holder).key_name(&self.key_name)
    }

    fn keeps_bodies(&self) -> bool {
        self.keeps_bodies
    }

    async fn settled(&self, reservation: &Reservation) {
        if self.is_tracked {
            Box::pin(run_metrics::log(&self.payer.budget, &self.payer.tracker, reservation)).await;
        }
    }
}
