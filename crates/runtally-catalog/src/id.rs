//! Any text can be asked for by these ids. What may be added is the catalog's to say.

use runtally_canon::Value;
use serde::{Deserialize, Serialize};

macro_rules! unchecked_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(String);

        runtally_store::text_id!($name);

        impl From<String> for $name {
            fn from(text: String) -> Self {
                Self(text)
            }
        }

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.into())
            }
        }

        impl From<&Self> for $name {
            fn from(id: &Self) -> Self {
                id.clone()
            }
        }

        impl From<&$name> for Value {
            fn from(id: &$name) -> Self {
                id.as_str().into()
            }
        }
    };
}

unchecked_id! {
    /// A [`Signature`](crate::Signature)'s id, such as `shop/Triage.v1`.
    SignatureId
}

unchecked_id! {
    /// An [`Artifact`](crate::Artifact)'s id.
    CompiledId
}
