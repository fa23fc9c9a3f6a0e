//! Model calls that are paid for from a budget.
//!
//! A [`Provider`] makes one attempt: [`Client`] speaks OpenAI's protocol, and [`Mock`] answers from
//! a seed. A [`Meter`] adds time-outs and retries, and reserves each attempt's worst case first.
//! A [`Relay`] does the same for one attempt at a request that somebody else has written.
//!
//! ```
//! use runtally_ledger::{Call, Ledger, Unit};
//! use runtally_llm::{Attempts, ChatRequest, Message, Meter, Mock, ModelCatalog};
//! use runtally_store::{Db, MemoryStore, Tenant};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let ledger = Ledger::new(Db::open(MemoryStore::new()).await?, Tenant::default());
//! let budget = ledger.system(Unit::dollars()).await?;
//! let meter = Meter::new(Mock::new(), budget.clone(), ModelCatalog::built_in()?).await?;
//!
//! let request = ChatRequest::new("openai/gpt-4o-mini", vec![Message::user("Is a tomato a fruit?")]);
//! let answer = meter.chat(&Call::new("run", "first"), &request, Attempts::new()).await?;
//! assert!(!answer.outcome?.content.is_empty());
//! assert_eq!(budget.balance().await?.spent, answer.cost);
//! # Ok(())
//! # }
//! ```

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

pub use client::{Client, Endpoint, MAX_REPLY_BYTES};
pub use error::{Error, ErrorKind, Result};
pub use extract::{Found, json_objects, trim};
pub use fault::{Fault, FaultKind};
pub use meter::{Attempts, Meter, Metered, RunCharge, check_unit};
pub use mock::{Mock, Scripted};
pub use models::{Model, ModelCatalog, Source};
pub use price::{Price, Rate, Tier};
pub use provider::{
    ChatReply, ChatRequest, Decoding, EmbedReply, EmbedRequest, Message, Provider, Role,
    StructuredOutput, TextSink,
};
pub use relay::{
    Account, Api, Bodies, CallRecord, Ending, RawRequest, Relay, Relayed, RelayedBody,
};
/// The attribute that an implementation of [`Provider`] needs.
pub use runtally_store::async_trait;
pub use usage::{ServiceTier, Usage};
