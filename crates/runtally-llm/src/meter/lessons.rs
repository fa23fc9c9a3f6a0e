//! What one call has learnt of a provider, for the other calls of its meter.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use runtally_canon::Digest;
use tokio::time::Instant;

use crate::{ChatRequest, Fault};

/// Longer than any call may take, and short enough to add to a clock.
const LONGEST_WAIT: Duration = Duration::from_hours(24 * 365);

#[derive(Debug, Clone, Default)]
pub(super) struct Lessons(Arc<Mutex<Learnt>>);

#[derive(Debug, Default)]
struct Learnt {
    /// By model, as providers' rate limits are: until when not to call, and who said so.
    waits: HashMap<String, (Instant, Fault)>,
    /// Pairs of a model and a schema that the provider does not take.
    refused_schemas: HashSet<Digest>,
}

impl Lessons {
    fn lock(&self) -> MutexGuard<'_, Learnt> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn note_fault(&self, model: &str, fault: &Fault) {
        let Some(wait) = fault.retry_after.filter(|_| fault.kind.is_retryable()) else { return };
        let (until, waits) = (Instant::now() + wait.min(LONGEST_WAIT), &mut self.lock().waits);
        if waits.get(model).is_none_or(|(earlier, _)| *earlier < until) {
            waits.insert(model.into(), (until, Fault { usage: None, ..fault.clone() }));
        }
    }

    /// The fault that bars calls to `model` now, with the rest of its wait.
    pub(super) fn bar(&self, model: &str) -> Option<(Duration, Fault)> {
        let learnt = self.lock();
        let (until, fault) = learnt.waits.get(model)?;
        let rest = until.saturating_duration_since(Instant::now());
        (!rest.is_zero()).then(|| (rest, Fault { retry_after: Some(rest), ..fault.clone() }))
    }

    pub(super) fn note_refused_schema(&self, request: &ChatRequest) {
        self.lock().refused_schemas.insert(pair(request));
    }

    pub(super) fn is_schema_refused(&self, request: &ChatRequest) -> bool {
        let refused = &self.lock().refused_schemas;
        !refused.is_empty() && refused.contains(&pair(request))
    }
}

fn pair(request: &ChatRequest) -> Digest {
    let pair = serde_json::json!([request.model, request.expected_schema]);
    Digest::of_bytes(pair.to_string().as_bytes())
}
