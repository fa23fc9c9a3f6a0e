//! A spend ledger that cannot be overdrawn.
//!
//! Reserve before you pay, then commit what it cost. Every limit is checked in the commit that
//! takes the hold, so concurrent callers cannot all pass, and a retry cannot charge twice.
//!
//! ```
//! use runtally_ledger::{Call, Charge, Ledger, Request, Terms, Unit};
//! use runtally_store::{Db, MemoryStore, Tenant};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> runtally_ledger::Result<()> {
//! let ledger = Ledger::new(Db::open(MemoryStore::new()).await?, Tenant::default());
//! let usd = Unit::dollars();
//! let budget = ledger.authorize(Terms::new("team", usd.clone()).total(usd.parse("1.00")?)).await?;
//!
//! let hold = budget.reserve(Request::new(Call::new("run-1", "search-1"), usd.parse("0.75")?)).await?;
//! let second = budget.reserve(Request::new(Call::new("run-1", "search-2"), usd.parse("0.75")?)).await;
//! assert_eq!(second.unwrap_err().code(), "budget_exhausted");
//!
//! hold.commit(Charge::new(usd.parse("0.10")?)).await?;
//! assert_eq!(usd.format(budget.balance().await?.spent), "$0.10");
//! # Ok(())
//! # }
//! ```

mod amount;
mod authorization;
mod balance;
mod budget;
mod error;
mod event;
mod hold;
mod ledger;
pub mod policy;
mod queue;
mod reason;
mod reservation;
mod reserve;
mod settle;
mod spending;
mod table;
mod verify;

pub use amount::{Amount, Unit};
pub use authorization::{Authorization, AuthorizationId, Mode, Scope, Terms};
pub use balance::Balance;
pub use budget::Budget;
pub use error::{Error, ErrorKind, Result};
pub use event::{Entry, Event};
pub use hold::{Hold, Standing};
pub use ledger::Ledger;
pub use reason::{REASON_CODES_VERSION, Reason};
pub use reservation::{Call, Charge, Request, Reservation, Retry, RetryClass, State};
pub use spending::{Moment, Share, Shares, Spending};
pub use table::TABLES;

/// The longest id, owner, scope or key, in bytes.
pub const MAX_NAME_BYTES: usize = 256;

fn check_name(what: &str, name: &str) -> Result<()> {
    if name.trim().is_empty() || name.len() > MAX_NAME_BYTES {
        return Err(Error::invalid(format!(
            "{what} is 1 to {MAX_NAME_BYTES} bytes of text, not blank"
        )));
    }
    Ok(())
}
