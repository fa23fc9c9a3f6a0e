//! The same handles, on runs that a server has.
//!
//! A [remote](Tracker::remote) tracker sends each [`Operation`] over a [`Link`] to a server, whose own
//! tracker [performs](Tracker::answer) it under the same rules. So a caller can do nothing to a sealed
//! byte. Points, files and ends are deliveries instead, which can wait out an outage.
//! Nothing here knows a network.

mod answer;
mod asking;
mod operation;
pub(crate) mod operations;
mod receive;
mod request;

use std::fmt::{Debug, Display};
use std::sync::Arc;

use runtally_canon::cbor;
use runtally_store::{Blobs, Db, Tenant, async_trait};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};

pub(crate) use self::asking::io_error;
pub use self::operation::{Handler, Operation, Request, Subject};
pub use self::operations::OPERATIONS;
pub(crate) use self::receive::DeliveryCursor;
pub(crate) use self::request::Rows;
pub use self::request::{Delivery, DeliveryHeader};
use crate::index::Upgrade;
use crate::{Error, ErrorKind, Result, RunId, Tracker};
pub use futures_util::future::BoxFuture;

/// What stands between a token's name and the author that its holder gives.
pub(crate) const ACTING_AS: &str = " as ";
/// The most bytes in a request, besides an artifact's content.
pub const MAX_REQUEST_BYTES: usize = 16 << 20;
const MAX_DECODED_BYTES: usize = 128 << 20;

/// A kind of request. A server can tell from this alone who may make it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// An [`Operation`] that changes nothing.
    Read,
    /// An artifact's content; see [`Tracker::send_content`].
    Content,
    /// An [`Operation`] that creates or changes something, and loses nothing.
    Write,
    /// Points, artifacts and ends; see [`Tracker::receive`].
    Deliver,
    /// An [`Operation`] that removes something for good.
    Admin,
}

impl Route {
    /// A word for it, fit for a path.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Content => "content",
            Self::Write => "write",
            Self::Deliver => "deliver",
            Self::Admin => "admin",
        }
    }
}

/// The way to a server. Every request is safe to repeat.
#[async_trait]
pub trait Link: Debug + Send + Sync + 'static {
    /// The server's answer to `request`.
    async fn ask(&self, route: Route, request: Vec<u8>) -> Result<Vec<u8>>;

    /// The server's answer to a request on [`Route::Content`], as it comes.
    async fn fetch(&self, request: Vec<u8>) -> Result<Box<dyn AsyncRead + Send + Unpin>>;

    /// Brings `delivery` to the server, after all earlier ones for its run. The result is `None` if
    /// it has been put somewhere durable instead, to be brought later.
    async fn deliver(&self, delivery: Delivery) -> Result<Option<Vec<u8>>>;

    /// A place for the content of a delivery.
    async fn draft(&self) -> Result<Box<dyn Draft>>;

    /// Waits for a while until every delivery for `run` has arrived.
    async fn settle(&self, run: &RunId) -> Result<()>;

    /// Why deliveries for `run` have not arrived, if some are known to be held up.
    fn delay(&self, _run: &RunId) -> Option<Error> {
        None
    }
}

/// Content that is written down before it is sent, so that it can be sent again.
#[async_trait]
pub trait Draft: AsyncWrite + Send + Unpin {
    /// Like [`Link::deliver`], with what was written after `delivery`.
    async fn deliver(self: Box<Self>, delivery: Delivery) -> Result<Option<Vec<u8>>>;
}

impl Tracker {
    /// The runs of `tenant` that the server at the end of `link` has. `db` gives the time and ids;
    /// see [`DbBuilder::without_a_store`](runtally_store::DbBuilder::without_a_store).
    ///
    /// Gates, pins, bundles, retention and the audit chain need direct access to the store.
    pub fn remote(db: Db, tenant: Tenant, link: Arc<dyn Link>) -> Self {
        let mut tracker = Self::new(db.clone(), Blobs::in_database(db), tenant);
        (tracker.link, tracker.upgrade) = (Some(link), Arc::new(Upgrade::needless()));
        tracker
    }

    /// The way to its server, if it is [remote](Self::remote).
    pub fn link(&self) -> Option<&dyn Link> {
        self.link.as_deref()
    }
}

impl Error {
    /// The error that a server has reported by its code and its message.
    pub fn reported(code: &str, message: impl Display) -> Self {
        let unknown = ErrorKind::Store(runtally_store::ErrorKind::Failed);
        match ErrorKind::from_code(code).unwrap_or(unknown) {
            ErrorKind::Store(kind) => runtally_store::Error::new(kind, message).into(),
            kind => Self::new(kind, message),
        }
    }
}

/// A request or an answer as it travels.
pub fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    Ok(cbor::encode(message)?)
}

/// Reads what [`encode`] wrote, unless it would take far more memory than bytes.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let malformed = |why: &dyn Display| {
        Error::invalid(format!("a message between a client and its server is malformed: {why}"))
    };
    let size = cbor::decoded_size(bytes).map_err(|error| malformed(&error))?;
    if size > MAX_DECODED_BYTES.max(bytes.len().saturating_mul(32)) {
        return Err(malformed(&"it would take too much memory"));
    }
    cbor::decode(bytes).map_err(|error| malformed(&error))
}
