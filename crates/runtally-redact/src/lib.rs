//! The one set of rules by which Runtally keeps keys and passwords out of what it stores and shows.
//!
//! A [`Redactor`] finds a secret in three ways: by a shape that is a secret anywhere, by a name
//! together with a value that could be one, and by being a value that the environment keeps secret.
//! It replaces only the secret, and remembers where it did.
//!
//! ```
//! use runtally_canon::Value;
//! use runtally_redact::Redactor;
//!
//! let redactor = Redactor::new();
//! let mut command: Value = ["train", "--api-key", "hunter2", "--pad-token", "eos"].into_iter().collect();
//! redactor.hide_in_value("command", &mut command);
//!
//! assert_eq!(command, ["train", "--api-key", "***", "--pad-token", "eos"].into_iter().collect());
//! assert_eq!(redactor.take_hidden(), ["command"]);
//! assert_eq!(redactor.redact("postgres://me:hunter2@db/runs"), "postgres://me:***@db/runs");
//! ```

mod growing;
mod name;
mod named;
mod redactor;
mod scan;
mod shape;

pub use growing::Growing;
pub use redactor::Redactor;

/// What stands in a secret's place, unless [another mark](Redactor::with_mark) is chosen.
pub const MARK: &str = "***";
