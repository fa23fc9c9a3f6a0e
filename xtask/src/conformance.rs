use std::path::Path;

use anyhow::{Context, Result, ensure};
use runtally::canon::Value;

use crate::junit::{self, Case};
use crate::{kinds, shell};
use runtally_kit::vectors::{self, Fields};

/// A failure that needs no further message, so that the counts stay the last line.
#[derive(Debug)]
pub(crate) struct Reported;

impl std::fmt::Display for Reported {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("conformance failed")
    }
}

pub(crate) async fn run(path: &Path, postgres: Option<&str>, junit: Option<&Path>) -> Result<()> {
    let files = if path.is_dir() { shell::files(path, "json")? } else { vec![path.into()] };
    let mut results = Vec::new();
    let mut note = |file: &Path, id: &str, outcome: Result<()>| {
        let failure = outcome.err().map(|error| format!("{error:#}"));
        if let Some(why) = &failure {
            println!("FAILED {} {id}: {why}", file.display());
        }
        let file = file.strip_prefix(path).ok().filter(|_| path.is_dir()).unwrap_or(file);
        results.push(Case { file: file.display().to_string(), id: id.into(), failure });
    };
    for file in files {
        match vectors::read(&file).and_then(|content| Ok(content.items("cases")?.to_vec())) {
            Err(error) => note(&file, "(the file)", Err(error)),
            Ok(cases) => {
                for case in cases {
                    let id = case.get("id").and_then(Value::as_str).unwrap_or("(no id)");
                    note(&file, id, check(&case, postgres).await);
                }
            }
        }
    }
    if let Some(file) = junit {
        junit::write(&results, file).with_context(|| format!("cannot write {}", file.display()))?;
    }
    let failed = results.iter().filter(|case| case.failure.is_some()).count();
    let passed = results.len() - failed;
    println!("{passed} passed, {failed} failed");
    ensure!(failed == 0 && passed > 0, Reported);
    Ok(())
}

async fn check(case: &Value, postgres: Option<&str>) -> Result<()> {
    vectors::check(case, &kinds::evaluate(case, postgres).await?)
}
