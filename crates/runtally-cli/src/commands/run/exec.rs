use std::ffi::OsString;
use std::path::PathBuf;

use runtally::exec::{Echo, Exec, Stream};
use runtally::track::{Rank, Resume};

use crate::commands::manifest::ManifestArgs;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::progress;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    manifest: ManifestArgs,

    /// Go on with this run instead of beginning one; the flags above then amend it
    #[arg(long, value_name = "RUN")]
    resume: Option<String>,

    /// Hide the points beyond this step that the resumed run has
    #[arg(long, value_name = "N", requires = "resume")]
    from_step: Option<u64>,

    /// A file or folder to store once the command has ended
    #[arg(long = "artifact", value_name = "PATH")]
    artifacts: Vec<PathBuf>,

    /// The command, which appends JSON Lines to the file that `RUNTALLY_METRICS` names
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let manifest = self.manifest.manifest()?;
        let mut exec = Exec::new(&self.command[0]);
        if let Some(run) = &self.resume {
            let run = context.tracker().await?.resolve(run).await?;
            let resume = Resume::new().from_step(self.from_step).as_rank(Rank::from_env());
            exec = exec.resuming(run, resume);
        }
        let tracker = context.store_or_new().await?.tracker();
        // Standard output holds the JSON alone.
        let stdout = if context.out.is_json() { Stream::Stderr } else { Stream::Stdout };
        let exec = exec
            .args(&self.command[1..])
            .envs(context.variables())
            .manifest(manifest)
            .artifacts(self.artifacts)
            .echo(Echo::to_terminal(stdout, Stream::Stderr))
            .forward_signals();
        let finished = progress::spin("sealing", exec.wait(&tracker).await?.seal()).await?;
        context.out.notes(&finished.notes);
        for path in &finished.missing {
            context
                .out
                .error(format!("{} is not a readable file, so it was not stored", path.display()));
        }
        super::print(context, &finished.run, None).await?;
        context.out.note(format!("run {} is sealed: {}", finished.run.id(), finished.seal));
        match finished.exit.code {
            0 if finished.missing.is_empty() => Ok(()),
            0 => Err(Failure::silent(1)),
            code => Err(Failure::silent(code)),
        }
    }
}
