//! Hiding the secrets in text that is still being written.

use crate::Redactor;
use crate::scan::MAX_SECRET_BYTES;

/// A secret may have begun, or been named, this far back.
const CONTEXT_BYTES: usize = 2 * MAX_SECRET_BYTES;
const MAX_WAITING_BYTES: usize = 1 << 20;
const GAP: &[u8] = b"[some output is left out here]\n";

/// Takes text in pieces of any size, and gives it back in whole lines without its secrets.
///
/// It holds only about the last mebibyte that was not taken, and says so where it leaves any out.
pub struct Growing {
    redactor: Redactor,
    text: Vec<u8>,
    /// What lies before this has been taken.
    taken: usize,
    has_a_gap: bool,
}

impl Growing {
    /// With no text yet.
    pub fn new(redactor: Redactor) -> Self {
        Self { redactor, text: Vec::new(), taken: 0, has_a_gap: false }
    }

    /// Adds text.
    pub fn push(&mut self, text: &[u8]) {
        self.text.extend_from_slice(text);
        if self.text.len() - self.taken > 2 * MAX_WAITING_BYTES {
            self.has_a_gap = true;
            self.pass(self.text.len() - MAX_WAITING_BYTES);
        }
    }

    /// The lines that have been completed since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        let Some(last) = memchr::memrchr2(b'\n', b'\r', &self.text[self.taken..]) else {
            return Vec::new();
        };
        let lines = &self.text[..=self.taken + last];
        if self.redactor.may_end_within_a_secret(lines) {
            return Vec::new();
        }
        let mut clean = if std::mem::take(&mut self.has_a_gap) { GAP.to_vec() } else { Vec::new() };
        let mut at = self.taken;
        for secret in self.redactor.in_text(lines).into_iter().filter(|it| it.end > self.taken) {
            clean.extend_from_slice(&lines[at..secret.start.max(at)]);
            clean.extend_from_slice(self.redactor.mark.as_bytes());
            at = secret.end;
        }
        clean.extend_from_slice(&lines[at..]);
        self.pass(lines.len());
        clean
    }

    fn pass(&mut self, end: usize) {
        self.text.drain(..end.saturating_sub(CONTEXT_BYTES));
        self.taken = end.min(CONTEXT_BYTES);
    }
}

impl std::fmt::Debug for Growing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Growing").finish_non_exhaustive()
    }
}
