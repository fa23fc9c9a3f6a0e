//! Why a command did not succeed, and the exit code that follows.

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

use runtally::canon::Value;
use runtally::store::ErrorClass;
use runtally::{catalog, import, ledger, llm, predict, query, sample, store};

use crate::output::{Output, printable, without_passwords};

pub(crate) type Result<T = (), E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub(crate) struct Failure {
    exit: u8,
    code: &'static str,
    message: String,
    /// The tracking contract's error record, where there is one.
    record: Option<Value>,
}

impl Failure {
    pub(crate) fn new(class: ErrorClass, code: &'static str, message: impl Display) -> Self {
        let exit = match class {
            ErrorClass::Refused => 1,
            ErrorClass::Input => 2,
            ErrorClass::System => 3,
        };
        Self { exit, code, message: without_passwords(&message.to_string()), record: None }
    }

    /// An exit code that needs no message.
    pub(crate) fn silent(exit: u8) -> Self {
        Self { exit, code: "", message: String::new(), record: None }
    }

    pub(crate) fn check_failed(message: impl Display) -> Self {
        Self::new(ErrorClass::Refused, "check_failed", message)
    }

    pub(crate) fn input(message: impl Display) -> Self {
        Self::new(ErrorClass::Input, "invalid_input", message)
    }

    pub(crate) fn system(message: impl Display) -> Self {
        Self::new(ErrorClass::System, "io", message)
    }

    pub(crate) fn with_advice(self, advice: &str) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
    }

    /// Says what happened: on standard error, and as the JSON result if none has been printed.
    pub(crate) fn report(self, out: &Output) -> ExitCode {
        if self.message.is_empty() {
            return ExitCode::from(self.exit);
        }
        out.error(&self.message);
        if out.is_json() && !out.has_printed() {
            self.print_json(out);
        }
        ExitCode::from(self.exit)
    }

    fn print_json(&self, out: &Output) {
        let error = [
            ("code", self.code.into()),
            ("message", self.message.as_str().into()),
            ("record", self.record.clone().into()),
        ];
        out.json(&Value::from([("error", error.into())])).ok();
    }
}

/// Prints help, or what is wrong with the arguments, which it may quote.
pub(crate) fn report_usage(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() {
        error.print().ok();
        return ExitCode::SUCCESS;
    }
    for line in error.to_string().lines() {
        writeln!(std::io::stderr(), "{}", printable(&without_passwords(line))).ok();
    }
    // The arguments did not parse, so the flag is looked for by hand.
    if std::env::args_os().take_while(|word| word != "--").any(|word| word == "--json") {
        let text = error.to_string();
        let message = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
        Failure::input(message).print_json(&Output::new(true));
    }
    ExitCode::from(2)
}

macro_rules! failure_from {
    ($($($layer:ident)::*),+) => {$(
        impl From<$($layer)::*> for Failure {
            fn from(error: $($layer)::*) -> Self {
                Self::new(error.class(), error.code(), error)
            }
        }
    )+};
}
failure_from!(
    runtally::Error,
    store::Error,
    import::Error,
    query::Error,
    ledger::Error,
    llm::Error,
    sample::Error,
    catalog::Error,
    predict::Error
);

impl From<runtally::phases::Error> for Failure {
    fn from(error: runtally::phases::Error) -> Self {
        runtally::Error::from(error).into()
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::system(error)
    }
}

impl From<runtally::track::Error> for Failure {
    fn from(error: runtally::track::Error) -> Self {
        let record = error.record().and_then(|record| Value::of(record).ok());
        Self { record, ..Self::new(error.class(), error.code(), error) }
    }
}

impl From<runtally::canon::Error> for Failure {
    fn from(error: runtally::canon::Error) -> Self {
        Self::new(ErrorClass::Input, error.code(), error)
    }
}
