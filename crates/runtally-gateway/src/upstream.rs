//! Where calls go, as the operator has written it.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::Arc;

use runtally_llm::{Endpoint, ModelCatalog, Relay};
use serde::Deserialize;

use crate::{Error, Result};

/// A provider, and the models whose calls it gets.
#[derive(Debug, Clone)]
pub struct Upstream {
    pub(crate) relay: Relay,
    models: Vec<String>,
}

impl Upstream {
    /// For `models`, where a `*` at the end stands for any rest, or for all if there are none.
    pub fn new(relay: Relay, models: Vec<String>) -> Self {
        Self { relay, models }
    }

    pub(crate) fn serves(&self, model: &str) -> bool {
        crate::covers(&self.models, model)
    }
}

/// A gateway's file. It names the variables that hold keys, and never a key.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct GatewayConfig {
    /// The first that serves a model gets its calls.
    pub upstreams: Vec<UpstreamConfig>,
    /// A file of prices, relative to this one.
    pub catalog: Option<PathBuf>,
}

/// One upstream in a gateway's file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct UpstreamConfig {
    /// Its base URL, such as `https://api.openai.com/v1`.
    pub url: String,
    /// The environment variable that holds its key, if it needs one.
    pub key_env: Option<String>,
    /// As in [`Upstream::new`].
    #[serde(default)]
    pub models: Vec<String>,
    /// The name of a [`Dialect`](runtally_llm::Dialect), if its address does not show that.
    pub dialect: Option<String>,
    /// As in [`Relay::with_price_prefix`].
    pub price_prefix: Option<String>,
    /// As in [`Relay::with_output_limit`].
    pub output_limit: Option<NonZeroU64>,
}

impl GatewayConfig {
    /// Reads the file's JSON.
    pub fn from_json(text: &str) -> Result<Self> {
        let config: Self =
            serde_json::from_str(text).map_err(|why| Error::invalid(why.to_string()))?;
        let has_one = !config.upstreams.is_empty();
        has_one.then_some(config).ok_or_else(|| Error::invalid("`upstreams` is empty"))
    }

    /// The upstreams at the prices of `catalog`, with the keys that `variable` gives.
    pub fn connect(
        self,
        catalog: ModelCatalog,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Vec<Upstream>> {
        let catalog = Arc::new(catalog);
        let endpoint = |(number, it): (usize, &UpstreamConfig)| {
            // The name is not repeated, in case someone has put the key itself there.
            let unset = || {
                Error::invalid(format!(
                    "the environment variable for the key of upstream {number} is not set; give its name, and not the key"
                ))
            };
            let key =
                |name: &str| variable(name).filter(|key| !key.trim().is_empty()).ok_or_else(unset);
            let key = it.key_env.as_deref().map(key).transpose()?.unwrap_or_default();
            Ok(Endpoint::new(&it.url)?.with_key(&key)?)
        };
        let endpoints = (1..).zip(&self.upstreams).map(endpoint).collect::<Result<Vec<_>>>()?;
        let connect = |(endpoint, it): (&Endpoint, UpstreamConfig)| {
            let relay = Relay::new(endpoint.clone(), Arc::clone(&catalog))?;
            let relay = endpoints.iter().fold(relay, Relay::hiding_key_of);
            let relay = it.output_limit.into_iter().fold(relay, Relay::with_output_limit);
            let relay =
                it.price_prefix.as_deref().into_iter().fold(relay, Relay::with_price_prefix);
            let dialect = it.dialect.map(|name| name.parse()).transpose()?;
            Ok(Upstream::new(dialect.into_iter().fold(relay, Relay::with_dialect), it.models))
        };
        endpoints.iter().zip(self.upstreams).map(connect).collect()
    }
}
