#![doc = include_str!("../README.md")]
#![expect(
    clippy::result_large_err,
    reason = "a `Fault` has public fields, and is no larger than a reply"
)]

mod client;
mod error;
mod extract;
mod fault;
mod meter;
mod mock;
mod models;
mod price;
mod provider;
mod relay;
mod usage;

pub use client::{Client, Endpoint, MAX_REPLY_BYTES, PAID_BY_HEADER, PaidBy, post_json};
pub use error::{Error, ErrorKind, Result};
pub use extract::{Found, json_objects, trim};
pub use fault::{Fault, FaultKind};
pub use meter::{Attempts, Meter, Metered, RunCharge, check_unit};
pub use mock::{Mock, Scripted};
pub use models::{Model, ModelCatalog, Scheduled, Source};
pub use price::{Price, Rate, Tier};
pub use provider::{
    ChatReply, ChatRequest, Decoding, EmbedReply, EmbedRequest, Message, Provider, Role,
    StructuredOutput, TextSink,
};
pub use relay::{
    Account, Api, Bodies, CallRecord, Dialect, Ending, RawRequest, Relay, Relayed, RelayedBody,
    Seen,
};
/// The attribute that an implementation of [`Provider`] needs.
pub use runtally_store::async_trait;
pub use usage::{ServiceTier, Usage};
