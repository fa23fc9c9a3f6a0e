//! Commands and their flags, as the program's own help gives them.

use std::path::Path;

use anyhow::Result;

use crate::compat::listing::Listing;
use crate::shell;

/// A line that is indented further continues the entry above it.
const MAX_ENTRY_INDENT: usize = 6;

/// The flags that no command owns, besides those under this heading.
const GLOBAL_HEADING: &str = "Global options:";
const BUILT_IN_FLAGS: [&str; 2] = ["--help", "--version"];

#[derive(Debug)]
pub(super) struct Command {
    /// The words after the program's name.
    path: Vec<String>,
    usage: String,
    subcommands: Vec<String>,
    arguments: Vec<Entry>,
    flags: Vec<Entry>,
}

/// One item of a section of the help.
#[derive(Debug)]
struct Entry {
    heading: String,
    /// Such as `-o, --output <FILE>` or `[RUN]...`.
    synopsis: String,
    description: String,
}

impl Command {
    /// The program itself, and every command beneath it.
    pub(super) fn all(program: &Path) -> Result<Vec<Self>> {
        let mut commands = Vec::new();
        let mut unseen = vec![Vec::new()];
        while let Some(path) = unseen.pop() {
            let help = shell::output(shell::program(program).args(&path).arg("-h").env_clear())?;
            let command = Self::parse(path, &help);
            for name in &command.subcommands {
                unseen.push([&command.path[..], std::slice::from_ref(name)].concat());
            }
            commands.push(command);
        }
        Ok(commands)
    }

    fn parse(path: Vec<String>, help: &str) -> Self {
        let usage = help.lines().find_map(|line| line.strip_prefix("Usage: ")).unwrap_or_default();
        let (subcommands, arguments, flags) = Default::default();
        let mut command = Self { path, usage: usage.into(), subcommands, arguments, flags };
        for entry in entries(help) {
            if entry.synopsis.starts_with('-') {
                command.flags.push(entry);
            } else if entry.synopsis.starts_with(['<', '[']) {
                command.arguments.push(entry);
            } else if is_a_commands_name(&entry.synopsis) {
                command.subcommands.push(entry.synopsis);
            }
        }
        command
    }

    fn name(&self) -> String {
        format!("runtally {}", self.path.join(" ")).trim_end().into()
    }

    fn needs_subcommand(&self) -> bool {
        !self.subcommands.is_empty() && self.usage.ends_with("<COMMAND>")
    }

    pub(super) fn add_to(&self, listing: &mut Listing) {
        let subject = self.name();
        if self.needs_subcommand() {
            listing.demand(&subject, "a subcommand");
        }
        for (number, argument) in (1..).zip(&self.arguments) {
            let name = format!("argument {number}");
            listing.add(&subject, &name);
            argument.add_details(listing, &subject, &name);
            if argument.synopsis.starts_with('<') {
                listing.demand(&subject, &name);
            }
        }
        for flag in &self.flags {
            let name = flag.long();
            listing.add(&subject, format!("{name}: {}", flag.arity()));
            flag.add_details(listing, &subject, name);
            if let Some(short) = flag.short() {
                listing.add(&subject, format!("{name} short: {short}"));
            }
            if self.usage.split(' ').any(|word| word == name) {
                listing.demand(&subject, name);
            }
        }
    }

    /// This command, or those of its own flags, that none of the command `lines` has.
    pub(super) fn unused_by(&self, lines: &[Vec<String>]) -> Vec<String> {
        let own_lines: Vec<_> = lines.iter().filter(|line| line.starts_with(&self.path)).collect();
        if own_lines.is_empty() {
            return vec![self.name()];
        }
        let is_used = |flag: &Entry| {
            let mut words = own_lines.iter().copied().flatten();
            words.any(|word| word == flag.long() || Some(word.as_str()) == flag.short())
        };
        let is_own =
            |flag: &Entry| flag.heading != GLOBAL_HEADING && !BUILT_IN_FLAGS.contains(&flag.long());
        let unused = self.flags.iter().filter(|flag| is_own(flag) && !is_used(flag));
        unused.map(|flag| format!("{} {}", self.name(), flag.long())).collect()
    }
}

