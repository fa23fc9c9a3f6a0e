//! The program's help, with its commands grouped by job. Clap has one heading for all of them.

use std::fmt::Write;

use clap::Command;
use clap::builder::StyledStr;

/// The most used come first.
const GROUPS: [(&str, &[&str]); 7] = [
    ("Start", &["demo", "import", "ui"]),
    ("Track runs", &["run", "metrics", "compare", "artifact"]),
    ("Share a store", &["serve", "token", "sync"]),
    ("Cap spending", &["budget", "gateway", "spend", "prices"]),
    ("Show evidence", &["verify", "gate", "bundle", "key", "pin", "certificate", "hash"]),
    (
        "Ask models",
        &["sample", "signature", "predict", "receipt", "dataset", "compile", "pointer", "phases"],
    ),
    ("Look after a store", &["copy", "gc", "upgrade", "reindex", "completions"]),
];

pub(crate) fn grouped(program: Command) -> Command {
    let (styles, mut template) = (program.get_styles(), StyledStr::new());
    let (header, literal) = (styles.get_header(), styles.get_literal());
    template.push_str("{about-with-newline}\n{usage-heading} {usage}\n");
    for (job, names) in GROUPS {
        writeln!(template, "\n{header}{job}:{header:#}").ok();
        for command in names.iter().filter_map(|name| program.find_subcommand(name)) {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            writeln!(template, "  {literal}{:12}{literal:#} {about}", command.get_name()).ok();
        }
    }
    write!(template, "\n{header}Options:{header:#}\n{{options}}{{after-help}}").ok();
    program.help_template(template)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn every_command_is_in_one_group() {
        let program = crate::Cli::command();
        let mut all: Vec<_> = program.get_subcommands().map(clap::Command::get_name).collect();
        let mut grouped = super::GROUPS.map(|(_, names)| names).concat();
        all.sort_unstable();
        grouped.sort_unstable();
        assert_eq!(grouped, all);
    }
}
