//! The declarations that every layer makes in the same way.

/// Declares a layer's `Error`, `ErrorKind` and `Result`, so that they are alike in every layer.
///
/// - Each of the `kinds` has a code and an [`ErrorClass`](crate::ErrorClass). `fn name` gives it a
///   constructor that takes a message, and `from Type` makes that type convert to it with `?`.
/// - The errors of each crate in `wraps` convert with `?`, and keep their code and class.
///   `fn name = Kind` adds a constructor for one of that crate's kinds.
/// - A field of the struct is a detail that some errors carry. It is boxed, and starts as `None`.
///
/// Constructors are private to the declaring crate.
///
/// ```
/// runtally_store::layer_error! {
///     /// Why a note could not be kept.
///     pub struct Error {}
///
///     kinds {
///         /// The note's number is not valid.
///         InvalidInput = "invalid_input", Input, fn invalid, from std::num::ParseIntError;
///     }
///
///     wraps {
///         /// The store failed, or holds damaged data.
///         Store(runtally_store), fn corrupt = Corrupt;
///     }
/// }
///
/// # fn main() {
/// assert_eq!(Error::invalid("it is zero").at("note 3").to_string(), "note 3: it is zero");
/// assert_eq!(Error::from("x".parse::<u8>().unwrap_err()).code(), "invalid_input");
/// assert!(Error::corrupt("its text is missing").is_corrupt());
/// # }
/// ```
#[macro_export]
macro_rules! layer_error {
    (
        $(#[$doc:meta])+
        pub struct Error { $($field:ident: Option<$detail:ty>),* $(,)? }
        kinds {$(
            $(#[$kind_doc:meta])+
            $kind:ident = $code:literal, $class:ident $(, fn $make:ident)? $(, from $source:ty)?;
        )*}
        wraps {$(
            $(#[$wrap_doc:meta])+
            $wrap:ident($layer:ident) $(, fn $make_wrapped:ident = $wrapped:ident)*;
        )+}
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

        $crate::__error_kinds! {
            kinds { $($(#[$kind_doc])+ $kind = $code, $class;)* }
            wraps { $($(#[$wrap_doc])+ $wrap($layer);)+ }
        }

        impl Error {
            pub(crate) fn new(kind: ErrorKind, message: impl ::std::fmt::Display) -> Self {
                Self { kind, message: message.to_string().into(), store_error: None, $($field: None,)* }
            }

            $($(pub(crate) fn $make(message: impl ::std::fmt::Display) -> Self {
                Self::new(ErrorKind::$kind, message)
            })?)*

            $($(pub(crate) fn $make_wrapped(message: impl ::std::fmt::Display) -> Self {
                $layer::Error::new($layer::ErrorKind::$wrapped, message).into()
            })*)+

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

        $($(impl From<$source> for Error {
            fn from(error: $source) -> Self {
                Self::new(ErrorKind::$kind, error)
            }
        })?)*

        $(impl From<$layer::Error> for Error {
            fn from(error: $layer::Error) -> Self {
                let store_error = error.store_error().cloned().map(Box::new);
                Self { store_error, ..Self::new(ErrorKind::$wrap(error.kind()), &error) }
            }
        })+
    };
}

/// Declares `ErrorKind`, with each kind's code and class beside it.
#[doc(hidden)]
#[macro_export]
macro_rules! __error_kinds {
    (
        kinds { $($(#[$kind_doc:meta])+ $kind:ident = $code:literal, $class:ident;)* }
        $(wraps { $($(#[$wrap_doc:meta])+ $wrap:ident($layer:ident);)+ })?
    ) => {
        /// The causes that callers can tell apart.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$kind_doc])+ $kind,)*
            $($($(#[$wrap_doc])+ $wrap($layer::ErrorKind),)+)?
        }

        impl ErrorKind {
            /// The cause as a stable `snake_case` word.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$kind => $code,)*
                    $($(Self::$wrap(kind) => kind.code(),)+)?
                }
            }

            /// The cause that has this [`code`](Self::code). This crate's own come first.
            pub fn from_code(code: &str) -> Option<Self> {
                match code {
                    $($code => Some(Self::$kind),)*
                    _ => None$($(.or_else(|| $layer::ErrorKind::from_code(code).map(Self::$wrap)))+)?,
                }
            }

            /// Whose move it is.
            pub fn class(self) -> $crate::ErrorClass {
                match self {
                    $(Self::$kind => $crate::ErrorClass::$class,)*
                    $($(Self::$wrap(kind) => kind.class(),)+)?
                }
            }
        }
    };
}

/// Gives a newtype of `String` the `as_str` and the `Display` of an id.
///
/// With a function that checks the text, it also gets `FromStr` and `TryFrom<String>`.
///
/// ```
/// #[derive(Debug)]
/// struct NoteId(String);
///
/// fn check(text: &str) -> Result<(), &'static str> {
///     if text.is_empty() { Err("a note needs an id") } else { Ok(()) }
/// }
///
/// runtally_store::text_id!(NoteId, check => &'static str);
///
/// assert_eq!("first".parse::<NoteId>().unwrap().as_str(), "first");
/// assert!(NoteId::try_from(String::new()).is_err());
/// ```
#[macro_export]
macro_rules! text_id {
    ($name:ident $(, $check:path => $error:ty)?) => {
        impl $name {
            /// The id as text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(&self.0)
            }
        }

        $(
            impl TryFrom<String> for $name {
                type Error = $error;

                fn try_from(text: String) -> ::std::result::Result<Self, $error> {
                    $check(&text).map(|()| Self(text))
                }
            }

            impl ::std::str::FromStr for $name {
                type Err = $error;

                fn from_str(text: &str) -> ::std::result::Result<Self, $error> {
                    text.to_owned().try_into()
                }
            }
        )?
    };
}
