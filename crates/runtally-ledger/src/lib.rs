#![doc = include_str!("../README.md")]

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
