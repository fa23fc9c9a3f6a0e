#![doc = include_str!("../README.md")]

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
