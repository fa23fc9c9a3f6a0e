//! What the layers above the store have in common.

use crate::{Error, ErrorKind, Result};

/// Below this many items, handing work to another thread costs more than doing it.
const INLINE_ITEMS: usize = 4096;

/// Starts `work`, which handles about `items` values, where it cannot hold up the async runtime.
#[doc(hidden)]
pub fn compute<T: Send + 'static>(
    items: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let started =
        if items < INLINE_ITEMS { Ok(work()) } else { Err(tokio::task::spawn_blocking(work)) };
    async {
        match started {
            Ok(done) => Ok(done),
            Err(task) => task.await.map_err(|error| match error.try_into_panic() {
                Ok(panic) => std::panic::resume_unwind(panic),
                Err(_) => Error::new(ErrorKind::Unavailable, "the async runtime is shutting down"),
            }),
        }
    }
}

/// Declares a layer's `Error`, `ErrorKind` and `Result`, so that they are alike in every layer.
///
/// Each kind has a code and a class. Each wrapped crate's errors convert with `?` and keep theirs.
#[doc(hidden)]
#[macro_export]
macro_rules! layer_error {
    (
        $(#[$doc:meta])+
        pub struct Error { $($field:ident: Option<$detail:ty>),* $(,)? }
        kinds { $($(#[$kind_doc:meta])+ $kind:ident = $code:literal, $class:ident;)* }
        wraps { $($(#[$wrap_doc:meta])+ $wrap:ident($layer:ident);)+ }
    ) => {
        /// A result whose error is this crate's.
        pub type Result<T, E = Error> = ::std::result::Result<T, E>;

        $(#[$doc])+
        #[derive(Debug, Clone)]
        pub struct Error {
            kind: ErrorKind,
            message: ::std::sync::Arc<str>,
            store_error: Option<Box<$crate::Error>>,
            $($field: Option<Box<$detail>>,)*
        }

        /// The causes that callers can tell apart.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$kind_doc])+ $kind,)*
            $($(#[$wrap_doc])+ $wrap($layer::ErrorKind),)+
        }

        impl ErrorKind {
            /// The cause as a stable `snake_case` word.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$kind => $code,)*
                    $(Self::$wrap(kind) => kind.code(),)+
                }
            }

            /// Whose move it is.
            pub fn class(self) -> $crate::ErrorClass {
                match self {
                    $(Self::$kind => $crate::ErrorClass::$class,)*
                    $(Self::$wrap(kind) => kind.class(),)+
                }
            }
        }

        impl Error {
            pub(crate) fn new(kind: ErrorKind, message: impl ::std::fmt::Display) -> Self {
                Self { kind, message: message.to_string().into(), store_error: None, $($field: None,)* }
            }

            /// The same error, with `place` before its message.
            #[must_use]
            pub fn at(self, place: impl ::std::fmt::Display) -> Self {
                Self { message: format!("{place}: {}", self.message).into(), ..self }
            }

            /// The cause.
            pub fn kind(&self) -> ErrorKind {
                self.kind
            }

            /// The cause as a stable `snake_case` word.
            pub fn code(&self) -> &'static str {
                self.kind.code()
            }

            /// Whose move it is.
            pub fn class(&self) -> $crate::ErrorClass {
                self.kind.class()
            }

            /// The store's own error, if that is where this one began.
            pub fn store_error(&self) -> Option<&$crate::Error> {
                self.store_error.as_deref()
            }

            /// Whether stored data is not what was written.
            pub fn is_corrupt(&self) -> bool {
                self.store_error().is_some_and($crate::Error::is_corrupt)
            }

            /// Whether the store failed in a way that may pass, with nothing mended.
            pub fn is_retryable(&self) -> bool {
                self.store_error().is_some_and($crate::Error::is_retryable)
            }
        }

        impl ::std::fmt::Display for Error {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.write_str(&self.message)
            }
        }

        impl ::std::error::Error for Error {}

        $(impl From<$layer::Error> for Error {
            fn from(error: $layer::Error) -> Self {
                let store_error = error.store_error().cloned().map(Box::new);
                Self { store_error, ..Self::new(ErrorKind::$wrap(error.kind()), &error) }
            }
        })+
    };
}
