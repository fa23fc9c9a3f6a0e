//! Downloading a list of prices.

use std::time::Duration;

use reqwest::Url;

use crate::{Error, ErrorKind, MAX_REPLY_BYTES, ModelCatalog, Result};

const FETCH_WITHIN: Duration = Duration::from_mins(2);

impl ModelCatalog {
    /// Where LiteLLM keeps its price file, which covers most providers.
    pub const LITELLM_URL: &str = "https://raw.githubusercontent.com/BerriAI/litellm/main/model_prices_and_context_window.json";

    /// The catalog at `url`, with its text.
    #[runtally_store::boxed]
    pub async fn fetch(url: &str) -> Result<(Self, String)> {
        let url =
            Url::parse(url).map_err(|why| Error::invalid(format!("that is no URL: {why}")))?;
        let host = url.host_str().unwrap_or_default().to_owned();
        let failed = |why: reqwest::Error| {
            let why = why.without_url();
            let message =
                format!("cannot fetch prices from {host}: {}", crate::client::root_cause(&why));
            Error::new(ErrorKind::Unreachable, message)
        };
        let client =
            crate::client::http_client_for(&url).timeout(FETCH_WITHIN).build().map_err(failed)?;
        let response = client.get(url).send().await.and_then(reqwest::Response::error_for_status);
        let (mut response, mut bytes) = (response.map_err(failed)?, Vec::new());
        while let Some(piece) = response.chunk().await.map_err(failed)? {
            bytes.extend(piece);
            if bytes.len() > MAX_REPLY_BYTES {
                return Err(Error::invalid("the price file is over 32 MiB"));
            }
        }
        let text =
            String::from_utf8(bytes).map_err(|_| Error::invalid("the price file is not UTF-8"))?;
        Ok((Self::from_json(&text)?, text))
    }
}
