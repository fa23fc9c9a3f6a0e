//! How providers differ, where that bears on a bill.

use std::str::FromStr;

use crate::{Endpoint, Error, Result};

/// Models of OpenAI's, which any server that has them treats as OpenAI does.
const OPENAI_FAMILIES: [&str; 8] =
    ["chatgpt", "gpt-3", "gpt-4", "gpt-5", "gpt-6", "o1", "o3", "o4"];

/// What is known of a provider. It is chosen by an upstream's address, or else by its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dialect {
    name: &'static str,
    host: &'static str,
    /// What LiteLLM's file has before the names of its models.
    pub(super) price_prefix: &'static str,
    /// The starts of the slugs whose built-in prices are its own.
    built_in: &'static [&'static str],
    pub(super) chat_limit: ChatLimit,
    /// Whether its models reason beyond the output limit.
    pub(super) reasons_without_limit: bool,
    /// Whether it picks among sellers at different prices, and has free variants of models.
    pub(super) is_a_router: bool,
}

/// Which of `max_tokens` and the newer `max_completion_tokens` a provider honours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ChatLimit {
    Older,
    Both,
    Newer,
}

/// The careful guess, for a server that nothing is known of.
const OTHER: Dialect = Dialect {
    name: "other",
    host: "",
    price_prefix: "",
    built_in: &[],
    chat_limit: ChatLimit::Older,
    reasons_without_limit: false,
    is_a_router: false,
};
const BOTH: Dialect = Dialect { chat_limit: ChatLimit::Both, ..OTHER };

const KNOWN: [Dialect; 8] = [
    Dialect {
        name: "openai",
        host: "api.openai.com",
        built_in: &["openai/"],
        chat_limit: ChatLimit::Newer,
        ..OTHER
    },
    Dialect { name: "anthropic", host: "api.anthropic.com", ..BOTH },
    Dialect {
        name: "openrouter",
        host: "openrouter.ai",
        price_prefix: "openrouter/",
        built_in: &[""],
        is_a_router: true,
        ..BOTH
    },
    Dialect {
        name: "xai",
        host: "api.x.ai",
        price_prefix: "xai/",
        reasons_without_limit: true,
        ..BOTH
    },
    Dialect {
        name: "gemini",
        host: "generativelanguage.googleapis.com",
        price_prefix: "gemini/",
        ..BOTH
    },
    Dialect { name: "groq", host: "api.groq.com", price_prefix: "groq/", ..BOTH },
    Dialect { name: "deepseek", host: "api.deepseek.com", price_prefix: "deepseek/", ..OTHER },
    OTHER,
];

impl Dialect {
    pub(super) fn at(endpoint: &Endpoint) -> Self {
        KNOWN.into_iter().find(|known| endpoint.host() == Some(known.host)).unwrap_or(OTHER)
    }

    pub(super) fn has_built_in_price(self, slug: &str) -> bool {
        self.built_in.iter().any(|start| slug.starts_with(start))
    }

    pub(super) fn is_anthropic(self) -> bool {
        self.name == "anthropic"
    }

    pub(super) fn reads_the_newer_limit(self, model: &str) -> bool {
        let name = model.trim_start_matches("openai/");
        self.chat_limit != ChatLimit::Older
            || OPENAI_FAMILIES.iter().any(|family| name.starts_with(family))
    }
}

impl FromStr for Dialect {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let names = || KNOWN.map(|known| known.name).join(", ");
        (KNOWN.into_iter().find(|known| known.name.eq_ignore_ascii_case(name)))
            .ok_or_else(|| Error::invalid(format!("a dialect is one of {}", names())))
    }
}
