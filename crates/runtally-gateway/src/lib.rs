#![doc = include_str!("../README.md")]

mod account;
mod calls;
mod error;
mod keys;
mod memory;
mod presence;
mod run_metrics;
mod table;
mod upstream;
mod webhook;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use runtally_access::Secret;
use runtally_ledger::{AuthorizationId, Budget, Call, Ledger};
use runtally_llm::{PAID_BY_HEADER, PaidBy, RawRequest, Relayed};
use runtally_store::{Db, Tenant, boxed};
use runtally_track::Tracker;
use serde_json::Value;
use tokio::sync::watch;

use self::account::KeyAccount;
pub use self::calls::CallView;
pub use self::error::{Error, ErrorKind, Result};
pub use self::keys::{GatewayKey, GatewayKeys};
use self::presence::Presence;
pub use self::table::TABLES;
pub use self::upstream::{GatewayConfig, Upstream, UpstreamConfig};
pub use self::webhook::{WarningView, Webhook};

/// The run, in the ledger, of the calls that name none.
pub const NO_RUN: &str = "gateway";
const FORGET_EVERY: Duration = Duration::from_hours(1);
const LIST_WITHIN: Duration = Duration::from_secs(20);

/// One process' gateway. Any number of them can share a store. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Gateway(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    store: Tenants,
    upstreams: Vec<Upstream>,
    presence: Presence,
    /// By tenant and budget.
    payers: Mutex<HashMap<(String, AuthorizationId), Arc<Payer>>>,
    /// Each call that is under way holds a receiver of this.
    calls: watch::Sender<()>,
}

#[derive(Debug)]
struct Payer {
    tracker: Tracker,
    budget: Budget,
    paid_by: PaidBy,
}

/// What a caller may ask for besides its request.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CallOptions {
    /// The run that the cost is put down to. If this is exactly a run's id or name, that run gets the
    /// cost as metrics too, unless it is sealed and a root holds it.
    pub run: Option<String>,
    /// Whether to keep both bodies in the store.
    pub keeps_bodies: bool,
}

/// The way to every tenant's budgets and runs.
#[derive(Clone)]
struct Tenants {
    ledger: Ledger,
    /// The calls through one ledger share commits, and wait for room in order.
    ledgers: Arc<Mutex<HashMap<Tenant, Ledger>>>,
    runs_of: Arc<dyn Fn(Tenant) -> Tracker + Send + Sync>,
}

impl Tenants {
    fn db(&self) -> &Db {
        self.ledger.db()
    }

    fn keys(&self) -> GatewayKeys {
        GatewayKeys::new(self.ledger.clone())
    }

    fn open(&self, tenant: &str, budget: AuthorizationId) -> Result<(Budget, Tracker)> {
        let tenant = Tenant::new(tenant)?;
        let mut ledgers = self.ledgers.lock().unwrap_or_else(PoisonError::into_inner);
        let ledger =
            ledgers.entry(tenant.clone()).or_insert_with(|| self.ledger.of_tenant(tenant.clone()));
        Ok((ledger.budget(budget), (self.runs_of)(tenant)))
    }
}

impl std::fmt::Debug for Tenants {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tenants").finish_non_exhaustive()
    }
}

impl Gateway {
    /// A gateway to `upstreams`, of which the first that serves a model gets its calls. It takes the
    /// keys of every tenant in the store of `ledger`, and logs costs to the runs that `runs_of` gives.
    ///
    /// [`tend`](Self::tend) has to run for as long as it takes calls.
    pub fn new(
        upstreams: Vec<Upstream>,
        ledger: Ledger,
        runs_of: impl Fn(Tenant) -> Tracker + Send + Sync + 'static,
    ) -> Self {
        let (store, (payers, calls)) = (
            Tenants { ledger, ledgers: Arc::default(), runs_of: Arc::new(runs_of) },
            Default::default(),
        );
        Self(Arc::new(Inner { presence: Presence::new(&store), store, upstreams, payers, calls }))
    }

    /// The key that `secret` is, in any tenant, unless it is unknown or revoked.
    #[boxed]
    pub async fn admit(&self, secret: &Secret) -> Result<Option<GatewayKey>> {
        self.0.store.keys().admit(secret).await
    }

