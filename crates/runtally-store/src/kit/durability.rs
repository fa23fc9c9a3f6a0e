//! Killing a process that writes, and opening its store again.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use super::{Subject, apply, expect_eq, failure, get, key, runtime, values};
use crate::{Batch, Range, Result, Store};

/// Tells the test that it is the writer, and where its store is.
const FOLDER: &str = "RUNTALLY_KIT_FOLDER";
const ACKNOWLEDGED: &str = "acknowledged commit ";
const COMMITS_BEFORE_THE_KILL: usize = 30;
const KEYS: [&str; 3] = ["first", "second", "third"];

/// Declares a `#[test]` that a backend loses no acknowledged commit, and keeps no part of one, when
/// its process is killed. That does not show what a power cut would do.
///
/// The argument is as for [`backend_tests!`](crate::backend_tests), but the same folder must give the
/// same store.
#[macro_export]
macro_rules! durability_test {
    ($(#[$attribute:meta])* async $($open:tt)+) => {
        #[test]
        $(#[$attribute])*
        fn commits_survive_a_kill() -> ::std::result::Result<(), $crate::kit::Failure> {
            $crate::kit::kill_and_reopen(concat!(module_path!(), "::commits_survive_a_kill"), async $($open)+)
                .map_err($crate::kit::Failure)
        }
    };
}

/// Runs the calling test again as a process that writes, kills that, and checks what it has left.
/// `test` is the test's path, starting with its crate.
pub fn kill_and_reopen<S: Store>(
    test: &str,
    open: impl AsyncFnOnce(&Path) -> Result<S>,
) -> Result<()> {
    if let Some(folder) = std::env::var_os(FOLDER) {
        return runtime()?
            .block_on(async { keep_writing(Arc::new(open(folder.as_ref()).await?)).await });
    }
    let folder = tempfile::tempdir().map_err(failure)?;
    let acknowledged = kill_a_writer(test, folder.path()).map_err(failure)?;
    if acknowledged < COMMITS_BEFORE_THE_KILL {
        return Err(failure(format!("the writer stopped by itself after {acknowledged} commits")));
    }
    runtime()?.block_on(async {
        let store: Subject = Arc::new(open(folder.path()).await?);
        let found = values(&store, &KEYS.map(|name| Range::key(key(name)))).await?;
        let commits: Vec<_> = found.iter().map(|value| value.concat().len()).collect();
        // The commit that was under way may have been applied too.
        let expected = acknowledged + usize::from(commits.contains(&(acknowledged + 1)));
        expect_eq(
            &commits,
            &vec![expected; KEYS.len()],
            "the last commit in each key after a kill",
        )?;
        expect_eq(&get(&store, &key("deleted")).await?, &None, "a deleted key after a kill")?;
        expect_eq(
            &get(&store, &key("empty")).await?,
            &Some(Vec::new()),
            "an empty value after a kill",
        )
    })
}

/// A value's length is the number of the commit that wrote it.
async fn keep_writing(store: Subject) -> Result<()> {
    apply(&store, Batch::new().put(key("deleted"), vec![1]).put(key("empty"), vec![1])).await?;
    apply(&store, Batch::new().delete(key("deleted")).put(key("empty"), Vec::new())).await?;
    for number in 1..=usize::from(u16::MAX) {
        let put = |batch: Batch, name| batch.put(key(name), vec![0; number]);
        apply(&store, KEYS.into_iter().fold(Batch::new(), put)).await?;
        writeln!(std::io::stdout(), "{ACKNOWLEDGED}{number}").map_err(failure)?;
    }
    Ok(())
}

/// How many commits it had acknowledged.
fn kill_a_writer(test: &str, folder: &Path) -> std::io::Result<usize> {
    let name = test.split_once("::").map_or(test, |(_, in_its_crate)| in_its_crate);
    let mut writer = Command::new(std::env::current_exe()?)
        .args([name, "--exact", "--include-ignored", "--nocapture"])
        .env(FOLDER, folder)
        .stdout(Stdio::piped())
        .spawn()?;
    let mut acknowledged = 0;
    for line in writer.stdout.take().into_iter().flat_map(|out| BufReader::new(out).lines()) {
        acknowledged += usize::from(line?.contains(ACKNOWLEDGED));
        if acknowledged == COMMITS_BEFORE_THE_KILL {
            writer.kill()?;
        }
    }
    writer.wait().map(|_| acknowledged)
}
