//! What is kept, for how long, and taking the rest.

mod collect;
mod mark;
mod purge;
mod roots;

pub use collect::Deletion;

pub use mark::{CollectionPlan, Expiry, Garbage, Kept};
pub use roots::{Certificate, Pin, Revocation, Root};
