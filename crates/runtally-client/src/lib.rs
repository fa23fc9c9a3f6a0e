//! The way from Runtally's handles to a server.
//!
//! A [`Client`] gives a [`Tracker`](runtally_track::Tracker) whose runs a server has. While that
//! cannot be reached, points, artifacts and ends wait in a *spool* on the local disk, and each is
//! stored once when it is back. [`Client::sync`] sends what a process left there when it died.
//!
//! ```
//! use runtally_client::Client;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! let refused = Client::options().token("rtk_…").connect("ftp://127.0.0.1").await;
//! assert_eq!(refused.unwrap_err().code(), "invalid_input");
//! # }
//! ```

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
