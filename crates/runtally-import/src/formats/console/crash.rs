//! Whether a program's output ends with its crash.

/// How Python, Rust, a shell and Slurm begin to say that a program has died.
const STARTS: [&str; 4] = [
    "Traceback (most recent call last):",
    "Segmentation fault",
    "Fatal Python error:",
    "Aborted (core",
];
const PARTS: [&str; 7] = [
    "thread 'main' panicked",
    "*** JOB ",
    "*** STEP ",
    "srun: error: ",
    " oom_kill event",
    " oom-kill event",
    "Exceeded job memory limit",
];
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
        let is_a_report = line.starts_with(' ')
            || ["Error", "error: ", "Exception"].iter().any(|it| line.contains(it));
        let line =
            line.rsplit('\r').find(|part| !part.trim().is_empty()).unwrap_or_default().trim_end();
        let is_a_crash = STARTS.iter().any(|it| line.starts_with(it))
            || line.ends_with(STARTS[0])
            || line == "Killed"
            || (line.contains(": line ") && line.contains(" Killed "))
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

#[cfg(test)]
mod tests {
    use super::Crash;

    #[test]
    fn a_kill_that_slurm_or_a_shell_reports_is_a_crash() {
        for line in [
            "slurmstepd: error: Detected 1 oom_kill event in StepId=1.batch.",
            "slurmstepd: error: Detected 2 oom-kill event(s) in StepId=7.0 cgroup.",
            "srun: error: n1: task 0: Killed",
            "job.sh: line 9: 4711 Killed                  python train.py",
        ] {
            let mut crash = Crash::default();
            crash.take(line, true);
            assert!(crash.has_happened(), "{line}");
        }
    }
}
