//! Whether a program's output ends with its crash.

/// How Python, Rust, a shell and Slurm begin to say that a program has died.
const STARTS: [&str; 4] = [
    "Traceback (most recent call last):",
    "Segmentation fault",
    "Fatal Python error:",
    "Aborted (core",
];
const PARTS: [&str; 3] = ["thread 'main' panicked", "*** JOB ", "*** STEP "];
/// What Python prints before a traceback that does not end the program.
const HARMLESS: [&str; 3] = ["Exception ignored", "--- Logging error ---", "Exception in thread"];

/// Follows the lines of a log.
#[derive(Default)]
pub(super) struct Crash {
    /// Whether one was reported after the last line that measured something.
    has_happened: bool,
    was_harmless: bool,
}

impl Crash {
    pub(super) fn take(&mut self, line: &str, measures: bool) {
        // A traceback shows source lines, indented, and its message may quote a value.
        let is_a_report =
            line.starts_with(' ') || line.contains("Error") || line.contains("Exception");
        let line =
            line.rsplit('\r').find(|part| !part.trim().is_empty()).unwrap_or_default().trim_end();
        let is_a_crash = STARTS.iter().any(|it| line.starts_with(it))
            || line.ends_with(STARTS[0])
            || line == "Killed"
            || PARTS.iter().any(|it| line.contains(it));
        if is_a_crash && !self.was_harmless {
            self.has_happened = true;
        } else if measures && !is_a_report {
            self.has_happened = false;
        }
        self.was_harmless = HARMLESS.iter().any(|it| line.starts_with(it));
    }

    pub(super) fn has_happened(&self) -> bool {
        self.has_happened
    }
}
