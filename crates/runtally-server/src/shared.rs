//! What all requests share. None of it has to outlive the process.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use runtally::Runtally;
use runtally::access::Guard;
use runtally::gateway::{Gateway, Webhook};
use runtally::store::Tenant;
use runtally::track::Addenda;
use tokio_util::sync::CancellationToken;

use crate::Server;
use crate::counters::Counters;
use crate::hosts::Hosts;

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) store: Runtally,
    pub(crate) hosts: Hosts,
    pub(crate) gateway: Option<Gateway>,
    webhook: Option<Webhook>,
    pub(crate) guard: Guard,
    pub(crate) counters: Counters,
    /// Ends the responses that would never end by themselves.
    pub(crate) stopping: CancellationToken,
    /// Each tenant's handle, which remembers that the tenant needs no upgrade.
    tenants: Mutex<HashMap<Tenant, Runtally>>,
}

impl Shared {
    pub(crate) fn new(Server { store, hosts, gateway, webhook, login }: Server) -> Self {
        let (counters, stopping, tenants) = Default::default();
        // An agent behind the gateway runs as the operator's user, and must not be taken for them.
        let is_private = !hosts.is_shared() && gateway.is_none();
        let guard = Guard::new(store.tokens()).with_login(login).private(is_private);
        Self { store, hosts, gateway, webhook, guard, counters, stopping, tenants }
    }

    fn tenants(&self) -> MutexGuard<'_, HashMap<Tenant, Runtally>> {
        self.tenants.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn tenant(&self, tenant: Tenant) -> Runtally {
        self.tenants()
            .entry(tenant)
            .or_insert_with_key(|it| self.store.as_tenant(it.clone()))
            .clone()
    }

    /// Takes note of tenants that no request has named, whose server may have died.
    pub(crate) async fn find_tenants(&self) {
        match self.store.db().tenants().await {
            Ok(all) => all.into_iter().for_each(|tenant| drop(self.tenant(tenant))),
            Err(error) => tracing::warn!(%error, "the tenants could not be listed"),
        }
    }

    pub(crate) async fn post_warnings(&self) {
        let Some(webhook) = &self.webhook else { return };
        self.tenant(self.store.tenant().clone());
        let stores: Vec<_> = self.tenants().values().cloned().collect();
        for store in stores {
            if let Err(error) = webhook.deliver(&store.ledger()).await {
                tracing::warn!(tenant = %store.tenant(), %error, "warnings could not be read");
            }
        }
    }

    /// What fails now is tried again the next time.
    pub(crate) async fn seal_addenda(&self, which: Addenda) {
        let stores: Vec<_> = self.tenants().values().cloned().collect();
        for store in stores {
            if let Err(error) = store.tracker().seal_addenda(which).await {
                tracing::warn!(tenant = %store.tenant(), %error, "an addendum could not be sealed");
            }
        }
    }
}
