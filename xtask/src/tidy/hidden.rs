//! No crate may reach into another through an item that the documentation leaves out.

use anyhow::Result;

use crate::shell;

const HIDDEN: &str = "#[doc(hidden)]";

/// Released methods that stay for other people's programs, and that nothing here may call.
const LEFTOVERS: [&str; 3] = ["slots", "in_slot", "runs_in_slots"];

/// Each hidden item that is neither macro support nor a leftover, and each call of a leftover.
pub(super) fn back_doors() -> Result<Vec<String>> {
    let mut found = Vec::new();
    for file in shell::files(&shell::root(), "rs")? {
        for (line, problem) in problems(&std::fs::read_to_string(&file)?) {
            found.push(format!("{}:{line}: {problem}", file.display()));
        }
    }
    Ok(found)
}

fn problems(source: &str) -> Vec<(usize, String)> {
    let (mut problems, mut is_hidden) = (Vec::new(), false);
    for (number, line) in (1..).zip(source.lines().map(str::trim)) {
        is_hidden |= line == HIDDEN;
        if line.starts_with("#[") || line.starts_with("//") {
            continue;
        }
        if std::mem::take(&mut is_hidden) && !may_be_hidden(line) {
            problems.push((number, "this item is hidden; document it or make it private".into()));
        }
        let called = LEFTOVERS.iter().filter(|name| line.contains(&format!(".{name}(")));
        problems.extend(called.map(|name| (number, format!("`{name}` is a hidden leftover"))));
    }
    problems
}

/// What only a macro uses has a name that starts with two underscores.
fn may_be_hidden(declaration: &str) -> bool {
    declaration.contains(" __")
        || LEFTOVERS.iter().any(|name| declaration.contains(&format!("fn {name}(")))
}

#[cfg(test)]
mod tests {
    use super::{HIDDEN, LEFTOVERS, problems};

    fn lines(source: &str) -> Vec<usize> {
        problems(source).into_iter().map(|(line, _)| line).collect()
    }

    #[test]
    fn only_macro_support_and_leftovers_may_be_hidden() {
        let source = format!(
            "{HIDDEN}\n#[macro_export]\nmacro_rules! __cases {{}}\n\
             {HIDDEN}\npub fn slots() {{}}\n\
             {HIDDEN}\n#[inline]\npub fn shortcut() {{}}\n\
             pub fn shown() {{}}"
        );
        assert_eq!(lines(&source), [8]);
    }

    #[test]
    fn a_leftover_may_not_be_called() {
        assert_eq!(lines(&format!("let a = 1;\nindex.{}(a);", LEFTOVERS[1])), [2]);
    }
}