/// Commands stand under several headings, beside which there may be examples.
fn is_a_commands_name(synopsis: &str) -> bool {
    synopsis != "help" && synopsis.chars().all(|it| it.is_ascii_lowercase() || it == '-')
}

impl Entry {
    fn long(&self) -> &str {
        let long = self.synopsis.split(' ').find(|word| word.starts_with("--"));
        long.unwrap_or(&self.synopsis).trim_end_matches('.')
    }

    fn short(&self) -> Option<&str> {
        self.synopsis.split_once(", ").map(|(short, _)| short)
    }

    fn arity(&self) -> &'static str {
        if self.synopsis.contains("[<") {
            "may take a value"
        } else if self.synopsis.contains('<') {
            "takes a value"
        } else {
            "takes no value"
        }
    }

    /// The text of a note such as `[default: 15m]`.
    fn note(&self, label: &str) -> Option<&str> {
        let (_, rest) = self.description.rsplit_once(&format!("[{label}: "))?;
        rest.split(']').next()
    }

    fn add_details(&self, listing: &mut Listing, subject: &str, name: &str) {
        if self.synopsis.ends_with("...") {
            listing.add(subject, format!("{name} repeats"));
        }
        // A real default with a space in it is quoted. Others are prose, which may be reworded.
        let is_literal = |default: &&str| default.starts_with('"') || !default.contains(' ');
        if let Some(default) = self.note("default").filter(is_literal) {
            listing.add(subject, format!("{name} default: {default}"));
        }
        if let Some(variable) = self.note("env") {
            listing.add(subject, format!("{name} variable: {}", variable.trim_end_matches('=')));
        }
        for value in self.note("possible values").into_iter().flat_map(|all| all.split(", ")) {
            listing.add(subject, format!("{name} accepts {value}"));
        }
    }
}

fn entries(help: &str) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    let mut heading = None;
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        let text = line.trim_start();
        let indent = line.len() - text.len();
        if indent == 0 {
            heading = line.ends_with(':').then_some(line);
        } else if let Some(heading) = heading {
            if indent <= MAX_ENTRY_INDENT {
                let (synopsis, description) = text.split_once("  ").unwrap_or((text, ""));
                let (synopsis, description) = (synopsis.into(), description.trim().into());
                entries.push(Entry { heading: heading.into(), synopsis, description });
            } else if let Some(entry) = entries.last_mut() {
                entry.description = format!("{} {text}", entry.description);
            }
        }
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    const HELP: &str = "\
End a run

Usage: runtally end [OPTIONS] --output <FILE> <RUN> [MORE]...

Arguments:
  <RUN>
  [MORE]...  Others [default: all that match]

Options:
  -o, --output <FILE>
          Where to write
      --status <STATUS>  How it went [default: success] [possible
                         values: success, failed]

Global options:
      --json  Print JSON [env: RUNTALLY_JSON=]
";

    #[test]
    fn help_is_read_however_it_is_wrapped() {
        let mut listing = Listing::default();
        Command::parse(vec!["end".into()], HELP).add_to(&mut listing);
        let expected = [
            "--json variable: RUNTALLY_JSON",
            "--json: takes no value",
            "--output short: -o",
            "--output: takes a value",
            "--status accepts failed",
            "--status accepts success",
            "--status default: success",
            "--status: takes a value",
            "argument 1",
            "argument 2",
            "argument 2 repeats",
            "requires --output",
            "requires argument 1",
        ];
        assert_eq!(listing.facts("runtally end").collect::<Vec<_>>(), expected);
    }

    #[test]
    fn a_command_or_flag_that_no_line_has_is_named() {
        let command = Command::parse(vec!["end".into()], HELP);
        let unused = |line: &str| command.unused_by(&[line.split(' ').map(String::from).collect()]);
        assert_eq!(unused("start --status failed"), ["runtally end"]);
        assert_eq!(unused("end a -o b"), ["runtally end --status"]);
    }
}
