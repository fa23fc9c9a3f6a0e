#![doc = include_str!("../README.md")]

mod amount;
mod authorization;
mod balance;
mod books;
mod budget;
mod error;
mod event;
mod fit;
mod hold;
mod ledger;
mod nesting;
mod period;
pub mod policy;
mod queue;
mod reason;
mod request;
mod reservation;
mod reserve;
mod settle;
mod spending;
mod subtotal;
mod table;
mod terms;
mod verify;
mod warning;

pub use amount::{Amount, Unit};
pub use authorization::{Authorization, AuthorizationId, Mode, Scope};
pub use balance::Balance;
pub use budget::Budget;
pub use error::{Error, ErrorKind, Result};
pub use event::{Entry, Event};
pub use hold::{Hold, Standing};
pub use ledger::Ledger;
pub use nesting::MAX_DEPTH;
pub use period::Period;
pub use reason::{REASON_CODES_VERSION, Reason};
pub use request::{Charge, Request};
pub use reservation::{Call, Reservation, Retry, RetryClass, State};
pub use spending::{CallFilter, Moment, Share, Shares, Spending};
pub use table::TABLES;
pub use terms::{Limit, Terms};
pub use warning::{Notice, Warning};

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
