//! The conventions that the compiler cannot check.

mod released;

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::shell;

const MAX_FILE_LINES: usize = 500;

/// Each crate, and the crates that it may use. That includes whatever those may use.
const LAYERS: &[(&str, &[&str])] = &[
    ("canon", &[]),
    ("text", &[]),
    ("redact", &["canon"]),
    ("store", &["canon"]),
    ("sqlite", &["store"]),
    ("postgres", &["store"]),
    ("track", &["store", "redact"]),
    ("query", &["track"]),
    ("import", &["track", "text"]),
    ("ledger", &["store", "redact"]),
    ("catalog", &["store", "redact"]),
    ("llm", &["ledger"]),
    ("predict", &["catalog", "llm", "text"]),
    ("sample", &["llm", "text"]),
    ("phases", &["redact", "text"]),
    ("report", &["query"]),
    ("exec", &["import"]),
    ("record", &["track"]),
    ("client", &["track"]),
    ("mlflow", &["query"]),
    ("access", &["store"]),
    ("gateway", &["llm", "access", "track"]),
    (
        "runtally",
        &[
            "sqlite", "postgres", "client", "mlflow", "report", "record", "predict", "sample",
            "phases", "gateway", "exec",
        ],
    ),
];

/// Outside crates, and the only layers that may depend on each.
const RESERVED: &[(&str, &[&str])] = &[
    ("clap", &["cli"]),
    ("indicatif", &["cli"]),
    ("terminal_size", &["cli"]),
    ("object_store", &["store"]),
    ("reqwest", &["llm", "client"]),
    ("pyo3", &["python"]),
    ("axum", &["server"]),
    ("sqlx", &["sqlite", "postgres", "import", "mlflow"]),
];
const SYNCHRONOUS: [&str; 4] = ["canon", "text", "redact", "phases"];

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    dependencies: Vec<Dependency>,
}

#[derive(Deserialize)]
struct Dependency {
    name: String,
    kind: Option<String>,
}

pub(crate) fn check() -> Result<()> {
    let metadata = shell::output(&mut shell::cargo("metadata --format-version 1 --no-deps"))?;
    let mut problems = Vec::new();
    for package in serde_json::from_str::<Metadata>(&metadata)?.packages {
        let Some(layer) = layer(&package.name).filter(|layer| *layer != "tests") else { continue };
        let used = package.dependencies.iter().filter(|used| used.kind.as_deref() != Some("dev"));
        let forbidden = used.filter(|used| !may_use(layer, &used.name));
        problems
            .extend(forbidden.map(|used| format!("{} may not use {}", package.name, used.name)));
    }
    let conformance = std::fs::read_to_string(shell::root().join("docs/conformance.md"))?;
    let mut tests = named_tests(&conformance);
    for file in shell::files(&shell::root(), "rs")? {
        let source = std::fs::read_to_string(&file)?;
        tests.retain(|test| !source.contains(&format!("fn {test}(")));
        if source.lines().count() > MAX_FILE_LINES {
            problems.push(format!("{} has over {MAX_FILE_LINES} lines; split it", file.display()));
        }
    }
    problems
        .extend(tests.iter().map(|test| format!("conformance.md names {test}, which is no test")));
    for file in shell::files(&shell::root(), "md")? {
        problems.extend(broken_links(&file)?);
    }
    problems.extend(released::changes()?);
    ensure!(problems.is_empty(), "{}", problems.join("\n"));
    println!("tidy");
    Ok(())
}

fn layer(package: &str) -> Option<&str> {
    package.strip_prefix("runtally-").or((package == "runtally").then_some(package))
}

fn may_use(user: &str, package: &str) -> bool {
    match layer(package) {
        Some(used) if user == "server" => used == "runtally",
        Some(used) if user == "kit" => matches!(used, "runtally" | "store"),
        Some(used) if user == "cli" => matches!(used, "runtally" | "server"),
        Some(used) if user == "python" => matches!(used, "runtally" | "cli"),
        Some(used) => beneath(user).contains(used),
        None if package == "tokio" => !SYNCHRONOUS.contains(&user),
        None => RESERVED.iter().all(|(name, users)| *name != package || users.contains(&user)),
    }
}

fn beneath(layer: &str) -> BTreeSet<&'static str> {
    let direct = LAYERS.iter().filter(|(name, _)| *name == layer).flat_map(|(_, used)| used.iter());
    direct.flat_map(|used| beneath(used).into_iter().chain([*used])).collect()
}

/// What stands in backticks in the last column of a page's tables.
fn named_tests(page: &str) -> Vec<&str> {
    let cells = page.lines().filter_map(|line| line.strip_suffix('|')?.rsplit('|').next());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
}

fn broken_links(file: &Path) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(file)?;
    let targets = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
    let broken = targets.filter(|target| {
        !target.is_empty() && !target.contains("://") && !file.with_file_name(target).exists()
    });
    Ok(broken
        .map(|target| format!("{} links to {target}, which does not exist", file.display()))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::may_use;

    #[test]
    fn a_layer_may_use_only_what_is_beneath_it() {
        assert!(
            may_use("query", "runtally-canon")
                && may_use("cli", "runtally")
                && may_use("text", "csv")
        );
        let forbidden = [
            ("ledger", "runtally-track"),
            ("cli", "runtally-track"),
            ("canon", "tokio"),
            ("ledger", "sqlx"),
        ];
        assert_eq!(forbidden.map(|(user, used)| may_use(user, used)), [false; 4]);
    }
}
