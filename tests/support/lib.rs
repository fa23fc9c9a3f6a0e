//! What the tests of several crates share.

mod database;
pub mod fuzz;
mod server;

pub use database::test_database;
pub use server::{Reply, Request, Server};
