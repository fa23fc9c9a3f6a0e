//! What every request over HTTP has in common.

use std::time::Duration;

use reqwest::header::CONTENT_TYPE;
use reqwest::{ClientBuilder, Url, redirect};

use crate::{Fault, FaultKind};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) fn http_client_for(url: &Url) -> ClientBuilder {
    let builder = reqwest::Client::builder().connect_timeout(CONNECT_TIMEOUT);
    let is_local =
        url.host_str().is_some_and(|host| ["localhost", "127.0.0.1", "[::1]"].contains(&host));
    if is_local { builder.no_proxy() } else { builder }
}

pub(crate) fn root_cause(error: &reqwest::Error) -> &dyn std::error::Error {
    let first: &dyn std::error::Error = error;
    std::iter::successors(Some(first), |error| error.source()).last().unwrap_or(first)
}

/// Posts `body` to `url`, and fails unless a success comes `within` that time. The URL may be a
/// secret, so no fault shows it.
#[runtally_store::boxed]
pub async fn post_json(url: &str, body: String, within: Duration) -> Result<(), Fault> {
    let url = Url::parse(url).map_err(|why| Fault::new(FaultKind::Rejected, why))?;
    let failed = |why: reqwest::Error| Fault::new(FaultKind::Busy, root_cause(&why.without_url()));
    let client = http_client_for(&url).redirect(redirect::Policy::none()).timeout(within);
    let request =
        client.build().map_err(failed)?.post(url).header(CONTENT_TYPE, "application/json");
    match request.body(body).send().await.map_err(failed)?.status() {
        status if status.is_success() => Ok(()),
        status => Err(Fault::new(FaultKind::Rejected, format!("it answered {status}"))),
    }
}
