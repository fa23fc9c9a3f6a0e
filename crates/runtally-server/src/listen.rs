//! Accepting connections, and stopping.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use runtally::store::{Error, ErrorKind};
use runtally::track::Addenda;
use runtally::{Admission, Credential, Result, Secret};
use tokio::net::TcpListener;
use tokio::time::sleep;
use tokio_io_timeout::TimeoutStream;

use crate::Server;
use crate::body::MAX_SILENCE;
use crate::peer::{Peer, User};
use crate::router::router;
use crate::shared::Shared;

const SEAL_EVERY: Duration = Duration::from_secs(1);
const FIND_TENANTS_EVERY: u64 = 600;
/// The usual reason is that too many files are open, which trying again at once does not mend.
const AFTER_A_FAILED_ACCEPT: Duration = Duration::from_millis(100);
/// For the request line and the headers, and so for a filter in a query.
const MAX_HEAD_BYTES: usize = 256 << 10;

/// A server that has its address, and takes connections once it is [served](Self::serve).
#[derive(Debug)]
#[must_use]
pub struct Listening {
    listener: TcpListener,
    address: SocketAddr,
    shared: Arc<Shared>,
}

impl Server {
    /// Listens at `address`. While the store has no token, any but a loopback address is refused, and
    /// so is a server that [answers to another name](Self::allow_host).
    pub async fn bind(mut self, address: SocketAddr) -> Result<Listening> {
        if !address.ip().is_loopback() {
            self.hosts.make_public();
        }
        if self.store.tokens().admit(&Credential::None).await? == Admission::Unguarded {
            if self.hosts.is_shared() {
                let how = if address.ip().is_loopback() { " through a proxy" } else { "" };
                let message = format!(
                    "others can reach {address}{how}, so the store needs a token first; make one with \
                     `runtally token create`"
                );
                return Err(Error::new(ErrorKind::InvalidInput, message).into());
            }
            self.login = self.gateway.is_some().then(Secret::generate).transpose()?;
        }
        let failed = |why| Error::new(ErrorKind::Io, format!("cannot listen on {address}: {why}"));
        let listener = TcpListener::bind(address).await.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let shared = Arc::new(Shared::new(self));
        shared.find_tenants().await;
        shared.seal_addenda(Addenda::All).await;
        Ok(Listening { listener, address, shared })
    }
}

impl Listening {
    /// Its address, with the port that it got.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its URL.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// For a gateway whose store has no token: a link that logs a browser in for as long as this server
    /// runs. What follows its `token=` serves other clients as a token.
    pub fn login_link(&self) -> Option<String> {
        Some(format!("{}/login?token={}", self.url(), self.shared.guard.login()?.expose()))
    }

    /// Answers requests until `stop` completes. Then it finishes those that it has accepted, and
    /// seals what came late for finished runs.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let Self { listener, address, shared } = self;
        let connections = GracefulShutdown::new();
        let answer = async {
            tokio::select! {
                () = stop => {}
                () = accept(listener, address, &shared, &connections) => {}
                () = tend(&shared) => {}
                () = warn(&shared) => {}
            }
            shared.stopping.cancel();
            connections.shutdown().await;
        };
        match &shared.gateway {
            Some(gateway) => Box::pin(gateway.tend(answer)).await,
            None => answer.await,
        }
        shared.seal_addenda(Addenda::All).await;
    }
}

async fn accept(
    listener: TcpListener,
    address: SocketAddr,
    shared: &Arc<Shared>,
    connections: &GracefulShutdown,
) {
    let operator = User::listening_at(address).await;
    let (service, mut http) = (TowerToHyperService::new(router(shared)), http1::Builder::new());
    http.timer(TokioTimer::new()).header_read_timeout(MAX_SILENCE).max_buf_size(MAX_HEAD_BYTES);
    loop {
        let (stream, client) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "a connection could not be accepted");
                sleep(AFTER_A_FAILED_ACCEPT).await;
                continue;
            }
        };
        stream.set_nodelay(true).ok();
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(MAX_SILENCE));
        let (service, peer) = (service.clone(), operator.map(|it| Peer::new(it, address, client)));
        let service = service_fn(move |mut request: hyper::Request<Incoming>| {
            request.extensions_mut().insert(peer.clone());
            service.call(request)
        });
        let connection = http.serve_connection(TokioIo::new(Box::pin(stream)), service);
        tokio::spawn(connections.watch(connection));
    }
}

/// Apart from `tend`, which a slow webhook must not hold up.
async fn warn(shared: &Shared) {
    loop {
        sleep(SEAL_EVERY).await;
        shared.post_warnings().await;
    }
}

async fn tend(shared: &Shared) {
    for turn in 1_u64.. {
        sleep(SEAL_EVERY).await;
        if turn.is_multiple_of(FIND_TENANTS_EVERY) {
            shared.find_tenants().await;
        }
        shared.seal_addenda(Addenda::Quiet).await;
    }
}
