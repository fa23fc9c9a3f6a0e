//! An operation is defined once, and is performed here or by a server.

use futures_util::future::BoxFuture;
use runtally_store::UniqueId;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::request::Target;
use super::{ACTING_AS, Route, decode, encode};
use crate::run::slot::Slot;
use crate::{Error, Result, Run, Tracker};

const MAX_AUTHOR_BYTES: usize = 256;

/// A request with its answer. [`operations!`](crate::operations) defines these.
pub trait Operation: Serialize + DeserializeOwned + Send + Sized + 'static {
    /// What it is called on the wire.
    const NAME: &str;
    /// The route that it takes, and so the role that it needs.
    const ROUTE: Route;
    /// What it acts on.
    type Subject: Subject;
    /// What it gives.
    type Answer: Serialize + DeserializeOwned + Send + 'static;

    /// Does it, with direct access to the store.
    fn perform(self, subject: &Self::Subject) -> BoxFuture<'_, Result<Self::Answer>>;

    /// Has it done: by the server if `subject` is behind one, and else here.
    fn on(self, subject: &Self::Subject) -> BoxFuture<'_, Result<Self::Answer>> {
        let tracker = subject.tracker();
        let Some(link) = tracker.link.clone() else { return self.perform(subject) };
        let head = Head { operation: Self::NAME.into(), author: tracker.author().into() };
        let request = encode(&(head, subject.address(), self));
        Box::pin(async move { decode(&link.ask(Self::ROUTE, request?).await?) })
    }
}

/// A handle that operations act on, such as a tracker or a run.
pub trait Subject: Send + Sync + Sized + 'static {
    /// What the server has to begin with.
    type Root: Sync;
    /// What the server finds the same handle by.
    type Address: Serialize + DeserializeOwned + Send;

    /// The tracker that it belongs to.
    fn tracker(&self) -> Tracker;

    /// Its address.
    fn address(&self) -> Self::Address;

    /// The server's handle at `address`.
    fn find(root: &Self::Root, address: Self::Address) -> BoxFuture<'_, Result<Self>>;
}

/// Defines [operations](Operation), and a list of their [handlers](Handler) for a server.
///
/// Each has a request, a [route](Route), a [subject](Subject), an answer, and a body that performs it.
#[macro_export]
macro_rules! operations {
    (
        $(#[$list_doc:meta])+
        $list_visibility:vis static $list:ident for $root:ty;
        $(
            $(#[$doc:meta])*
            $route:ident $name:ident { $($field:ident: $type:ty),* $(,)? }
            on $subject:ident: $on:ty => $answer:ty $body:block
        )+
    ) => {
        $(#[$list_doc])+
        $list_visibility static $list: &[$crate::remote::Handler<$root>] =
            &[$($crate::remote::Handler::of::<$name>()),+];

        $(
            $(#[$doc])*
            #[derive(serde::Serialize, serde::Deserialize)]
            pub(crate) struct $name { $(pub(crate) $field: $type),* }

            impl $crate::remote::Operation for $name {
                const NAME: &str = stringify!($name);
                const ROUTE: $crate::remote::Route = $crate::remote::Route::$route;
                type Subject = $on;
                type Answer = $answer;

                fn perform(self, $subject: &$on) -> $crate::remote::BoxFuture<'_, $crate::Result<$answer>> {
                    let Self { $($field),* } = self;
                    Box::pin(async move $body)
                }
            }
        )+
    };
}

/// A server's side of one operation.
#[derive(Debug)]
pub struct Handler<Root> {
    name: &'static str,
    route: Route,
    answer: Answer<Root>,
}

type Answer<Root> = for<'a> fn(&'a Root, &'a [u8]) -> BoxFuture<'a, Result<Vec<u8>>>;

impl<Root: Sync> Handler<Root> {
    /// The handler of `O`.
    pub const fn of<O: Operation<Subject: Subject<Root = Root>>>() -> Self {
        Self {
            name: O::NAME,
            route: O::ROUTE,
            answer: |root, request| {
                Box::pin(async move {
                    let (IgnoredAny, address, operation): (_, _, O) = decode(request)?;
                    encode(&operation.perform(&O::Subject::find(root, address).await?).await?)
                })
            },
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct Head {
    operation: String,
    author: String,
}

/// An operation as it has reached a server.
#[derive(Debug)]
pub struct Request<'a> {
    route: Route,
    head: Head,
    bytes: &'a [u8],
}

impl<'a> Request<'a> {
    /// The request that has come on `route`.
    pub fn new(route: Route, bytes: &'a [u8]) -> Result<Self> {
        let (head, IgnoredAny, IgnoredAny): (Head, _, _) = decode(bytes)?;
        if head.author.len() > MAX_AUTHOR_BYTES {
            return Err(Error::invalid(format!("an author has at most {MAX_AUTHOR_BYTES} bytes")));
        }
        Ok(Self { route, head, bytes })
    }

    /// Who is recorded for what it changes: the `caller`, and also the author that it gives.
    pub fn author(&self, caller: &str) -> String {
        let given = &self.head.author;
        if given == caller { caller.into() } else { [caller, given].join(ACTING_AS) }
    }

    /// Whether it is one of these operations.
    pub fn is_among<Root>(&self, handlers: &[Handler<Root>]) -> bool {
        handlers.iter().any(|handler| handler.name == self.head.operation)
    }

    /// Performs it with one of `handlers`. An operation is refused on any route but its own.
    pub async fn answer<Root>(&self, handlers: &[Handler<Root>], root: &Root) -> Result<Vec<u8>> {
        let (operation, route) = (&self.head.operation, self.route.as_str());
        let handler = handlers.iter().find(|it| it.name == operation && it.route == self.route);
        let unknown =
            || Error::invalid(format!("this server has no `{route}` operation `{operation:.64}`"));
        (handler.ok_or_else(unknown)?.answer)(root, self.bytes).await
    }
}

impl Subject for Tracker {
    type Root = Self;
    type Address = ();

    fn tracker(&self) -> Self {
        self.clone()
    }

    fn address(&self) {}

    fn find(tracker: &Self, (): ()) -> BoxFuture<'_, Result<Self>> {
        Box::pin(async { Ok(tracker.clone()) })
    }
}

impl Subject for Run {
    type Root = Tracker;
    type Address = Target;

    fn tracker(&self) -> Tracker {
        self.slot().tracker.clone()
    }

    fn address(&self) -> Target {
        Target(self.id().clone(), self.slot().id)
    }

    fn find(tracker: &Tracker, target: Target) -> BoxFuture<'_, Result<Self>> {
        Box::pin(async move { Ok(tracker.handle(&target).await?.1) })
    }
}

/// Every key of a slot starts with the tenant, so no address reaches another tenant's rows.
impl Subject for Slot {
    type Root = Tracker;
    type Address = UniqueId;

    fn tracker(&self) -> Tracker {
        self.tracker.clone()
    }

    fn address(&self) -> UniqueId {
        self.id
    }

    fn find(tracker: &Tracker, id: UniqueId) -> BoxFuture<'_, Result<Self>> {
        Box::pin(async move { Ok(tracker.slot(id)) })
    }
}
