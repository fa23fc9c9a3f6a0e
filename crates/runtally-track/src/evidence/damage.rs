use std::fmt;

use serde::{Deserialize, Serialize};

use crate::RunId;

/// One stored thing that is not as it was written.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Damage {
    /// The run that it belongs to, if that can be told.
    pub run_id: Option<RunId>,
    /// What it is, and what is wrong with it.
    pub message: String,
}

impl Damage {
    /// Reports `what` about a run.
    pub fn new(run_id: Option<RunId>, what: impl fmt::Display) -> Self {
        Self { run_id, message: what.to_string() }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.run_id {
            Some(id) => write!(f, "run {id}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}