    /// Relays `request` at the cost of the key's budget, and names the call as the ledger has it.
    /// If this fails with a refusal, nothing was sent.
    #[boxed]
    pub async fn relay(
        &self,
        key: &GatewayKey,
        request: RawRequest,
        options: CallOptions,
    ) -> Result<(Call, Relayed)> {
        let (upstream, payer) = (self.route(key, &request)?, self.payer(key).await?);
        self.0.presence.announce().await?;
        let paid_by = (PAID_BY_HEADER.into(), payer.paid_by.to_string());
        let account = KeyAccount::open(self, payer, key, options).await?;
        let call = account.call().clone();
        let mut relayed =
            upstream.relay.send(request, account).await.map_err(Error::of_the_relay)?;
        relayed.headers.push(paid_by);
        Ok((call, relayed))
    }

    /// Relays a request to count the tokens of `request`, which costs nothing.
    #[boxed]
    pub async fn count_tokens(&self, key: &GatewayKey, request: &RawRequest) -> Result<Relayed> {
        Ok(self.route(key, request)?.relay.count_tokens(request).await)
    }

    fn route(&self, key: &GatewayKey, request: &RawRequest) -> Result<&Upstream> {
        if let Some(other) = request.models().find(|model| !key.allows(model)) {
            let message = format!("this key is not for the model {other:?}");
            return Err(Error::new(ErrorKind::ModelNotAllowed, message));
        }
        self.upstream_for(request.model())
    }

    /// The upstreams' entries for the models that `key` may ask for. One that does not answer is
    /// passed over, unless none does.
    #[boxed]
    pub async fn models(&self, key: &GatewayKey) -> Result<Vec<Value>> {
        let (mut all, mut failures) = (Vec::new(), Vec::new());
        for upstream in &self.0.upstreams {
            let is_offered = |model: &Value| {
                let is_here = |id| self.upstream_for(id).is_ok_and(|it| std::ptr::eq(it, upstream));
                model["id"].as_str().is_some_and(|id| key.allows(id) && is_here(id))
            };
            match tokio::time::timeout(LIST_WITHIN, upstream.relay.models()).await {
                Ok(Ok(models)) => all.extend(models.into_iter().filter(is_offered)),
                // Its words may hold a part of the key.
                Ok(Err(fault)) => failures.push(fault.code()),
                Err(_) => failures.push("timeout"),
            }
        }
        if failures.len() == self.0.upstreams.len() {
            let message = format!("no upstream has listed its models: {}", failures.join(", "));
            return Err(Error::new(ErrorKind::ProviderFailed, message));
        }
        Ok(all)
    }

    /// Shows other gateways that this one lives, charges the holds of those that have died, and
    /// forgets old conversations.
    /// Once `stop` completes, it waits for the calls under way to be settled.
    pub async fn tend(&self, stop: impl Future<Output = ()>) {
        let settled = async {
            stop.await;
            self.0.calls.closed().await;
        };
        let forget = async {
            loop {
                presence::report(memory::forget(&self.0.store.ledger).await.map_err(Error::from));
                tokio::time::sleep(FORGET_EVERY).await;
            }
        };
        tokio::select! {
            () = self.0.presence.keep_until(settled) => {}
            () = forget => {}
        }
    }

    fn upstream_for(&self, model: &str) -> Result<&Upstream> {
        self.0.upstreams.iter().find(|upstream| upstream.serves(model)).ok_or_else(|| {
            let message = format!("no upstream of this gateway serves the model {model:?}");
            Error::new(ErrorKind::ModelNotFound, message)
        })
    }

    async fn payer(&self, key: &GatewayKey) -> Result<Arc<Payer>> {
        let payers = || self.0.payers.lock().unwrap_or_else(PoisonError::into_inner);
        let place = (key.tenant.clone(), key.budget.clone());
        if let Some(known) = payers().get(&place) {
            return Ok(Arc::clone(known));
        }
        let (budget, tracker) = self.0.store.open(&key.tenant, key.budget.clone())?;
        let paid_by = PaidBy::of(&budget).await?;
        let new = Arc::new(Payer { tracker: tracker.with_author(&key.name), budget, paid_by });
        Ok(Arc::clone(payers().entry(place).or_insert(new)))
    }
}

/// Whether `model` fits one of `patterns`, where a `*` at the end stands for any rest, or there are none.
fn covers(patterns: &[String], model: &str) -> bool {
    let fits = |pattern: &String| {
        pattern.strip_suffix('*').map_or(pattern == model, |start| model.starts_with(start))
    };
    patterns.is_empty() || patterns.iter().any(fits)
}
