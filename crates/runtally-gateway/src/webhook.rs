//! Telling the operator of budgets' warnings.

use std::time::Duration;

use runtally_canon::Digest;
use runtally_ledger::{Ledger, Notice};
use runtally_store::{Key, Timestamp, Txn, boxed};
use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::{Error, Result};

const POST_WITHIN: Duration = Duration::from_secs(10);
/// How long one server has a warning to itself, and so how soon a failed post is tried again.
const LEASE: Duration = Duration::from_secs(15);
const STALE_AFTER: Duration = Duration::from_hours(24);

/// A URL that gets a POST for each warning. `Debug` does not show it, since it often holds a secret.
#[derive(Clone)]
pub struct Webhook(String);

/// A warning, as a webhook and a server's stream of events have it.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct WarningView {
    /// The warning in words, under the name that Slack and its like show.
    pub text: String,
    /// The budget's tenant.
    pub tenant: String,
    /// The budget, and what it has spent of which limit.
    #[serde(flatten)]
    pub notice: Notice,
}

impl WarningView {
    /// The warning of `ledger` that has this number, from 0.
    #[boxed]
    pub async fn read(ledger: &Ledger, number: u64) -> Result<Option<Self>> {
        let (notice, tenant) = (ledger.notice(number).await?, ledger.tenant().to_string());
        // A budget's name must not become a mention or a link in a chat.
        let text = |notice: &Notice| notice.to_string().replace('&', "&amp;").replace('<', "&lt;");
        Ok(notice.map(|notice| Self { text: text(&notice), tenant, notice }))
    }
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Cursor {
    next: u64,
    leased_until: Option<Timestamp>,
}

impl Webhook {
    /// Posts to `url`.
    pub fn new(url: &str) -> Result<Self> {
        let is_a_url = ["http://", "https://"].iter().any(|scheme| url.starts_with(scheme));
        is_a_url
            .then(|| Self(url.into()))
            .ok_or_else(|| Error::invalid("a webhook is an http or https URL"))
    }

    /// Posts the warnings of `ledger` that this URL has not had from any server, in order. One that
    /// fails is tried again by a later call, for a day.
    #[boxed]
    pub async fn deliver(&self, ledger: &Ledger) -> Result<()> {
        let (db, key) = (
            ledger.db(),
            &Table::Webhook.of(ledger.tenant()).with(&Digest::of_bytes(self.0.as_bytes())),
        );
        loop {
            let (cursor, now) = (db.get::<Cursor>(key).await?.unwrap_or_default(), db.now());
            let Some(view) = WarningView::read(ledger, cursor.next).await? else { return Ok(()) };
            let leased = Cursor { leased_until: Some(now.saturating_add(LEASE)), ..cursor };
            if cursor.leased_until > Some(now) || !swap(ledger, key, cursor, leased).await? {
                return Ok(());
            }
            let body = serde_json::to_string(&view).map_err(Error::invalid)?;
            if now.since(view.notice.at) < STALE_AFTER
                && let Err(fault) = runtally_llm::post_json(&self.0, body, POST_WITHIN).await
            {
                tracing::warn!(%fault, "the webhook did not take a warning");
                return Ok(());
            }
            swap(ledger, key, leased, Cursor { next: cursor.next + 1, leased_until: None }).await?;
        }
    }
}

/// Whether the cursor was still `old`.
async fn swap(ledger: &Ledger, key: &Key, old: Cursor, new: Cursor) -> Result<bool> {
    let swap = |txn: Txn| async move {
        let is_unchanged = txn.get::<Cursor>(key).await?.unwrap_or_default() == old;
        if is_unchanged { txn.put(key, &new).map(|()| true) } else { Ok(false) }
    };
    Ok(ledger.db().transact(key, swap).await?)
}

impl std::fmt::Debug for Webhook {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Webhook").finish_non_exhaustive()
    }
}
