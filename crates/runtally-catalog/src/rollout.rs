//! Who gets the canary. Nothing here validates its input.

use runtally_canon::{Value, term};
use serde::{Deserialize, Serialize};

use crate::{Result, SignatureId};

const KEYS: [&str; 5] = ["canary_key", "run_id", "thread_id", "autopilot_id", "user_id"];
pub(crate) const DEFAULT: &str = "default";

/// A number below 100 from the first eight hex digits of the term hash of `text`.
pub fn bucket(text: &str) -> Result<u32> {
    let [a, b, c, d, ..] = *term::hash(&text.into())?.as_array();
    Ok(u32::from_be_bytes([a, b, c, d]) % 100)
}

/// Which of a pointer's artifacts runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Variant {
    /// The one that most callers get.
    Primary,
    /// The one on trial.
    Canary,
}

/// Where a caller falls in a rollout.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rollout {
    /// What it gets.
    pub artifact_variant: Variant,
    /// The share that gets the canary.
    pub canary_percent: u32,
    /// Its place, from 0 to 99. That does not depend on the share, so raising it moves nobody back.
    pub rollout_bucket: u32,
}

impl Rollout {
    /// Places the caller whose `scope` may have `canary_key`, `run_id`, `thread_id`, `autopilot_id`
    /// or `user_id`; the first of them that is text or an integer is its key.
    pub fn new(
        signature_id: &SignatureId,
        seed: Option<&str>,
        canary_percent: u32,
        scope: &Value,
    ) -> Result<Self> {
        let key = KEYS.iter().find_map(|key| {
            scope.get(key).filter(|value| matches!(value, Value::Text(_) | Value::Integer(_)))
        });
        let (seed, key) =
            (seed.unwrap_or(DEFAULT), key.map_or_else(|| DEFAULT.into(), Value::to_string));
        let rollout_bucket = bucket(&format!("{signature_id}|{seed}|{key}"))?;
        let artifact_variant =
            if canary_percent > rollout_bucket { Variant::Canary } else { Variant::Primary };
        Ok(Self { artifact_variant, canary_percent, rollout_bucket })
    }
}
