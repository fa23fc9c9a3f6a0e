use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use runtally::canon::Value;

use crate::vectors::{self, Fields};
use crate::{kinds, shell};

/// A failure that needs no further message, so that the counts stay the last line.
#[derive(Debug)]
pub(crate) struct Reported;

impl std::fmt::Display for Reported {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("conformance failed")
    }
}

pub(crate) async fn run(path: &Path, postgres: Option<&str>) -> Result<()> {
    let files = if path.is_dir() { shell::files(path, "json")? } else { vec![path.into()] };
    let (mut passed, mut failed) = (0, 0);
    let mut fail = |place: String, error: anyhow::Error| {
        println!("FAILED {place}: {error:#}");
        failed += 1;
    };
    for file in files {
        match vectors::read(&file).and_then(|content| Ok(content.items("cases")?.to_vec())) {
            Err(error) => fail(file.display().to_string(), error),
            Ok(cases) => {
                for case in cases {
                    match check(&case, postgres).await {
                        Ok(()) => passed += 1,
                        Err(error) => fail(
                            format!(
                                "{} {}",
                                file.display(),
                                case.get("id").unwrap_or(&Value::Null)
                            ),
                            error,
                        ),
                    }
                }
            }
        }
    }
    println!("{passed} passed, {failed} failed");
    ensure!(failed == 0 && passed > 0, Reported);
    Ok(())
}

async fn check(case: &Value, postgres: Option<&str>) -> Result<()> {
    let expected = case.at("expected")?.as_map().context("`expected` is not an object")?;
    ensure!(!expected.is_empty(), "nothing is expected");
    let tolerance = case.get("tolerance").and_then(Value::as_f64).unwrap_or(0.0);
    let actual = kinds::evaluate(case, postgres).await?;
    match vectors::difference(expected, &actual, tolerance) {
        Some(difference) => bail!(difference),
        None => Ok(()),
    }
}
