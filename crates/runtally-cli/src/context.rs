use std::cell::OnceCell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use runtally::ledger::{AuthorizationId, Budget};
use runtally::redact::Redactor;
use runtally::report::Row;
use runtally::store::{Blobs, ErrorKind, Tenant};
use runtally::track::{Damage, Run, Tracker};
use runtally::{Progress, Runtally};
use serde::Serialize;

use crate::failure::{Failure, Result};
use crate::output::Output;

const DEFAULT_STORE: &str = ".runtally";

/// The flags that every command takes.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Globals {
    /// The store: a folder, a PostgreSQL URL, or the URL of a server [default: .runtally]
    #[arg(long, global = true, env = "RUNTALLY_STORE", hide_env_values = true)]
    #[arg(value_name = "DIR|URL")]
    store: Option<PathBuf>,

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

impl Globals {
    fn store(&self) -> &Path {
        self.store.as_deref().unwrap_or(DEFAULT_STORE.as_ref())
    }
}

/// Which stores a command can work with, besides a folder and a database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Direct,
    /// One behind a server too.
    Remote,
    /// One in memory too, since the command serves it for as long as it lasts.
    Memory,
}

/// What a command works with. The store is opened when it is first asked for.
#[derive(Debug)]
pub(crate) struct Context {
    pub(crate) out: Output,
    pub(crate) progress: Progress,
    globals: Globals,
    reach: Reach,
    store: OnceCell<Runtally>,
}

impl Context {
    pub(crate) fn new(globals: Globals, reach: Reach) -> Self {
        let (out, progress) = (Output::new(globals.json), Progress::new());
        Self { out, progress, globals, reach, store: OnceCell::new() }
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
        self.open(false).await.map_err(with_advice)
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

    /// The store, for a listing. That is merely empty if none was named and there is none here.
    pub(crate) async fn store_if_any(&self) -> Result<Option<&Runtally>> {
        match self.open(false).await {
            Err(error) if is_not_found(&error) && self.globals.store.is_none() => {
                self.out.note(error);
                Ok(None)
            }
            other => other.map(Some).map_err(with_advice),
        }
    }

    pub(crate) fn is_remote(&self) -> bool {
        Runtally::is_a_server(self.globals.store())
    }

    /// A command, or a server's address. A database's URL may hold a password.
    pub(crate) fn way_to_the_dashboard(&self) -> String {
        let (store, tenant) = (self.globals.store(), &self.globals.tenant);
        let store = Redactor::from_env().redact(&store.to_string_lossy()).into_owned();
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

    /// A run for a command that only reads it, which a seal can name too.
    pub(crate) async fn run_to_read(&self, text: &str) -> Result<Run> {
        Ok(self.tracker().await?.find_to_read(text).await?)
    }

    /// Whether a file at `path` would damage a store.
    pub(crate) fn is_in_a_store(&self, path: &Path) -> bool {
        self.store.get().map_or_else(|| Runtally::is_in_a_store(path), |store| store.holds(path))
    }

    /// A result that lacks damaged runs is no success, although it has been printed.
    pub(crate) fn fail_if_left_out(&self, damaged: &[Damage]) -> Result {
        for damage in damaged {
            self.out.error(damage);
        }
        let message = "damaged data was left out; `runtally verify` says more";
        if damaged.is_empty() { Ok(()) } else { Err(Failure::check_failed(message)) }
    }

    pub(crate) async fn budget(&self, id: AuthorizationId) -> Result<Budget> {
        Ok(self.store().await?.ledger().find(id.as_str()).await?)
    }

    /// What tells a child process, in any folder, to use the same store.
    pub(crate) fn variables(&self) -> [(&'static str, OsString); 2] {
        let (store, tenant) = (self.globals.store(), &self.globals.tenant);
        let store = store.canonicalize().unwrap_or_else(|_| store.into());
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
        if self.is_remote() && self.reach != Reach::Remote {
            let message = "this command needs direct access to the store, which a server does not \
                           give; name the store's folder or database with --store";
            return Err(runtally::store::Error::new(ErrorKind::NeedsDirectAccess, message).into());
        }
        if Runtally::is_in_memory(self.globals.store()) && self.reach != Reach::Memory {
            let message = "a store in memory would be gone when this command ends, so only `serve` \
                           and `ui` take one; name a folder or a database";
            return Err(runtally::store::Error::new(ErrorKind::InvalidInput, message).into());
        }
        let options = Runtally::options().tenant(self.globals.tenant.clone()).create(create);
        let blobs = self.globals.blobs.as_deref().map(Blobs::url).transpose()?;
        let store = options.blobs(blobs).open(self.globals.store()).await?;
        if Runtally::is_in_memory(self.globals.store()) {
            self.out
                .note("this store is in memory, so nothing of it is kept when the command ends");
        }
        Ok(self.store.get_or_init(|| store.reporting_to(&self.progress)))
    }

    /// Says where secrets have been hidden since this was last called.
    pub(crate) fn note_hidden_secrets(&self) {
        self.out.notes(self.store.get().and_then(|store| store.redactor().take_report()));
    }

    /// A command has not succeeded while some of what it wrote is only spooled.
    pub(crate) async fn close(&self, outcome: Result) -> Result {
        self.note_hidden_secrets();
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

fn with_advice(error: runtally::Error) -> Failure {
    let advice = "name another with --store, or make one with `runtally demo`";
    if is_not_found(&error) { Failure::from(error).with_advice(advice) } else { error.into() }
}

fn is_not_found(error: &runtally::Error) -> bool {
    error.store_error().is_some_and(|error| error.kind() == ErrorKind::NotFound)
}
