use std::sync::Arc;

use runtally_store::ErrorClass;

/// A result whose error may be any layer's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any layer's error, for work that spans layers. `?` converts to it.
#[derive(Debug, Clone)]
pub struct Error {
    code: &'static str,
    class: ErrorClass,
    store_error: Option<Box<runtally_store::Error>>,
    /// What goes before the inner error's message.
    place: Option<Arc<str>>,
    inner: Arc<dyn std::error::Error + Send + Sync>,
}

impl Error {
    pub(crate) fn new(
        code: &'static str,
        class: ErrorClass,
        inner: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) -> Self {
        Self { code, class, store_error: None, place: None, inner: inner.into().into() }
    }

    #[cfg(feature = "track")]
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new("invalid_input", ErrorClass::Input, message.into())
    }

    #[cfg(feature = "track")]
    pub(crate) fn check_failed(message: impl Into<String>) -> Self {
        Self::new("check_failed", ErrorClass::Refused, message.into())
    }

    /// The same error, with `place` before its message.
    #[must_use]
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        let inner = self.place.as_deref().unwrap_or_default();
        Self { place: Some(format!("{place}: {inner}").into()), ..self }
    }

    /// The cause as a stable `snake_case` word.
    pub fn code(&self) -> &'static str {
        self.code
    }

    /// Whose move it is.
    pub fn class(&self) -> ErrorClass {
        self.class
    }

    /// The store's own error, if that is where this one began.
    pub fn store_error(&self) -> Option<&runtally_store::Error> {
        self.store_error.as_deref()
    }

    /// Whether stored data is not what was written.
    pub fn is_corrupt(&self) -> bool {
        self.store_error().is_some_and(runtally_store::Error::is_corrupt)
    }

    /// Whether the store failed in a way that may pass, with nothing mended.
    pub fn is_retryable(&self) -> bool {
        self.store_error().is_some_and(runtally_store::Error::is_retryable)
    }

    /// The layer's own error, if it is an `E`.
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        self.inner.downcast_ref()
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.place.as_deref().unwrap_or_default())?;
        self.inner.fmt(f)
    }
}

impl std::error::Error for Error {}

impl From<runtally_canon::Error> for Error {
    fn from(error: runtally_canon::Error) -> Self {
        Self::new(error.code(), ErrorClass::Input, error)
    }
}

impl From<runtally_text::Error> for Error {
    fn from(error: runtally_text::Error) -> Self {
        Self::new(error.code(), ErrorClass::Input, error)
    }
}

#[cfg(feature = "phases")]
impl From<runtally_phases::Error> for Error {
    fn from(error: runtally_phases::Error) -> Self {
        let class = match error.kind() {
            runtally_phases::ErrorKind::RecordExists => ErrorClass::Refused,
            runtally_phases::ErrorKind::Io => ErrorClass::System,
            _ => ErrorClass::Input,
        };
        Self::new(error.code(), class, error)
    }
}

macro_rules! from_layers {
    ($($(#[$gate:meta])* $layer:ident,)+) => {$(
        $(#[$gate])*
        impl From<crate::$layer::Error> for Error {
            fn from(error: crate::$layer::Error) -> Self {
                let store_error = error.store_error().cloned().map(Box::new);
                Self { store_error, ..Self::new(error.code(), error.class(), error) }
            }
        }
    )+};
}

from_layers! {
    store,
    #[cfg(feature = "track")] track,
    #[cfg(feature = "query")] query,
    #[cfg(feature = "mlflow")] mlflow,
    #[cfg(feature = "import")] import,
    #[cfg(feature = "report")] report,
    #[cfg(feature = "exec")] exec,
    #[cfg(feature = "ledger")] ledger,
    #[cfg(feature = "llm")] llm,
    #[cfg(feature = "tokens")] access,
    #[cfg(feature = "gateway")] gateway,
    #[cfg(feature = "sample")] sample,
    #[cfg(feature = "catalog")] catalog,
    #[cfg(feature = "predict")] predict,
}
