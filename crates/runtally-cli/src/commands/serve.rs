use std::net::{SocketAddr, ToSocketAddrs};

use runtally::canon::Value;
use runtally_server::Server;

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

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let first = text.to_socket_addrs().ok().and_then(|mut all| all.next());
    first.ok_or("write it as 127.0.0.1:5000 or [::1]:5000")
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let mut signals = interrupt::Listener::unless_ignored()?;
        let server = Server::new(context.store_or_new().await?.clone());
        let server = self.hosts.iter().fold(server, |server, name| server.allow_host(name));
        let listening = server.bind(self.listen).await?;
        context.out.result(&Value::from([("url", listening.url().into())]), listening.url())?;

        let (stop, stopped) = tokio::sync::oneshot::channel();
        let stop_twice = async {
            signals.wait().await;
            context.out.note("finishing the requests that were accepted");
            stop.send(()).ok();
            signals.wait().await;
        };
        tokio::select! {
            () = listening.serve(async { stopped.await.unwrap_or_default() }) => Ok(()),
            () = stop_twice => Err(Failure::silent(interrupt::EXIT_CODE)),
        }
    }
}
