use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use runtally::import::Options;
use runtally::{Following, Remark};
use runtally_server::Server;

use super::serve::{address, announce, serve_beside};
use crate::context::Context;
use crate::failure::{Failure, Result};

const USUAL_PORT: u16 = 5000;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Log files or folders, to import and then to follow as they grow
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Where to listen [default: 127.0.0.1:5000, or a free port if that is taken]
    #[arg(long, value_name = "ADDRESS:PORT", value_parser = address)]
    listen: Option<SocketAddr>,

    /// Only print the URL
    #[arg(long)]
    no_browser: bool,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        if let Some(missing) = self.paths.iter().find(|path| !path.exists()) {
            return Err(Failure::input(format!("there is nothing at {}", missing.display())));
        }
        let store = context.store_or_new().await?;
        let (server, local) =
            (Server::new(store.clone()), |port| (Ipv4Addr::LOCALHOST, port).into());
        let listening = match server.clone().bind(self.listen.unwrap_or(local(USUAL_PORT))).await {
            Err(_) if self.listen.is_none() => server.bind(local(0)).await?,
            bound => bound?,
        };
        let signals = announce(context, &listening)?;
        if !self.no_browser {
            open_in_a_browser(&listening.url());
        }
        let mut remark = |remark| match remark {
            Remark::Note(note) => context.out.note(note),
            Remark::Failure(error) => context.out.error(error),
        };
        let mut following = Following::new(store, self.paths, Options::new());
        let follow = async |stopped: tokio::sync::watch::Receiver<bool>| {
            context.watch(following.look(&mut remark)).await;
            following.until(super::serve::when(stopped), remark).await;
        };
        serve_beside(context, listening, signals, follow).await
    }
}

/// The URL has been printed, so it is no failure if there is no browser.
fn open_in_a_browser(url: &str) {
    let has_a_screen =
        ["DISPLAY", "WAYLAND_DISPLAY"].iter().any(|it| std::env::var_os(it).is_some());
    let opener = match std::env::var_os("BROWSER") {
        Some(chosen) => chosen,
        None if cfg!(target_os = "macos") => "open".into(),
        None if cfg!(windows) => "explorer".into(),
        // Without a screen it would start a text browser in this terminal.
        None if has_a_screen => "xdg-open".into(),
        None => return,
    };
    let mut command = Command::new(opener);
    command.arg(url).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    std::thread::spawn(move || command.status());
}
