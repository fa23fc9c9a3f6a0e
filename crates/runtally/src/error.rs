use runtally_store::ErrorClass;

/// A result whose error may be any layer's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any layer's error, for work that spans layers. `?` converts to it.
#[derive(Debug)]
pub struct Error {
    code: &'static str,
    class: ErrorClass,
    inner: Box<dyn std::error::Error + Send + Sync>,
}

impl Error {
    #[cfg(feature = "predict")]
    pub(crate) fn refused(code: &'static str, message: String) -> Self {
        Self { code, class: ErrorClass::Refused, inner: message.into() }
    }
    /// The cause as a stable `snake_case` word.
    pub fn code(&self) -> &'static str {
        self.code
    }

    /// Whose move it is.
    pub fn class(&self) -> ErrorClass {
        self.class
    }

    /// The layer's own error, if it is an `E`.
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        self.inner.downcast_ref()
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.inner.fmt(f)
    }
}

impl std::error::Error for Error {}

#[cfg(feature = "phases")]
impl From<runtally_phases::Error> for Error {
    fn from(error: runtally_phases::Error) -> Self {
        let class = match error.kind() {
            runtally_phases::ErrorKind::RecordExists => ErrorClass::Refused,
            runtally_phases::ErrorKind::Io => ErrorClass::System,
            _ => ErrorClass::Input,
        };
        Self { code: error.code(), class, inner: error.into() }
    }
}

macro_rules! from_layers {
    ($($(#[$gate:meta])* $layer:ident,)+) => {$(
        $(#[$gate])*
        impl From<crate::$layer::Error> for Error {
            fn from(error: crate::$layer::Error) -> Self {
                Self { code: error.code(), class: error.class(), inner: error.into() }
            }
        }
    )+};
}

from_layers! {
    store,
    #[cfg(feature = "track")] track,
    #[cfg(feature = "query")] query,
    #[cfg(feature = "import")] import,
    #[cfg(feature = "ledger")] ledger,
    #[cfg(feature = "llm")] llm,
    #[cfg(feature = "sample")] sample,
    #[cfg(feature = "catalog")] catalog,
    #[cfg(feature = "predict")] predict,
}
