use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use runtally::canon::Value;
use runtally::gateway::{GatewayConfig, Upstream, UpstreamConfig, Webhook};
use runtally_server::{Listening, Server};
use tokio::sync::watch;

use super::provider::catalog;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::{files, interrupt};

const TELL_EVERY: Duration = Duration::from_secs(2);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Where to listen; port 0 picks a free one, and any but a loopback address needs a token
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:5000", value_parser = address)]
    listen: SocketAddr,

    /// A name to answer to besides localhost, such as a proxy's; it needs a token, and can be repeated
    #[arg(long = "allow-host", value_name = "NAME")]
    hosts: Vec<String>,

    /// Post each budget's warnings to this URL, as JSON
    #[arg(long, value_name = "URL", env = "RUNTALLY_WEBHOOK", hide_env_values = true)]
    webhook: Option<String>,

    #[command(flatten)]
    gateway: GatewayArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Gateway", group = clap::ArgGroup::new("to").args(["upstream", "gateway"]))]
struct GatewayArgs {
    /// Relay OpenAI's and Anthropic's calls under /v1 to this base URL, within the budget of each caller's key
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,

    /// The environment variable that holds the upstream's key
    #[arg(long, value_name = "NAME", requires = "upstream")]
    upstream_key_env: Option<String>,

    /// A JSON file with several upstreams, by model
    #[arg(long, value_name = "FILE")]
    gateway: Option<PathBuf>,

    /// More prices: our JSON, LiteLLM's price file, or OpenRouter's list of models
    #[arg(long, value_name = "FILE", requires = "to")]
    catalog: Option<PathBuf>,
}

impl GatewayArgs {
    fn upstreams(self) -> Result<Option<Vec<Upstream>>> {
        let mut config = GatewayConfig::default();
        if let Some(path) = &self.gateway {
            let read = GatewayConfig::from_json(&files::read_text(path)?);
            config = read.map_err(|error| error.at(path.display()))?;
            config.catalog = config.catalog.map(|name| path.with_file_name("").join(name));
        } else if let Some(url) = self.upstream {
            let mut only = UpstreamConfig::default();
            (only.url, only.key_env) = (url, self.upstream_key_env);
            config.upstreams.push(only);
        } else {
            return Ok(None);
        }
        let prices = catalog(self.catalog.as_deref().or(config.catalog.as_deref()))?;
        Ok(Some(config.connect(prices, |name| std::env::var(name).ok())?))
    }
}

pub(super) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let first = text.to_socket_addrs().ok().and_then(|mut all| all.next());
    first.ok_or("write it as 127.0.0.1:5000 or [::1]:5000")
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let webhook = self.webhook.as_deref().map(Webhook::new).transpose()?;
        let (upstreams, store) = (self.gateway.upstreams()?, context.store_or_new().await?);
        let is_a_gateway = upstreams.is_some();
        let gateway = upstreams.map(|upstreams| store.gateway(upstreams));
        let server = gateway.into_iter().fold(Server::new(store.clone()), Server::with_gateway);
        let server = self.hosts.iter().fold(server, |server, name| server.allow_host(name));
        let server = webhook.into_iter().fold(server, Server::with_webhook);
        let listening = server.bind(self.listen).await?;
        let signals = announce(context, &listening)?;
        if is_a_gateway {
            let url = listening.url();
            context
                .out
                .note(format!("give clients OPENAI_BASE_URL={url}/v1 or ANTHROPIC_BASE_URL={url}"));
        }
        if let Some(link) = listening.login_link() {
            context
                .out
                .reveal(&format!("for the dashboard and the other routes, log in at {link}"));
        }
        serve_beside(context, listening, signals, async |_| {}).await
    }
}

/// Prints the URL, once a signal that follows it would be caught.
pub(super) fn announce(context: &Context, listening: &Listening) -> Result<interrupt::Listener> {
    let signals = interrupt::Listener::unless_ignored()?;
    context.out.result(&Value::from([("url", listening.url().into())]), listening.url())?;
    Ok(signals)
}

/// Serves and does `work`. One signal asks both to stop, and a second does not wait for them.
pub(super) async fn serve_beside(
    context: &Context,
    listening: Listening,
    mut signals: interrupt::Listener,
    work: impl AsyncFnOnce(watch::Receiver<bool>),
) -> Result {
    let (stop, stopped) = watch::channel(false);
    let stop_twice = async {
        signals.wait().await;
        context.out.note("finishing the requests that were accepted");
        stop.send(true).ok();
        signals.wait().await;
    };
    let both = async { tokio::join!(listening.serve(when(stopped.clone())), work(stopped)) };
    let tell_of_secrets = async {
        loop {
            tokio::time::sleep(TELL_EVERY).await;
            context.note_hidden_secrets();
        }
    };
    tokio::select! {
        () = tell_of_secrets => Ok(()),
        _ = both => Ok(()),
        () = stop_twice => Err(Failure::silent(interrupt::EXIT_CODE)),
    }
}

pub(super) async fn when(mut stopped: watch::Receiver<bool>) {
    stopped.wait_for(|is_stopped| *is_stopped).await.ok();
}
