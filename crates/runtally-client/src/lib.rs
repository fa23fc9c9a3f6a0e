#![doc = include_str!("../README.md")]

mod client;
mod connection;
mod content;
mod http;
mod lane;
mod spool;

pub use client::{Client, ClientOptions};
pub use connection::Session;
pub use spool::{Spool, Synced};

use runtally_store::ErrorKind;

/// Every error is one that a tracker could have, so that a caller need not know where its runs are.
fn error(kind: ErrorKind, message: impl std::fmt::Display) -> runtally_track::Error {
    runtally_store::Error::new(kind, message).into()
}
