//! From a command to a seal.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::pin::pin;
use std::process::Command;

use futures_util::future::{Either, join, select};
use runtally_import::{Followed, Options, follow};
use runtally_store::{boxed, compute};
use runtally_track::{
    ArtifactFilter, End, Manifest, NewArtifact, RESUMED_VARIABLE, Resume, Revisions, Run, RunId,
    Seal, Tracker,
};
use tempfile::TempDir;

use crate::child::{Child, Exit};
use crate::opening::Opening;
use crate::signals::Forwarder;
use crate::tail::Tail;
use crate::terminal::Relay;
use crate::{Echo, Error, Result, files, live};

const METRICS: &str = "metrics.jsonl";
const OUTPUT: &str = "output.log";

/// A program to be run as a tracked run.
#[must_use]
pub struct Exec {
    /// The program, then its arguments.
    command: Vec<OsString>,
    variables: Vec<(OsString, OsString)>,
    manifest: Manifest,
    resumed: Option<(RunId, Resume)>,
    artifacts: Vec<PathBuf>,
    echo: Echo,
    forward_signals: bool,
}

/// A program that has ended, whose run is not sealed yet.
#[must_use = "the run stays active until it is sealed"]
pub struct Exited {
    run: Run,
    exit: Exit,
    followed: runtally_import::Result<Followed>,
    tail: Tail,
    output: NewArtifact,
    artifacts: Vec<PathBuf>,
    folder: TempDir,
    /// Kept so that a signal does not cut the sealing short.
    _signals: Option<Forwarder>,
}

/// A program's sealed run.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Finished {
    /// The run.
    pub run: Run,
    /// Its seal.
    pub seal: Seal,
    /// How the program ended. Any code but 0 makes the run a failed one.
    pub exit: Exit,
    /// The artifacts that were asked for and could not be read. Any makes the run a failed one.
    pub missing: Vec<PathBuf>,
    /// What was left out of its metrics.
    pub notes: Vec<String>,
}

impl Exec {
    /// Runs `program`, which is looked for as [`Command::new`] does.
    pub fn new(program: impl Into<OsString>) -> Self {
        Self {
            command: vec![program.into()],
            variables: Vec::new(),
            manifest: Manifest::default(),
            resumed: None,
            artifacts: Vec::new(),
            echo: Echo::none(),
            forward_signals: false,
        }
    }

    /// Adds arguments. The run records them, with `***` for any secret, there and in the output.
    pub fn args(mut self, arguments: impl IntoIterator<Item: Into<OsString>>) -> Self {
        self.command.extend(arguments.into_iter().map(Into::into));
        self
    }

    /// Sets variables in the program's environment, which the run does not record.
    pub fn envs<K: Into<OsString>, V: Into<OsString>>(
        mut self,
        variables: impl IntoIterator<Item = (K, V)>,
    ) -> Self {
        self.variables.extend(variables.into_iter().map(|(key, value)| (key.into(), value.into())));
        self
    }

    /// Describes the run. The command and the state of the git checkout are added to this.
    pub fn manifest(self, manifest: Manifest) -> Self {
        Self { manifest, ..self }
    }

    /// [Resumes](Tracker::resume) `run` instead of beginning one. What the [manifest](Self::manifest)
    /// says amends it, and the command and the checkout are the new segment's start metadata.
    pub fn resuming(self, run: RunId, resume: Resume) -> Self {
        Self { resumed: Some((run, resume)), ..self }
    }

    /// Stores these files and folders once the program has ended.
    pub fn artifacts(mut self, paths: impl IntoIterator<Item: Into<PathBuf>>) -> Self {
        self.artifacts.extend(paths.into_iter().map(Into::into));
        self
    }

    /// Passes the program's output on as it is printed.
    pub fn echo(self, echo: Echo) -> Self {
        Self { echo, ..self }
    }

    /// Passes the signals that would end this process on to the program, so that this process
    /// lives to seal the run. They do not end it afterwards either, so this suits a wrapper that
    /// exits with its program.
    pub fn forward_signals(self) -> Self {
        Self { forward_signals: true, ..self }
    }

    /// Runs the program to its end, and seals its run.
    #[boxed]
    pub async fn run(self, tracker: &Tracker) -> Result<Finished> {
        self.wait(tracker).await?.seal().await
    }

    /// Runs the program to its end, storing its metrics meanwhile. Dropping the future kills it.
    #[boxed]
    pub async fn wait(self, tracker: &Tracker) -> Result<Exited> {
        let Self { command: words, variables, manifest, resumed, artifacts, echo, forward_signals } =
            self;
        let redactor =
            tracker.redactor().clone().knowing(std::env::vars_os().chain(variables.clone()));
        let tracker = &tracker.clone().with_redactor(redactor.knowing_arguments(&words));
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).envs(variables);
        let opening = match resumed {
            Some((run, resume)) => {
                Opening::resuming(tracker, run, resume, &manifest, words).await?
            }
            None => Opening::beginning(tracker, manifest, words).await?,
        };

        let folder = files::private_folder()?;
        let tail = Tail::create(folder.path().join(METRICS))?;
        command.env("RUNTALLY_METRICS", folder.path().join(METRICS));
        command.env("RUNTALLY_RUN", opening.id().as_str());
        match opening {
            Opening::Resume(..) => command.env(RESUMED_VARIABLE, "1"),
            Opening::Begin(..) => command.env_remove(RESUMED_VARIABLE),
        };
        // Python holds its output back when that is a pipe.
        if std::env::var_os("PYTHONUNBUFFERED").is_none() {
            command.env("PYTHONUNBUFFERED", "1");
        }

