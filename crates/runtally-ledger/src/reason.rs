use serde::{Deserialize, Serialize};

/// The version of the taxonomy that [`Reason`] follows.
pub const REASON_CODES_VERSION: &str = "runtime-policy-reasons.v1";

macro_rules! reasons {
    ($($(#[$doc:meta])+ $name:ident = $code:literal,)+) => {
        /// Why something was allowed or denied. It serializes as its code.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        pub enum Reason {
            $($(#[$doc])+ #[serde(rename = $code)] $name,)+
        }

        impl Reason {
            /// The code, such as `policy_denied.budget_exhausted`.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$name => $code,)+
                }
            }

            /// The reason with this code.
            pub fn from_code(code: &str) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)+
                    _ => None,
                }
            }
        }
    };
}

reasons! {
    /// The only reason that allows.
    Allowed = "policy_allowed.default",
    /// A policy or a mode says no.
    ExplicitDeny = "policy_denied.explicit_deny",
    /// No authorization applies.
    AuthorizationMissing = "policy_denied.authorization_missing",
    /// The mode is none of the five.
    InvalidAuthorizationMode = "policy_denied.invalid_authorization_mode",
    /// A limit would be passed.
    BudgetExhausted = "policy_denied.budget_exhausted",
    /// Someone has to approve.
    ConsentRequired = "policy_denied.consent_required",
    /// The recipient must not be contacted.
    SuppressedRecipient = "policy_denied.suppressed_recipient",
    /// The authorization has expired.
    AuthorizationExpired = "policy_denied.authorization_expired",
    /// The authorization was revoked.
    AuthorizationRevoked = "policy_denied.authorization_revoked",
    /// An agent repeats itself.
    NoProgress = "loop_detected.no_progress",
    /// A request was aimed at a private address.
    PrivateAddress = "ssrf_block.private_address",
    /// Something does not fit its schema.
    InvalidSchema = "manifest_validation.invalid_schema",
    /// A provider failed.
    ProviderError = "comms_failed.provider_error",
    /// A provider has failed too often to be tried.
    ProviderCircuitOpen = "comms_failed.provider_circuit_open",
    /// Every provider failed.
    FallbackExhausted = "comms_failed.fallback_exhausted",
}

impl Reason {
    /// The decision that follows: `allowed` or `denied`.
    pub fn decision(self) -> &'static str {
        if self == Self::Allowed { "allowed" } else { "denied" }
    }
}

impl std::fmt::Display for Reason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.code())
    }
}
