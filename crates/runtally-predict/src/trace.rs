use runtally_canon::{Digest, Map, Value, term};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, sanitize};

/// The largest trace that stays inside its receipt's event, in bytes of compact JSON.
pub const MAX_INLINE_BYTES: usize = 3500;

/// What happened inside a prediction, sanitized.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trace {
    /// `trace:<run>:<id>`.
    pub trace_ref: String,
    /// The term hash of the whole payload. Its first 20 digits are the trace's id.
    pub trace_hash: Digest,
    /// The payload, or a summary of one that is stored as a blob.
    pub payload: Value,
    /// The size of that blob.
    pub offloaded_bytes: Option<usize>,
    /// Its SHA-256.
    pub blob: Option<Digest>,
}

impl Trace {
    /// Sanitizes `payload`. If it is too large to be inline, the bytes to store come with the trace.
    ///
    /// A [`Predictor`](crate::Predictor) does this with [`MAX_INLINE_BYTES`]. It needs no store, so it
    /// also lets anyone work out the hash and the reference that a payload must have.
    pub fn capture(
        run_id: &str,
        payload: &Value,
        max_inline_bytes: usize,
    ) -> Result<(Self, Option<Vec<u8>>)> {
        let payload = sanitize(payload);
        let (trace_hash, bytes) =
            (term::hash(&payload)?, serde_json::to_vec(&payload).map_err(Error::invalid)?);
        let inline = Self {
            trace_ref: format!("trace:{run_id}:{trace_hash:.20}"),
            trace_hash,
            payload,
            offloaded_bytes: None,
            blob: None,
        };
        if bytes.len() <= max_inline_bytes {
            return Ok((inline, None));
        }
        let mut summary = Map::from([(
            "keys".into(),
            inline.payload.as_map().into_iter().flat_map(Map::keys).collect(),
        )]);
        for key in ["strategy_id", "signature_id", "max_iterations"] {
            summary.extend(
                inline
                    .payload
                    .get(key)
                    .filter(|value| !value.is_null())
                    .map(|value| (key.into(), value.clone())),
            );
        }
        let payload = [("hash", trace_hash.into()), ("summary", summary.into())].into();
        Ok((
            Self {
                payload,
                offloaded_bytes: Some(bytes.len()),
                blob: Some(Digest::of_bytes(&bytes)),
                ..inline
            },
            Some(bytes),
        ))
    }

    /// `inline` or `external`.
    pub fn storage(&self) -> &'static str {
        if self.blob.is_some() { "external" } else { "inline" }
    }
}