        let relay = echo.terminal.map_or(Ok(None), Relay::open).unwrap_or_else(|error| {
            tracing::warn!(%error, "no pseudo-terminal can be had, so the program gets pipes");
            None
        });
        let forward_signals = forward_signals || echo.terminal.is_some();
        let mut signals = forward_signals.then(|| Forwarder::new(relay.as_ref())).transpose()?;
        let mut child = Child::spawn(command, echo, relay, &folder.path().join(OUTPUT))?;
        let run = opening.open(tracker).await.map_err(Error::recorded)?;
        tracing::info!(run = %run.id(), "the program has started");

        let mut options = Options::new();
        options.skip_bad_rows = true;
        let end = tail.end_on_drop();
        let ended = async {
            let exit = child.wait(signals.as_mut()).await;
            drop(end);
            child.drain().await;
            exit
        };
        let (mut draft, log) = (run.draft(OUTPUT), folder.path().join(OUTPUT));
        let output = draft.finished();
        let both = join(follow(&run, tail.clone(), &options, std::future::pending()), ended);
        let Either::Left(((followed, exit), _)) =
            select(Box::pin(both), pin!(live::keep_up(&mut draft, &log))).await;
        let exit = exit?;
        tracing::info!(run = %run.id(), code = exit.code, "the program has ended");
        Ok(Exited { run, exit, followed, tail, output, artifacts, folder, _signals: signals })
    }
}

impl Exited {
    /// Stores the output and the artifacts, and seals the run.
    ///
    /// After an error, the program's metrics and output stay in the folder that the error names.
    #[boxed]
    pub async fn seal(self) -> Result<Finished> {
        let sealed = async {
            let notes = self.store_output().await?;
            let missing = self.store_artifacts().await.map_err(Error::recorded)?;
            let end = if self.exit.code == 0 && !missing.is_empty() {
                let why =
                    [("exit_code".into(), 0.into()), ("reason".into(), "missing_artifact".into())];
                End::failed().with_metadata(why.into())
            } else {
                self.exit.end()
            };
            let seal = self.run.end(end).await.map_err(Error::recorded)?;
            Ok::<_, Error>((notes, missing, seal))
        };
        match sealed.await {
            Ok((notes, missing, seal)) => {
                Ok(Finished { run: self.run, seal, exit: self.exit, missing, notes })
            }
            Err(error) => {
                let folder = self.folder.keep();
                Err(error.at(format!("its metrics and output stay in {}", folder.display())))
            }
        }
    }

    async fn store_output(&self) -> Result<Vec<String>> {
        let notes = self.notes_on_metrics().await?;
        // Whatever could not be stored as points is kept as it was written.
        for name in [OUTPUT].into_iter().chain((!notes.is_empty()).then_some(METRICS)) {
            let (path, redactor) =
                (self.folder.path().join(name), self.run.tracker().redactor().clone());
            let clean =
                move || path.is_file().then(|| redactor.clean_copy(name, &path)).transpose();
            let clean = compute(usize::MAX, clean);
            if let Some(file) = clean.await??.map(tokio::fs::File::from_std) {
                let new =
                    if name == OUTPUT { self.output.clone() } else { NewArtifact::named(name) };
                self.run.put_artifact(new, file).await.map_err(Error::recorded)?;
            }
        }
        let warning = self.followed.as_ref().ok().and_then(|it| it.warning.clone());
        Ok(notes.into_iter().chain(warning).collect())
    }

    /// The result is what could not be read, which is no reason to leave the run open.
    async fn store_artifacts(&self) -> runtally_track::Result<Vec<PathBuf>> {
        if self.artifacts.is_empty() {
            return Ok(Vec::new());
        }
        let earlier = self.run.artifacts(&ArtifactFilter::all().with_superseded()).await?;
        let (mut revisions, mut missing) = (Revisions::after(&earlier), Vec::new());
        // Paths that end alike fill one folder.
        let mut folders = HashMap::new();
        for (root, stem) in files::named(&self.artifacts, &[OUTPUT, METRICS]) {
            let found = compute(usize::MAX, move || runtally_track::files_under(&root)).await?;
            if found.is_empty() && revisions.has_folder(&stem) && !folders.contains_key(&stem) {
                let folder = revisions.folder(&stem, self.run.tracker().now());
                self.run.put_artifact(folder.emptied(), &[][..]).await?;
            }
            for (inner, path) in found {
                let Some(file) = files::open(&path).await else {
                    missing.push(path);
                    continue;
                };
                let new = if inner.is_empty() {
                    NewArtifact::named(&stem)
                } else {
                    let folder = folders
                        .entry(stem.clone())
                        .or_insert_with(|| revisions.folder(&stem, self.run.tracker().now()));
                    revisions.file(&format!("{stem}/{inner}"), Some(folder))
                };
                self.run.put_artifact(new, file).await?;
            }
        }
        Ok(missing)
    }

    async fn notes_on_metrics(&self) -> Result<Vec<String>> {
        let mut notes = match &self.followed {
            Ok(followed) => followed.notes.clone(),
            Err(error) if error.store_error().is_some() => return Err(error.clone().into()),
            Err(error) => vec![error.to_string()],
        };
        let tail = self.tail.clone();
        if compute(usize::MAX, move || tail.was_rewritten()).await? {
            notes.push("the file was rewritten, so points may be missing; append to it".into());
        }
        Ok(notes.iter().map(|note| format!("metrics: {note}")).collect())
    }
}

/// Without the arguments and variables, which may hold secrets.
impl std::fmt::Debug for Exec {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Exec").field("program", &self.command[0]).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Exited {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Exited");
        fields.field("run", self.run.id()).field("exit", &self.exit).finish_non_exhaustive()
    }
}
