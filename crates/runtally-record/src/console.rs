//! What the job prints.

/// Output is stored in files of about this size, so that a long job does not hold all of it.
const BYTES_A_FILE: usize = 8 << 20;

#[derive(Debug)]
pub(crate) struct Console {
    stem: String,
    text: String,
    files: usize,
}

impl Console {
    pub(crate) fn new(member: Option<&str>) -> Self {
        let stem = member.map_or_else(|| "output".into(), |member| format!("output.{member}"));
        Self { stem, text: String::new(), files: 0 }
    }

    /// The name and the text of a file, once there is enough for one.
    pub(crate) fn push(&mut self, text: &str) -> Option<(String, String)> {
        self.text.push_str(text);
        // A secret that was cut in two would not be found.
        let can_be_cut = text.ends_with(['\n', '\r']) || self.text.len() >= 2 * BYTES_A_FILE;
        if self.text.len() >= BYTES_A_FILE && can_be_cut { self.take() } else { None }
    }

    pub(crate) fn take(&mut self) -> Option<(String, String)> {
        if self.text.is_empty() {
            return None;
        }
        self.files += 1;
        let number = if self.files > 1 { format!(".{}", self.files) } else { String::new() };
        Some((format!("{}{number}.log", self.stem), std::mem::take(&mut self.text)))
    }
}
