//! What wandb's arguments for resuming mean.

use std::path::Path;

use runtally_store::ErrorKind;
use runtally_track::Result;

use crate::{Existing, Opening, error};

/// The arguments of `wandb.init` that say which run is meant, as a job gives them.
#[derive(Debug, Clone, Copy, Default)]
pub struct WandbResume<'a> {
    /// The run's id.
    pub id: Option<&'a str>,
    /// `allow`, `must`, `never` or `auto`.
    pub resume: Option<&'a str>,
    /// `RUN?_step=N`.
    pub resume_from: Option<&'a str>,
    /// `RUN?_step=N`.
    pub fork_from: Option<&'a str>,
}

impl Opening {
    /// Opens the run that wandb would. For `auto` without an id, a file in `folder` names it.
    pub fn as_wandb_would(self, given: WandbResume<'_>, folder: &Path) -> Result<Self> {
        let id = given.id.map(str::parse).transpose()?;
        match (given.resume, given.resume_from, given.fork_from, id) {
            (None | Some("allow" | "never"), None, None, None) => Ok(self),
            (None, None, None, Some(id)) => Ok(self.with_id(id, Existing::Join)),
            (Some("allow" | "auto"), None, None, Some(id)) => {
                Ok(self.with_id(id, Existing::Resume))
            }
            (Some("must"), None, None, Some(id)) => Ok(self.with_id(id, Existing::Require)),
            (Some("never"), None, None, Some(id)) => Ok(self.with_id(id, Existing::Refuse)),
            (Some("auto"), None, None, None) => Ok(self.resuming_the_unfinished(folder)),
            (Some("must"), None, None, None) => invalid("resume='must' needs the run's id"),
            (Some(other), None, None, _) => {
                invalid(format!("resume is 'allow', 'must', 'never' or 'auto', not '{other}'"))
            }
            (None, Some(from), None, _) => {
                moment(from).map(|(run, step)| self.rewinding(run, step))
            }
            (None, None, Some(from), None) => {
                moment(from).map(|(run, step)| self.forking(run, step))
            }
            (None, None, Some(from), Some(id)) => {
                moment(from).map(|(run, step)| self.forking_as(id, run, step))
            }
            _ => invalid("give only one of resume, resume_from and fork_from"),
        }
    }
}

fn moment(text: &str) -> Result<(&str, u64)> {
    let parts = text.rsplit_once("?_step=").filter(|(run, _)| !run.is_empty());
    let moment = parts.and_then(|(run, step)| Some((run, step.parse().ok()?)));
    moment.map_or_else(|| invalid(format!("write '{text}' as 'RUN?_step=200'")), Ok)
}

fn invalid<T>(why: impl std::fmt::Display) -> Result<T> {
    Err(error(ErrorKind::InvalidInput, why))
}
