use std::cell::OnceCell;
use std::ffi::OsString;
use std::path::PathBuf;

use runtally::ledger::{AuthorizationId, Budget};
use runtally::report::Row;
use runtally::store::{Blobs, ErrorKind, Tenant};
use runtally::track::{Run, Tracker};
use runtally::{Progress, Runtally};
use serde::Serialize;

use crate::failure::Result;
use crate::output::Output;

const DEFAULT_STORE: &str = ".runtally";

/// The flags that every command takes.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Globals {
    /// The store: a folder, a PostgreSQL URL, or the URL of a server
    #[arg(long, global = true, env = "RUNTALLY_STORE", hide_env_values = true)]
    #[arg(value_name = "DIR|URL", default_value = DEFAULT_STORE)]
    store: PathBuf,

    /// Where a new store keeps its blobs: a folder, or an S3 URL
    #[arg(long, global = true, env = "RUNTALLY_BLOBS", hide_env_values = true, value_name = "URL")]
    blobs: Option<String>,

    /// Whose data to use in a shared store
    #[arg(
        long,
        global = true,
        env = "RUNTALLY_TENANT",
        value_name = "NAME",
        default_value = "default"
    )]
    tenant: Tenant,

    /// Print one JSON value
    #[arg(long, global = true)]
    json: bool,

    /// Say what the libraries do, on standard error; repeat it for more
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    pub(crate) verbose: u8,
}

/// What a command works with. The store is opened when it is first asked for.
#[derive(Debug)]
pub(crate) struct Context {
    pub(crate) out: Output,
    pub(crate) progress: Progress,
    globals: Globals,
    takes_a_server: bool,
    store: OnceCell<Runtally>,
}

impl Context {
    pub(crate) fn new(globals: Globals, takes_a_server: bool) -> Self {
        let (out, progress) = (Output::new(globals.json), Progress::new());
        Self { out, progress, globals, takes_a_server, store: OnceCell::new() }
    }

    /// Shows what the libraries report until `work` is done.
    pub(crate) fn watch<T>(&self, work: impl Future<Output = T>) -> impl Future<Output = T> {
        crate::progress::show(|| Some(self.progress.status()), work)
    }

    /// Shows the upgrade that the first write of `command` may have to wait for.
    pub(crate) fn watch_for_an_upgrade<T>(
        &self,
        command: impl Future<Output = T>,
    ) -> impl Future<Output = T> {
        crate::progress::show(|| self.store.get()?.upgrade_status(), command)
    }

    /// The store, which is created if need be.
    pub(crate) async fn store_or_new(&self) -> Result<&Runtally> {
        Ok(self.open(true).await?)
    }

    /// The store, which must exist.
    pub(crate) async fn store(&self) -> Result<&Runtally> {
        self.open(false).await.map_err(|error| match error {
            error if is_not_found(&error) => crate::failure::Failure::from(error)
                .with_advice("name another with --store, or make one with `runtally demo`"),
            error => error.into(),
        })
    }

    /// Prints the list that `read` gives, which is merely empty if there is no store.
    pub(crate) async fn list<R: Row + Serialize>(
        &self,
        read: impl AsyncFnOnce(&Runtally) -> runtally::Result<Vec<R>>,
    ) -> Result {
        match self.store_if_any().await? {
            Some(store) => self.out.show(&read(store).await?),
            None => self.out.show(&Vec::<R>::new()),
        }
    }

    /// The store, for a listing, which is merely empty if there is none.
    pub(crate) async fn store_if_any(&self) -> Result<Option<&Runtally>> {
        match self.open(false).await {
            Err(error) if is_not_found(&error) => {
                self.out.note(error);
                Ok(None)
            }
            other => Ok(Some(other?)),
        }
    }

    pub(crate) fn is_remote(&self) -> bool {
        Runtally::is_a_server(&self.globals.store)
    }

    /// A command, or a server's address. A database's URL may hold a password.
    pub(crate) fn way_to_the_dashboard(&self) -> String {
        let Globals { store, tenant, .. } = &self.globals;
        let store = runtally::text::without_passwords(&store.to_string_lossy());
        if self.is_remote() {
            return store;
        }
        let flags = [("store", &*store, DEFAULT_STORE), ("tenant", tenant.as_str(), "default")];
        let flags = flags.into_iter().filter(|(_, value, usual)| value != usual);
        let quoted = |text: &str| text.replace('\'', r"'\''");
        flags.fold("runtally ui".into(), |line, (flag, it, _)| {
            format!("{line} --{flag} '{}'", quoted(it))
        })
    }

    pub(crate) async fn tracker(&self) -> Result<Tracker> {
        Ok(self.store().await?.tracker())
    }

    pub(crate) async fn run(&self, text: &str) -> Result<Run> {
        Ok(self.tracker().await?.find(text).await?)
    }

    pub(crate) async fn budget(&self, id: AuthorizationId) -> Result<Budget> {
        Ok(self.store().await?.ledger().budget(id))
    }

    /// What tells a child process, in any folder, to use the same store.
    pub(crate) fn variables(&self) -> [(&'static str, OsString); 2] {
        let Globals { store, tenant, .. } = &self.globals;
        let store = store.canonicalize().unwrap_or_else(|_| store.clone());
        [("RUNTALLY_STORE", store.into()), ("RUNTALLY_TENANT", tenant.to_string().into())]
    }

    /// Who is at the terminal, as far as the environment says.
    pub(crate) fn user() -> String {
        let names =
            ["USER", "LOGNAME", "USERNAME"].into_iter().filter_map(|name| std::env::var(name).ok());
        names.into_iter().find(|name| !name.trim().is_empty()).unwrap_or_else(|| "user".into())
    }

    async fn open(&self, create: bool) -> runtally::Result<&Runtally> {
        if let Some(store) = self.store.get() {
            return Ok(store);
        }
        if self.is_remote() && !self.takes_a_server {
            let message = "this command needs direct access to the store, which a server does not \
                           give; name the store's folder or database with --store";
            return Err(runtally::store::Error::new(ErrorKind::NeedsDirectAccess, message).into());
        }
        let options = Runtally::options().tenant(self.globals.tenant.clone()).create(create);
        let blobs = self.globals.blobs.as_deref().map(Blobs::url).transpose()?;
        let store = options.blobs(blobs).open(&self.globals.store).await?;
        if Runtally::is_in_memory(&self.globals.store) {
            self.out
                .note("this store is in memory, so nothing of it is kept when the command ends");
        }
        Ok(self.store.get_or_init(|| store.reporting_to(&self.progress)))
    }

    /// A command has not succeeded while some of what it wrote is only spooled.
    pub(crate) async fn close(&self, outcome: Result) -> Result {
        let Some(store) = self.store.get() else { return outcome };
        let Some(client) = store.client() else {
            store.clone().close().await;
            return outcome;
        };
        match (outcome, crate::progress::spin("waiting for the server", client.settle_all()).await)
        {
            (Err(failure), Err(spooled)) => {
                self.out.error(spooled);
                Err(failure)
            }
            (outcome, settled) => outcome.and(settled.map_err(Into::into)),
        }
    }
}

fn is_not_found(error: &runtally::Error) -> bool {
    error.store_error().is_some_and(|error| error.kind() == ErrorKind::NotFound)
}
