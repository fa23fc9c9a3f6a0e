//! Which files some process is still writing. Only Linux tells, and only of this machine.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::Log;

/// `O_WRONLY | O_RDWR`.
const WRITING: u32 = 0o3;

/// The files of some logs that were open for writing at one moment.
#[derive(Debug, Default)]
pub struct Writers {
    /// Each with whether only processes that started this one have it.
    files: HashMap<PathBuf, bool>,
}

impl Writers {
    /// Looks at every process that it may. This blocks.
    pub fn of<'a>(logs: impl IntoIterator<Item = &'a Log>) -> Self {
        let paths = logs.into_iter().flat_map(|log| &log.parts).map(|part| part.path.as_path());
        let wanted: HashMap<_, _> =
            paths.filter_map(|path| Some((path.canonicalize().ok()?, path))).collect();
        let callers: Vec<_> = std::iter::successors(Some(std::process::id()), parent_of).collect();
        let mut files = HashMap::new();
        let processes = entries(Path::new("/proc")).take_while(|_| !wanted.is_empty());
        for process in processes.filter_map(|it| it.file_name().to_str()?.parse::<u32>().ok()) {
            let folder = Path::new("/proc").join(process.to_string());
            for descriptor in entries(&folder.join("fd")) {
                let file = descriptor.path().read_link().ok().and_then(|it| wanted.get(&it));
                if let Some(file) = file
                    && is_for_writing(&folder.join("fdinfo").join(descriptor.file_name()))
                {
                    *files.entry((*file).to_owned()).or_insert(true) &= callers.contains(&process);
                }
            }
        }
        Self { files }
    }

    /// Whether any process has `log` open.
    pub fn hold(&self, log: &Log) -> bool {
        log.parts.iter().any(|part| self.files.contains_key(&part.path))
    }

    /// Whether `log` is not complete. A script that imports its own log has finished with it,
    /// unless half a line shows that some is still in its buffer.
    pub fn are_writing(&self, log: &Log) -> bool {
        let is_anothers = log.parts.iter().any(|part| self.files.get(&part.path) == Some(&false));
        is_anothers || (self.hold(log) && log.ends_within_a_line())
    }
}

fn entries(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    folder.read_dir().into_iter().flatten().flatten()
}

fn field(file: &Path, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name)).map(|value| value.trim().into())
}

#[expect(clippy::trivially_copy_pass_by_ref, reason = "`successors` passes a reference")]
fn parent_of(process: &u32) -> Option<u32> {
    field(Path::new(&format!("/proc/{process}/status")), "PPid:")?.parse().ok().filter(|it| *it > 0)
}

fn is_for_writing(about: &Path) -> bool {
    let flags = field(about, "flags:").and_then(|it| u32::from_str_radix(&it, 8).ok());
    flags.is_some_and(|flags| flags & WRITING != 0)
}
