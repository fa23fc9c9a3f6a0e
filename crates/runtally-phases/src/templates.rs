use std::collections::HashSet;
use std::io::Read;

use runtally_canon::Value;

use crate::{Error, ErrorKind, Result, read};

/// The versions of templates that have a changelog entry.
#[derive(Debug, Clone, Default)]
pub struct Templates(HashSet<(String, String)>);

impl Templates {
    /// Reads JSON such as `{"translate": {"1": "The first.", "2": "Names the language."}}`. A blank
    /// entry counts as none.
    pub fn read(source: impl Read) -> Result<Self> {
        let invalid = |why: &dyn std::fmt::Display| {
            let form = r#"{"TEMPLATE": {"VERSION": "what changed"}}"#;
            Error::new(
                ErrorKind::InvalidInput,
                format!("a template list has the form {form}; {why}"),
            )
        };
        let mut listed = HashSet::new();
        for (id, versions) in read::parse(source).map_err(|problem| invalid(&problem))? {
            let versions =
                versions.as_map().ok_or_else(|| invalid(&format!("{id:?} has no versions")))?;
            let is_entry = |entry: &Value| entry.as_str().is_some_and(|it| !it.trim().is_empty());
            let documented = versions.iter().filter(|(_, entry)| is_entry(entry));
            listed.extend(documented.map(|(version, _)| (id.clone(), version.clone())));
        }
        Ok(Self(listed))
    }

    pub(crate) fn lists(&self, template: &(String, String)) -> bool {
        self.0.contains(template)
    }
}
