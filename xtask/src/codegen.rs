//! The committed JSON Schemas, which are generated from the Rust types.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::shell;

pub(crate) fn schemas(check: bool) -> Result<()> {
    let sample = runtally::sample::schemas().into_iter().map(|(_, name, it)| ("sample", name, it));
    sample.chain([("phases", "record", runtally::phases::schema())]).try_for_each(
        |(layer, name, schema)| {
            update(
                &shell::root().join(format!("crates/runtally-{layer}/schemas/{name}.schema.json")),
                &(serde_json::to_string_pretty(&schema)? + "\n"),
                check,
                "codegen",
            )
        },
    )
}

/// Makes `text` the file's content, or with `check` fails unless it is, naming the `task` to run.
pub(crate) fn update(path: &Path, text: &str, check: bool, task: &str) -> Result<()> {
    if std::fs::read_to_string(path).unwrap_or_default().replace('\r', "") != text {
        ensure!(
            !check,
            "{} is out of date; if that is meant, run `cargo xtask {task}`",
            path.display()
        );
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        std::fs::write(path, text)?;
        println!("wrote {}", path.display());
    }
    Ok(())
}
