#![doc = include_str!("../README.md")]

mod api;
mod body;
mod caller;
mod counters;
mod dashboard;
mod download;
mod failure;
mod gateway;
mod hosts;
mod listen;
mod mlflow;
mod openapi;
mod peer;
mod route;
mod router;
mod shared;
mod typed;

use std::sync::Arc;

pub use listen::Listening;
pub use route::{Access, RouteInfo};
use runtally::gateway::{Gateway, Webhook};
use runtally::{Runtally, Secret};

use crate::hosts::Hosts;
use crate::shared::Shared;

/// A server that has yet to listen.
#[derive(Debug, Clone)]
#[must_use]
pub struct Server {
    store: Runtally,
    hosts: Hosts,
    gateway: Option<Gateway>,
    webhook: Option<Webhook>,
    /// What stands in for a token for as long as the server runs.
    login: Option<Secret>,
}

impl Server {
    /// Serves `store`. A caller is the tenant of its token, or while the store has no token, the
    /// tenant of `store`.
    pub fn new(store: Runtally) -> Self {
        Self { store, hosts: Hosts::default(), gateway: None, webhook: None, login: None }
    }

    /// Also relays calls to models through `gateway`, for callers that have one of its keys.
    ///
    /// Agents are given this server's address, so every other route then needs a token, or the
    /// [login link](Listening::login_link).
    pub fn with_gateway(self, gateway: Gateway) -> Self {
        Self { gateway: Some(gateway), ..self }
    }

    /// Posts the warnings of every tenant's budgets to `webhook`, while it [serves](Listening::serve).
    pub fn with_webhook(self, webhook: Webhook) -> Self {
        Self { webhook: Some(webhook), ..self }
    }

    /// Also answers to this name in `Host` and `Origin`, as a proxy in front of it needs. Others
    /// can then reach it, so every caller needs a token.
    pub fn allow_host(mut self, name: &str) -> Self {
        self.hosts.allow(name);
        self
    }

    /// Every route, for another program to serve on a loopback address or behind its own checks.
    ///
    /// That program also has to set timeouts on its connections, to [tend](Gateway::tend) any gateway,
    /// and to call
    /// [`Tracker::seal_addenda`](runtally::track::Tracker::seal_addenda) every second or so.
    pub fn router(self) -> axum::Router {
        router::router(&Arc::new(Shared::new(self)))
    }

    /// Every route that there is, with who may use it.
    pub fn routes() -> Vec<RouteInfo> {
        router::routes().into_iter().map(|route| route.info).collect()
    }
}
