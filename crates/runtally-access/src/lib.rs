#![doc = include_str!("../README.md")]

mod error;
mod guard;
mod register;
mod secret;
mod table;
mod tokens;

pub use error::{Error, ErrorKind, Result};
pub use guard::{Guard, Identity};
pub use register::{Register, Registered, check_name};
pub use secret::Secret;
pub use table::TABLES;
pub use tokens::{Admission, Credential, Role, Token, Tokens};
