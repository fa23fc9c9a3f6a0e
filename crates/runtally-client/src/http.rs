//! Single requests, and what their failures mean.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{RequestBuilder, Response, StatusCode, Url};
use runtally_store::ErrorKind;
use runtally_track::remote::Route;
use runtally_track::{Error, Result};
use serde::Deserialize;
use tokio::io::AsyncRead;
use tokio::time::{Instant, timeout};
use tokio_util::io::StreamReader;

use crate::content::Body;
use crate::error;

const CONNECT_WITHIN: Duration = Duration::from_secs(5);
/// Less than the time after which a server closes an idle connection.
const IDLE_FOR: Duration = Duration::from_secs(20);
/// Sealing or verifying a large run keeps a server silent for long.
pub(crate) const LONG_SILENCE: Duration = Duration::from_mins(5);
const PAUSES: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(50))
    .with_max_delay(Duration::from_secs(1))
    .without_max_times();

#[derive(Debug, Clone)]
pub(crate) struct Http {
    client: reqwest::Client,
    /// Without a user or a password, and ending with a slash.
    base: Url,
    /// Grows while any body is being sent, which tells a long upload from a dead one.
    pieces_sent: Arc<AtomicU64>,
}

#[derive(Deserialize)]
struct Failed {
    error: Failure,
}

#[derive(Deserialize)]
struct Failure {
    code: String,
    message: String,
}

impl Http {
    pub(crate) fn new(url: &str, token: Option<&str>) -> Result<Self> {
        let invalid = |why| error(ErrorKind::InvalidInput, why);
        let base = Url::parse(url).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let mut base = base.ok_or_else(|| invalid("a server's URL is like https://host:5000"))?;
        if base.password().is_some() || !base.username().is_empty() {
            return Err(invalid("a server's URL has no user or password; set RUNTALLY_TOKEN"));
        }
        base.set_path(&format!("{}/", base.path().trim_end_matches('/')));

        let mut headers = HeaderMap::new();
        if let Some(token) = token {
            let mut bearer = HeaderValue::try_from(format!("Bearer {}", token.trim()))
                .map_err(|_| invalid("the token has a character that no token has"))?;
            bearer.set_sensitive(true);
            headers.insert(AUTHORIZATION, bearer);
        }
        let mut client = reqwest::Client::builder()
            .default_headers(headers)
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_WITHIN)
            .pool_idle_timeout(IDLE_FOR);
        if base.scheme() == "http" {
            // Reading the system's certificates is slow, and fails where there are none.
            client = client.tls_certs_only([]);
        }
        if matches!(base.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            client = client.no_proxy();
        }
        let client = client.build().map_err(|why| error(ErrorKind::Failed, cause(&why)))?;
        Ok(Self { client, base, pieces_sent: Arc::default() })
    }

    pub(crate) fn url(&self) -> &str {
        self.base.as_str().trim_end_matches('/')
    }

    pub(crate) fn pieces_sent(&self) -> u64 {
        self.pieces_sent.load(Ordering::Relaxed)
    }

    pub(crate) async fn get(&self, path: &str, silence: Duration) -> Result<Vec<u8>> {
        let request = self.client.get(format!("{}api/v1/{path}", self.base));
        self.whole(self.send(request, silence).await?).await
    }

    /// Gives up after so long a `silence`.
    pub(crate) async fn post(
        &self,
        route: Route,
        body: &Body,
        silence: Duration,
    ) -> Result<Vec<u8>> {
        self.whole(self.send(self.request(route, body), silence).await?).await
    }

    pub(crate) async fn stream(
        &self,
        body: &Body,
    ) -> Result<impl AsyncRead + Send + Unpin + use<>> {
        let response = self.send(self.request(Route::Content, body), LONG_SILENCE).await?;
        let pieces = stream::try_unfold(response, |mut response| async {
            let piece = timeout(LONG_SILENCE, response.chunk()).await?;
            let piece = piece.map_err(|why| std::io::Error::other(cause(&why)))?;
            Ok::<_, std::io::Error>(piece.map(|piece| (piece, response)))
        });
        Ok(StreamReader::new(pieces.boxed()))
    }

    fn request(&self, route: Route, body: &Body) -> RequestBuilder {
        let url = format!("{}api/v1/handles/{}", self.base, route.as_str());
        let request = self.client.post(url).header(CONTENT_TYPE, "application/cbor");
        if body.file.is_none() {
            return request.body(body.head.clone());
        }
        let sent = Arc::clone(&self.pieces_sent);
        let pieces = body.pieces().inspect_ok(move |_| _ = sent.fetch_add(1, Ordering::Relaxed));
        request.header(CONTENT_LENGTH, body.len()).body(reqwest::Body::wrap_stream(pieces))
    }

    async fn send(&self, request: RequestBuilder, silence: Duration) -> Result<Response> {
        let mut sending = std::pin::pin!(request.send());
        let response = loop {
            let before = self.pieces_sent();
            match timeout(silence, &mut sending).await {
                Ok(response) => break response.map_err(|why| self.unavailable(cause(&why)))?,
                Err(_) if self.pieces_sent() > before => {}
                Err(_) => return Err(self.unavailable(format!("it was silent for {silence:?}"))),
            }
        };
        match response.status() {
            status if status.is_success() => Ok(response),
            status => Err(self.refusal(status, &self.whole(response).await?)),
        }
    }

    async fn whole(&self, response: Response) -> Result<Vec<u8>> {
        let read = timeout(LONG_SILENCE, response.bytes()).await;
        let read = read.map_err(|_| self.unavailable("its answer did not end"))?;
        Ok(read.map_err(|why| self.unavailable(cause(&why)))?.into())
    }

    fn refusal(&self, status: StatusCode, body: &[u8]) -> Error {
        match (serde_json::from_slice(body), status.as_u16()) {
            (Ok(Failed { error: Failure { code, message } }), _) => Error::reported(&code, message),
            // A proxy whose server is away says one of these.
            (_, 408 | 429 | 502..=504) => self.unavailable(format!("it answered {status}")),
            (_, 413) => {
                error(ErrorKind::LimitExceeded, format!("{} answered {status}", self.url()))
            }
            _ => self.stranger(status),
        }
    }

    pub(crate) fn stranger(&self, answer: impl std::fmt::Display) -> Error {
        error(
            ErrorKind::Failed,
            format!("{} is no Runtally server: it answered {answer}", self.url()),
        )
    }

    fn unavailable(&self, why: impl std::fmt::Display) -> Error {
        error(ErrorKind::Unavailable, format!("cannot reach the server {}: {why}", self.url()))
    }
}

/// The innermost reason, since the outer ones only repeat the URL.
fn cause(error: &(dyn std::error::Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |error| error.source()).last();
    innermost.unwrap_or(error).to_string()
}

/// The pauses between attempts, which grow and never end.
pub(crate) fn pauses() -> impl Iterator<Item = Duration> {
    PAUSES.build()
}

/// Repeats `attempt` while it fails in a way that may pass, for as long as `patience` lasts.
pub(crate) async fn retrying<T, F: Future<Output = Result<T>>>(
    patience: Duration,
    mut attempt: impl FnMut() -> F,
) -> Result<T> {
    let (mut pauses, mut since) = (pauses(), None);
    loop {
        match attempt().await {
            Err(error)
                if error.is_retryable()
                    && since.get_or_insert_with(Instant::now).elapsed() < patience => {}
            outcome => return outcome,
        }
        tokio::time::sleep(pauses.next().unwrap_or_default()).await;
    }
}
