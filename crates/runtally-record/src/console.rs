//! What the job prints.

use runtally_track::{Draft, NewArtifact, Run};

/// Output is stored in files of about this size, so that a long job does not hold all of it.
const BYTES_A_FILE: usize = 8 << 20;

#[derive(Debug)]
pub(crate) struct Console {
    stem: String,
    /// Of the file that is being written.
    text: String,
    /// How much of `text` its draft has been given.
    drafted: usize,
    /// How that file is put, once it has a draft.
    finished: Option<NewArtifact>,
    files: usize,
}

/// A file that is complete: its name, how to put it, and its text.
pub(crate) type Output = (String, NewArtifact, String);

impl Console {
    pub(crate) fn new(member: Option<&str>) -> Self {
        let stem = member.map_or_else(|| "output".into(), |member| format!("output.{member}"));
        Self { stem, text: String::new(), drafted: 0, finished: None, files: 0 }
    }

    /// A file, once there is enough for one.
    pub(crate) fn push(&mut self, text: &str) -> Option<Output> {
        self.text.push_str(text);
        // A secret that was cut in two would not be found.
        let can_be_cut = text.ends_with(['\n', '\r']) || self.text.len() >= 2 * BYTES_A_FILE;
        if self.text.len() >= BYTES_A_FILE && can_be_cut { self.take() } else { None }
    }

    /// Brings `draft` up to what has been printed, or replaces it if its file is complete.
    pub(crate) fn update(&mut self, draft: &mut Option<Draft>, run: impl FnOnce() -> Run) {
        if self.finished.is_none() {
            *draft = (!self.text.is_empty()).then(|| run().draft(self.name()));
            self.finished = draft.as_ref().map(Draft::finished);
        }
        if let Some(draft) = draft {
            draft.push(&self.text.as_bytes()[self.drafted..]);
            self.drafted = self.text.len();
        }
    }

    pub(crate) fn take(&mut self) -> Option<Output> {
        if self.text.is_empty() {
            return None;
        }
        let name = self.name();
        let new = self.finished.take().unwrap_or_else(|| NewArtifact::named(&name));
        (self.files, self.drafted) = (self.files + 1, 0);
        Some((name, new, std::mem::take(&mut self.text)))
    }

    fn name(&self) -> String {
        let number = if self.files > 0 { format!(".{}", self.files + 1) } else { String::new() };
        format!("{}{number}.log", self.stem)
    }
}
