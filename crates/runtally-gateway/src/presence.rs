//! Telling a dead gateway's holds from a busy one's.
//!
//! Each gateway that has taken a call keeps changing a row of its own, and names itself as the
//! holder of its holds. Another takes it for dead once it has seen that row stand still for a while
//! by its own clock, so no two clocks have to agree.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use runtally_ledger::{Charge, ErrorKind, State};
use runtally_store::{Key, Range, Txn, boxed};
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep};

use crate::run_metrics;
use crate::table::Table;
use crate::{Result, Tenants};

const BEAT_EVERY: Duration = Duration::from_secs(1);
const DEAD_AFTER: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Presence {
    store: Tenants,
    holder: String,
    announced: OnceCell<()>,
}

/// A gateway's row: its name as a holder, and something that differs from beat to beat.
type Beat = (String, String);

impl Presence {
    pub(crate) fn new(store: &Tenants) -> Self {
        let holder = format!("gateway-{:.16}", store.db().unique_id().to_string());
        Self { store: store.clone(), holder, announced: OnceCell::new() }
    }

    fn table(&self) -> Key {
        Table::Gateway.of(self.store.ledger.tenant())
    }

    pub(crate) fn holder(&self) -> &str {
        &self.holder
    }

    /// Must come before the first hold, or nobody would know whose death to wait for.
    pub(crate) async fn announce(&self) -> Result<()> {
        self.announced.get_or_try_init(|| Box::pin(self.beat())).await.copied()
    }

    pub(crate) async fn keep_until(&self, stop: impl Future<Output = ()>) {
        let beat = async {
            loop {
                sleep(BEAT_EVERY).await;
                if self.announced.initialized() {
                    report(self.beat().await);
                }
            }
        };
        let watch = async {
            let mut seen = HashMap::new();
            loop {
                report(self.bury_the_dead(&mut seen).await);
                sleep(BEAT_EVERY).await;
            }
        };
        tokio::select! {
            () = stop => {}
            () = beat => {}
            () = watch => {}
        }
        if self.announced.initialized() {
            report(self.bury(&self.holder).await);
        }
    }

    async fn beat(&self) -> Result<()> {
        let (db, key) = (self.store.db(), &self.table().with(self.holder()));
        let beat: &Beat = &(self.holder.clone(), db.unique_id().to_string());
        Ok(db.transact(key, |txn: Txn| async move { txn.put(key, beat) }).await?)
    }

    /// `seen` has since when each row has been as it is.
    async fn bury_the_dead(&self, seen: &mut HashMap<Beat, Instant>) -> Result<()> {
        let (before, asked) = (std::mem::take(seen), Instant::now());
        // Silence counts only while the store takes writes, or nobody could have beaten.
        if before.values().any(|since| since.elapsed() > 2 * BEAT_EVERY) {
            self.announce().await?;
            self.beat().await?;
        }
        let beats: Vec<Beat> = self.store.db().scan(Range::prefix(self.table())).records().await?;
        let is_unbroken = asked.elapsed() < DEAD_AFTER / 4;
        for beat in beats.into_iter().filter(|(holder, _)| *holder != self.holder) {
            match before.get(&beat).filter(|_| is_unbroken) {
                Some(since) if since.elapsed() >= DEAD_AFTER => self.bury(&beat.0).await?,
                since => drop(seen.insert(beat, since.copied().unwrap_or_else(Instant::now))),
            }
        }
        Ok(())
    }

    /// Charges the open holds of `holder` whole, since its calls may have been billed.
    #[boxed]
    async fn bury(&self, holder: &str) -> Result<()> {
        let keys = self.store.keys().of_every_tenant().await?;
        for (tenant, id) in
            keys.into_iter().map(|it| (it.tenant, it.budget)).collect::<BTreeSet<_>>()
        {
            let (budget, tracker) = self.store.open(&tenant, id)?;
            let mut open = budget.open_reservations().await?;
            open.retain(|hold| hold.holder == holder && hold.state == State::Reserved);
            for hold in open {
                match budget.abandon(&hold.call, Charge::whole_hold().estimated()).await {
                    Err(settled) if settled.kind() == ErrorKind::AlreadyFinalized => {}
                    charged => run_metrics::log(&budget, &tracker, &charged?).await,
                }
            }
        }
        let key = &self.table().with(holder);
        Ok(self.store.db().transact(key, |txn: Txn| async move { txn.delete(key.clone()) }).await?)
    }
}

/// What fails now is tried again.
pub(crate) fn report(outcome: Result<()>) {
    if let Err(error) = outcome {
        tracing::warn!(%error, "the gateway could not look after its store");
    }
}
