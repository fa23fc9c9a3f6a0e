//! A route, which cannot be made without saying who may use it.

use std::sync::Arc;

use axum::http::{HeaderMap, Uri};
use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use runtally::Role;
use runtally::gateway::{Gateway, GatewayKey};

use crate::body::Incoming;
use crate::caller::{Caller, credential};
use crate::failure::Result;
use crate::openapi::Operation;
use crate::peer::Peer;
use crate::shared::Shared;

/// A route of the server.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouteInfo {
    /// Its HTTP method.
    pub method: &'static str,
    /// Its path, where `{name}` stands for one part and `{*name}` for the rest.
    pub path: String,
    /// Who may use it.
    pub access: Access,
}

/// Who may use a route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Anyone.
    Public,
    /// A token with at least this role.
    Role(Role),
    /// A gateway key.
    GatewayKey,
}

pub(crate) struct Request {
    pub(crate) uri: Uri,
    pub(crate) headers: HeaderMap,
    /// What the path has for each name in the route's, decoded.
    pub(crate) in_path: Vec<(String, String)>,
    pub(crate) body: Incoming,
    /// `None` where the system cannot tell who connects, or another program serves the router.
    pub(crate) peer: Option<Peer>,
}

type Handler = dyn Fn(Arc<Shared>, Request) -> BoxFuture<'static, Result<Response>> + Send + Sync;

type Answer = dyn Fn(Caller, Request) -> BoxFuture<'static, Result<Response>> + Send + Sync;

pub(crate) struct Route {
    pub(crate) info: RouteInfo,
    pub(crate) handler: Box<Handler>,
    /// `None` for MLflow's, which MLflow describes.
    pub(crate) operation: Option<Operation>,
}

impl Route {
    /// A route for a caller that has at least `role`.
    pub(crate) fn guarded<F>(
        method: &'static str,
        path: String,
        role: Role,
        answer: impl Fn(Caller, Request) -> F + Copy + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        let answer = move |caller, request| answer(caller, request).boxed();
        Self::guarding(method, path, role, Arc::new(answer))
    }

    /// Not generic, so that it is compiled once.
    fn guarding(method: &'static str, path: String, role: Role, answer: Arc<Answer>) -> Self {
        let handler = move |shared, request: Request| {
            let (credential, peer) = (credential(&request.headers), request.peer.clone());
            let answer = Arc::clone(&answer);
            async move { answer(Caller::admit(shared, credential, peer, role).await?, request).await }
                .boxed()
        };
        let info = RouteInfo { method, path, access: Access::Role(role) };
        Self { info, handler: Box::new(handler), operation: None }
    }

    /// A route for anyone.
    pub(crate) fn public<F>(
        method: &'static str,
        path: &str,
        answer: impl Fn(Arc<Shared>, Request) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        let handler = Box::new(move |shared, request| answer(shared, request).boxed());
        Self {
            info: RouteInfo { method, path: path.into(), access: Access::Public },
            handler,
            operation: None,
        }
    }

    /// A route for a caller that has a gateway key, and for no token.
    pub(crate) fn for_a_gateway_key<F>(
        method: &'static str,
        path: &str,
        answer: impl Fn(Gateway, GatewayKey, Request) -> F + Copy + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Response>> + Send,
    {
        let mut route = Self::public(method, path, move |shared, request| async move {
            let (gateway, key) = crate::gateway::admit(shared, &request.headers).await?;
            answer(gateway, key, request).await
        });
        route.info.access = Access::GatewayKey;
        route
    }

    pub(crate) fn described(self, operation: Operation) -> Self {
        Self { operation: Some(operation), ..self }
    }
}
