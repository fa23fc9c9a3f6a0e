//! The project's own vectors. They pin what it computes today; the reference vectors, whose values
//! come from outside it, are never regenerated.

use anyhow::{Context, Result};
use runtally::canon::Value;

use crate::{codegen, kinds, shell};
use runtally_kit::vectors::{self, Fields};

pub(crate) async fn regenerate(check: bool) -> Result<()> {
    for path in shell::files(&shell::root().join("vectors/golden"), "json")? {
        let (file, mut cases) = (vectors::read(&path)?, Vec::new());
        for case in file.items("cases")? {
            let mut fields = case.as_map().context("a case is not an object")?.clone();
            fields.insert("expected".into(), kinds::evaluate(case, None).await?);
            cases.push(Value::Map(fields));
        }
        let file = Value::from([("source", file.at("source")?.clone()), ("cases", cases.into())]);
        let text = serde_json::to_string_pretty(&vectors::tag(file))? + "\n";
        codegen::update(&path, &text, check, "vectors")?;
    }
    Ok(())
}
