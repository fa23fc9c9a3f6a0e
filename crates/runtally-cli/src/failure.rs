//! Why a command did not succeed, and the exit code that follows.

use std::fmt::Display;

use runtally::redact::Redactor;
use runtally::store::ErrorClass;
use runtally::track::FailureRecord;
use runtally::{
    access, canon, catalog, exec, gateway, import, ledger, llm, phases, predict, query, report,
    sample, store, track,
};

pub(crate) type Result<T = (), E = Failure> = std::result::Result<T, E>;

#[derive(Debug, serde::Serialize)]
pub(crate) struct Failure {
    #[serde(skip)]
    pub(crate) exit: u8,
    code: &'static str,
    pub(crate) message: String,
    /// The tracking contract's error record, where there is one.
    record: Option<Box<FailureRecord>>,
}

impl Failure {
    pub(crate) fn new(class: ErrorClass, code: &'static str, message: impl Display) -> Self {
        let exit = match class {
            ErrorClass::Refused => 1,
            ErrorClass::Input => 2,
            ErrorClass::System => 3,
        };
        Self {
            exit,
            code,
            message: Redactor::from_env().redact(&message.to_string()).into_owned(),
            record: None,
        }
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

    /// Fails a verification that has found any problems.
    pub(crate) fn if_problems(problems: usize) -> Result {
        let message = format!("verification found {}", report::text::count(problems, "problem"));
        if problems == 0 { Ok(()) } else { Err(Self::check_failed(message)) }
    }

    pub(crate) fn with_advice(self, advice: &str) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
    }
}

impl From<runtally::Error> for Failure {
    fn from(error: runtally::Error) -> Self {
        let of_track = error.downcast_ref().and_then(track::Error::record);
        let of_exec = error.downcast_ref().and_then(exec::Error::record);
        let record = of_track.or(of_exec).cloned().map(Box::new);
        Self { record, ..Self::new(error.class(), error.code(), error) }
    }
}

macro_rules! from_layers {
    ($($layer:ident),+) => {$(
        impl From<$layer::Error> for Failure {
            fn from(error: $layer::Error) -> Self {
                runtally::Error::from(error).into()
            }
        }
    )+};
}
from_layers!(
    access, canon, catalog, exec, gateway, import, ledger, llm, phases, predict, query, report,
    sample
);
from_layers!(store, track);

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::system(error)
    }
}
