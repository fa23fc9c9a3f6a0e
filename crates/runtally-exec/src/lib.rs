#![doc = include_str!("../README.md")]

mod child;
mod error;
mod exec;
mod files;
mod live;
mod opening;
mod output;
mod signals;
mod tail;
mod terminal;

pub use child::Exit;
pub use error::{Error, ErrorKind, Result};
pub use exec::{Exec, Exited, Finished};
pub use output::{Echo, Stream};
