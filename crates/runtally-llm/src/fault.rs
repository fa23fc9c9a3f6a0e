use std::time::Duration;

use crate::Usage;

/// What went wrong with one attempt.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fault {
    /// The kind, which decides what is charged and whether to try again.
    pub kind: FaultKind,
    /// What happened, in words that hold no key.
    pub message: String,
    /// The provider's own code, or the HTTP status.
    pub provider_code: Option<String>,
    /// How long the provider asks callers to wait.
    pub retry_after: Option<Duration>,
    /// What the provider says the attempt used.
    pub usage: Option<Usage>,
}

/// The faults that callers can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// The request is refused, and would be again.
    Rejected,
    /// The provider has no such model.
    ModelUnavailable,
    /// The key is wrong or out of credit, so no call at all will work.
    Unauthorized,
    /// The provider could not be reached, or is too busy. The model never saw the request.
    Busy,
    /// No answer came in time.
    Timeout,
    /// The provider failed on the way, or its reply was cut or is not what the protocol says.
    Broken,
}

impl FaultKind {
    /// The kind as a stable `snake_case` word.
    pub fn code(self) -> &'static str {
        match self {
            Self::Rejected => "rejected",
            Self::ModelUnavailable => "model_unavailable",
            Self::Unauthorized => "unauthorized",
            Self::Busy => "provider_busy",
            Self::Timeout => "timeout",
            Self::Broken => "provider_error",
        }
    }

    /// Whether another attempt may do better.
    pub fn is_retryable(self) -> bool {
        matches!(self, Self::Busy | Self::Timeout | Self::Broken)
    }

    /// Whether the request may have reached the model. No provider deduplicates, so it may be billed.
    pub(crate) fn may_be_billed(self) -> bool {
        matches!(self, Self::Timeout | Self::Broken)
    }
}

impl Fault {
    /// The cause as a stable `snake_case` word.
    pub fn code(&self) -> &'static str {
        self.kind.code()
    }
    /// A fault for a provider to return.
    pub fn new(kind: FaultKind, message: impl std::fmt::Display) -> Self {
        Self {
            kind,
            message: message.to_string(),
            provider_code: None,
            retry_after: None,
            usage: None,
        }
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}
