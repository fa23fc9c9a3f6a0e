use std::net::{SocketAddr, ToSocketAddrs};

use runtally::canon::Value;
use runtally_server::{Listening, Server};
use tokio::sync::watch;

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::interrupt;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Where to listen; port 0 picks a free one, and any but a loopback address needs a token
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:5000", value_parser = address)]
    listen: SocketAddr,

    /// A name to answer to besides localhost, such as a proxy's; repeat it for more
    #[arg(long = "allow-host", value_name = "NAME")]
    hosts: Vec<String>,
}

pub(super) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let first = text.to_socket_addrs().ok().and_then(|mut all| all.next());
    first.ok_or("write it as 127.0.0.1:5000 or [::1]:5000")
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let server = Server::new(context.store_or_new().await?.clone());
        let server = self.hosts.iter().fold(server, |server, name| server.allow_host(name));
        let listening = server.bind(self.listen).await?;
        let signals = announce(context, &listening)?;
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
    tokio::select! {
        _ = both => Ok(()),
        () = stop_twice => Err(Failure::silent(interrupt::EXIT_CODE)),
    }
}

pub(super) async fn when(mut stopped: watch::Receiver<bool>) {
    stopped.wait_for(|is_stopped| *is_stopped).await.ok();
}
