//! Who a caller is, and what it may reach. Only the digests of secrets are stored.
//!
//! [`Tokens`] makes and revokes a store's tokens. A [`Guard`] decides about one request.
//!
//! ```
//! use runtally_access::{Credential, Guard, Role, Tokens};
//! use runtally_store::{Db, MemoryStore, Tenant};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> runtally_access::Result<()> {
//! let tokens = Tokens::new(Db::open(MemoryStore::new()).await?, Tenant::default());
//! let shown = Credential::Token(tokens.create("ci", Role::Read).await?.1);
//!
//! let guard = Guard::new(tokens);
//! assert!(guard.authorize(&shown, Role::Read, async { true }).await.is_ok());
//! let refusal = guard.authorize(&shown, Role::Write, async { true }).await.unwrap_err();
//! assert_eq!(refusal.code(), "forbidden");
//! # Ok(())
//! # }
//! ```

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
