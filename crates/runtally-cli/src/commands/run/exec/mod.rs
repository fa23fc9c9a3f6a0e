//! Tracking a program in any language.

mod child;
mod provenance;
mod signals;
mod tail;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use runtally::canon::{Map, Value};
use runtally::import::{Options, follow};
use runtally::track::{End, Manifest, NewArtifact, Run, Start};

use self::child::{Child, Exit};
use crate::commands::artifact;
use crate::commands::manifest::ManifestArgs;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::{files, progress, views};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    manifest: ManifestArgs,

    /// A file or folder to store once the command has ended
    #[arg(long = "artifact", value_name = "PATH")]
    artifacts: Vec<PathBuf>,

    /// The command, which appends JSON Lines to the file that `RUNTALLY_METRICS` names
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let manifest = provenance::record(self.manifest.manifest()?, &self.command);
        let store = context.store_or_new().await?;
        let (tracker, manifest) =
            (store.tracker(), manifest.with("attempt", store.db().unique_id().to_string()));

        // The command starts first, so that one which cannot start leaves no run.
        let mut child = Child::spawn(&self.command, &tracker.id_for(&manifest)?, context)?;
        let run = match begin(context, manifest).await {
            Ok(run) => run,
            Err(failure) => return child.kill().and(Err(failure)),
        };
        let mut options = Options::new();
        options.skip_bad_rows = true;
        let tail = child.metrics();
        let (followed, exit) = tokio::join!(follow(&run, tail.clone(), &options), child.wait());
        let exit = exit?;

        let seal = async {
            let mut notes = followed.map(|followed| followed.notes).or_else(|error| match error
                .store_error()
            {
                Some(_) => Err(error),
                None => Ok(vec![error.to_string()]),
            })?;
            if tail.was_rewritten() {
                notes.push("the file was rewritten, so points may be missing; append to it".into());
            }
            for note in &notes {
                context.out.note(format!("metrics: {note}"));
            }
            // Whatever could not be stored as points is kept as it was written.
            let logs = [Some(child::OUTPUT), (!notes.is_empty()).then_some(child::METRICS)];
            for name in logs.into_iter().flatten().filter(|name| child.file(name).is_file()) {
                artifact::put(&run, NewArtifact::named(name), &child.file(name)).await?;
            }
            for path in &self.artifacts {
                put_all(context, &run, path).await?;
            }
            Result::<_>::Ok(progress::spin("sealing", run.end(exit.end())).await?)
        };
        let seal = match seal.await {
            Ok(seal) => seal,
            Err(failure) => {
                return Err(failure.with_advice(&format!(
                    "its metrics and output are in {}",
                    child.keep().display()
                )));
            }
        };
        if context.out.is_json() {
            context.out.json(&views::run(&run.report().await?))?;
        }
        context.out.note(format!("run {} is sealed: {seal}", run.id()));
        if exit.code == 0 { Ok(()) } else { Err(Failure::silent(exit.code)) }
    }
}

async fn begin(context: &Context, manifest: Manifest) -> Result<Run> {
    let run = context.tracker().await?.create(manifest).await?;
    run.start(Start::new()).await?;
    Ok(run)
}

impl Exit {
    fn end(self) -> End {
        let metadata = [("exit_code", Value::from(self.code)), ("signal", self.signal.into())];
        let metadata: Map = metadata
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(k, v)| (k.into(), v))
            .collect();
        if self.code == 0 { End::success() } else { End::failed() }.with_metadata(metadata)
    }
}

/// Stores a file under its name, or a folder's files under their paths from it. A failed command
/// may not have made them, which is no reason to leave its run unsealed.
async fn put_all(context: &Context, run: &Run, root: &Path) -> Result {
    let mut unseen = vec![(
        root.file_name().unwrap_or(root.as_os_str()).to_string_lossy().into_owned(),
        root.to_owned(),
    )];
    while let Some((name, path)) = unseen.pop() {
        if let Ok(entries) = path.read_dir() {
            let is_store = |path: &Path| path.join("store.db").exists();
            let inside = entries.flatten().filter(|entry| {
                !(entry.path().is_dir() && (entry.path().is_symlink() || is_store(&entry.path())))
            });
            unseen
                .extend(inside.map(|entry| {
                    (format!("{name}/{}", entry.file_name().display()), entry.path())
                }));
        } else if path.is_file() && files::open(&path).await.is_ok() {
            artifact::put(run, NewArtifact::named(name), &path).await?;
        } else {
            context
                .out
                .note(format!("{} is not a readable file, so it was not stored", path.display()));
        }
    }
    Ok(())
}
