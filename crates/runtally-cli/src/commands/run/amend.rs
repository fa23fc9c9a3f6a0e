//! Changing what a run is called and how it is filed, and deleting it.

use runtally::canon::Value;
use runtally::track::{Amendment, RunId, RunInfo, Segment};

use crate::commands::manifest::Pair;
use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Give a run another name
    Rename { run: String, name: String },
    /// Move a run to another project
    Move { run: String, project: String },
    /// Write a run's note; an empty one removes it
    Note {
        run: String,
        #[arg(allow_hyphen_values = true)]
        text: String,
    },
    /// Set or remove a run's tags
    Tag {
        run: String,
        #[arg(value_name = "KEY=VALUE", required_unless_present = "remove")]
        tags: Vec<Pair>,
        /// A tag to remove
        #[arg(long, value_name = "KEY")]
        remove: Vec<String>,
    },
    /// Add parameters to a run; exits 1 if it has one of them with another value
    Param {
        run: String,
        /// A value that is JSON, such as 0.01 or true, keeps its type
        #[arg(value_name = "KEY=VALUE", required = true)]
        params: Vec<Pair>,
        /// Change those that it has; the history keeps the earlier values
        #[arg(long)]
        replace: bool,
    },
    /// Hide runs; nothing is lost
    Delete(Runs),
    /// Bring deleted runs back
    Undelete(Runs),
    /// Remove deleted runs for good
    Purge(Runs),
}

#[derive(Debug, clap::Args)]
pub(crate) struct Runs {
    #[arg(value_name = "RUN", required = true)]
    runs: Vec<String>,
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        let (run, amendments) = match self {
            Self::Rename { run, name } => (run, vec![Amendment::Name(name)]),
            Self::Move { run, project } => (run, vec![Amendment::Project(project)]),
            Self::Note { run, text } => (run, vec![Amendment::Note(text)]),
            Self::Tag { run, tags, remove } => {
                let set = tags.into_iter().map(|tag| Amendment::tag(tag.key, tag.value));
                (run, remove.into_iter().map(Amendment::RemoveTag).chain(set).collect())
            }
            Self::Param { run, params, replace } => {
                let set = if replace { Amendment::ReplaceParam } else { Amendment::AddParam };
                (run, params.iter().map(|param| set(param.key.clone(), param.typed())).collect())
            }
            Self::Delete(runs) => return runs.amend(context, Amendment::Delete).await,
            Self::Undelete(runs) => return runs.amend(context, Amendment::Restore).await,
            Self::Purge(runs) => return runs.purge(context).await,
        };
        let run = context.run(&run).await?;
        run.amend(amendments).await?;
        super::print(context, &run, None).await
    }
}

impl Runs {
    /// All are found before any is changed.
    async fn resolve(&self, context: &Context, are_deleted: bool) -> Result<Vec<RunId>> {
        let (tracker, mut ids) = (context.tracker().await?, Vec::new());
        for text in &self.runs {
            let id = if are_deleted {
                tracker.resolve_deleted(text).await
            } else {
                tracker.resolve(text).await
            }?;
            if !ids.contains(&id) {
                ids.push(id);
            }
        }
        Ok(ids)
    }

    async fn amend(self, context: &Context, amendment: Amendment) -> Result {
        let (tracker, mut amended) = (context.tracker().await?, Vec::new());
        for id in self.resolve(context, amendment == Amendment::Restore).await? {
            amended.push(tracker.open(&id).await?.amend([amendment.clone()]).await?);
        }
        super::print_all(context, amended).await
    }

    async fn purge(self, context: &Context) -> Result {
        let (tracker, mut purged) = (context.tracker().await?, Vec::new());
        for id in self.resolve(context, true).await? {
            purged.push(purge_record(&crate::progress::spin("purging", tracker.purge(&id)).await?));
            if !context.out.is_json() {
                context.out.line(id)?;
            }
        }
        context.out.only_json(&purged)
    }
}

fn purge_record(run: &RunInfo) -> Value {
    let seals = run.segments().filter_map(Segment::seal).map(|seal| seal.tracking_store_hash);
    [("run_id", run.id().as_str().into()), ("name", run.name().into()), ("seals", seals.collect())]
        .into()
}
