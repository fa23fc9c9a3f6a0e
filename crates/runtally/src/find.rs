//! Finding things by as much of their hash as a person types.

use runtally_canon::Digest;
use runtally_store::boxed;
use runtally_track::{Certificate, Gate};

use crate::{Error, Result, Runtally};

impl Runtally {
    /// The gates whose transcript's hash starts with `text`. There is at least one, and all have
    /// the same hash: runs with the same values get the same transcript.
    #[boxed]
    pub async fn find_gates(&self, text: &str) -> Result<Vec<Gate>> {
        by_hash(self.tracker().gates().await?, |gate| gate.policy_gate_hash, text, "gate")
    }

    /// The one certificate whose hash starts with `text`.
    #[boxed]
    pub async fn find_certificate(&self, text: &str) -> Result<Certificate> {
        let all = self.tracker().certificates().await?;
        Ok(by_hash(all, |it| it.certificate_hash, text, "certificate")?.swap_remove(0))
    }
}

fn by_hash<T>(mut items: Vec<T>, hash: fn(&T) -> Digest, text: &str, noun: &str) -> Result<Vec<T>> {
    let start = text.trim().to_lowercase();
    items.retain(|item| !start.is_empty() && hash(item).to_string().starts_with(&start));
    Err(Error::input(match items.first().map(hash) {
        Some(first) if items.iter().all(|item| hash(item) == first) => return Ok(items),
        Some(_) => format!("{text:?} fits several {noun}s; give more of the hash"),
        None => format!("no {noun} has the hash {text:?}; `runtally {noun} list` shows them"),
    }))
}
