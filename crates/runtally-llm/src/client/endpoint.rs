use std::fmt;

use reqwest::Url;
use runtally_redact::Redactor;
use serde_json::Value;

use crate::{Error, ErrorKind, Result};

const REDACTED: &str = "[REDACTED]";
/// Each provider's prefix in the environment, and its usual address.
const PROVIDERS: [(&str, &str); 2] =
    [("OPENROUTER", "https://openrouter.ai/api/v1"), ("OPENAI", "https://api.openai.com/v1")];
/// The key for any other address.
const OWN_KEY: &str = "RUNTALLY_API_KEY";
const EMBEDDINGS_KEY: &str = "RUNTALLY_EMBEDDINGS_API_KEY";

/// A server's base URL, and the key that goes to it. Neither `Debug` nor `Display` shows the key.
#[derive(Clone)]
pub struct Endpoint {
    pub(super) base: Url,
    pub(super) key: Option<String>,
    pub(crate) is_openrouter: bool,
}

impl Endpoint {
    /// The server at a URL such as `http://localhost:11434/v1`, with no key.
    pub fn new(base_url: &str) -> Result<Self> {
        let base = Url::parse(&format!("{}/", base_url.trim().trim_end_matches('/')));
        let base = base.ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let base =
            base.ok_or_else(|| Error::invalid("a base URL looks like http://localhost:11434/v1"))?;
        if !base.username().is_empty() || base.password().is_some() || base.query().is_some() {
            return Err(Error::invalid(format!(
                "a base URL is recorded, so it must hold no key or query; set {OWN_KEY}"
            )));
        }
        Ok(Self { is_openrouter: base.host_str() == Some("openrouter.ai"), base, key: None })
    }

    /// Sends `key` as a bearer token.
    pub fn with_key(self, key: &str) -> Result<Self> {
        if !key.trim().bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid("the API key has a space or a character that no key has"));
        }
        Ok(Self { key: Some(key.trim().into()).filter(|key: &String| !key.is_empty()), ..self })
    }

    /// [`from_variables`](Self::from_variables) with the process' environment.
    pub fn from_env(base_url: Option<&str>) -> Result<Self> {
        Self::from_variables(base_url, |name| std::env::var(name).ok())
    }

    /// The server at `base_url`, or else OpenRouter or OpenAI, whichever `variable` has a key for.
    ///
    /// `OPENROUTER_API_KEY` and `OPENAI_API_KEY` go only to their own provider, whose address
    /// `OPENROUTER_BASE_URL` and `OPENAI_BASE_URL` can change. Any other server gets
    /// `RUNTALLY_API_KEY`, if that is set.
    pub fn from_variables(
        base_url: Option<&str>,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self> {
        let variable = |name: &str| variable(name).filter(|value| !value.trim().is_empty());
        let mut known = Vec::new();
        for (prefix, usual) in PROVIDERS {
            let (address, key) =
                (variable(&format!("{prefix}_BASE_URL")), variable(&format!("{prefix}_API_KEY")));
            if address.is_some() || key.is_some() {
                let endpoint = Self::new(address.as_deref().unwrap_or(usual))?
                    .with_key(&key.unwrap_or_default())?;
                known.push(Self { is_openrouter: prefix == PROVIDERS[0].0, ..endpoint });
            }
        }
        known.sort_by_key(|endpoint| endpoint.key.is_none());
        let Some(base_url) = base_url else {
            let message = "no provider is set: set OPENROUTER_API_KEY or OPENAI_API_KEY, or pass --base-url or --mock";
            return known
                .into_iter()
                .next()
                .ok_or_else(|| Error::new(ErrorKind::NoProvider, message));
        };
        let named = Self::new(base_url)?;
        // Two providers can lie behind one gateway.
        known.sort_by_key(|provider| provider.base != named.base);
        match known.into_iter().find(|provider| {
            provider.key.is_some() && provider.base.origin() == named.base.origin()
        }) {
            Some(provider) => Ok(Self { base: named.base, ..provider }),
            None => named.with_key(&variable(OWN_KEY).unwrap_or_default()),
        }
    }

    /// The server at `base_url`, for embeddings. If it is another than this one, its own key comes
    /// from `RUNTALLY_EMBEDDINGS_API_KEY`.
    pub fn for_embeddings(
        &self,
        base_url: &str,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self> {
        let is_other = Self::new(base_url)?.base.origin() != self.base.origin();
        Self::from_variables(Some(base_url), |name| {
            variable(if is_other && name == OWN_KEY { EMBEDDINGS_KEY } else { name })
        })
    }

    /// Whether a key goes with its requests.
    pub fn has_key(&self) -> bool {
        self.key.is_some()
    }

    pub(crate) fn host(&self) -> Option<&str> {
        self.base.host_str()
    }

    pub(super) fn is_openai(&self) -> bool {
        self.host() == Some("api.openai.com")
    }

    /// A server may repeat the key that it was sent. A placeholder such as `EMPTY` is no secret,
    /// and could be a word of an answer.
    fn secret(&self) -> Option<&str> {
        let is_word = |key: &str| key.bytes().all(|byte| byte.is_ascii_alphabetic());
        self.key.as_deref().filter(|key| key.len() >= if is_word(key) { 8 } else { 6 })
    }

    pub(crate) fn known_to(&self, redactor: Redactor) -> Redactor {
        redactor.knowing(self.secret().map(|key| ("API_KEY", key)))
    }

    /// `bytes` as they are, unless they hold the key.
    pub(crate) fn bytes_without_key(&self, bytes: Vec<u8>) -> Vec<u8> {
        self.redacted(&String::from_utf8_lossy(&bytes)).map_or(bytes, String::into_bytes)
    }

    pub(crate) fn without_key(&self, text: &str) -> String {
        self.redacted(text).unwrap_or_else(|| text.into())
    }

    /// The result is `None` unless `text` holds the key in one of JSON's spellings.
    fn redacted(&self, text: &str) -> Option<String> {
        let may_be_in = |key: &&str| [key, "\\u00", "\\/"].iter().any(|it| text.contains(it));
        let key = self.secret().filter(may_be_in)?;
        let (mut clean, mut rest) = (String::with_capacity(text.len()), text);
        while let Some(next) = rest.chars().next() {
            rest = if let Some(after) = key.chars().try_fold(rest, after_any_spelling) {
                clean.push_str(REDACTED);
                after
            } else {
                clean.push(next);
                &rest[next.len_utf8()..]
            };
        }
        (clean != text).then_some(clean)
    }

    /// Works on the decoded strings, since JSON can spell any character as an escape.
    pub(super) fn remove_key(&self, json: &mut Value) {
        match json {
            Value::String(text) => *text = self.without_key(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.remove_key(item)),
            Value::Object(fields) => fields.values_mut().for_each(|field| self.remove_key(field)),
            _ => {}
        }
    }
}

/// What follows `character` at the start of a JSON string's `text`, where it may be an escape.
fn after_any_spelling(text: &str, character: char) -> Option<&str> {
    let escaped = || {
        let (code, rest) = text.strip_prefix("\\u")?.split_at_checked(4)?;
        (u32::from_str_radix(code, 16) == Ok(character.into())).then_some(rest)
    };
    let slashed = || text.strip_prefix("\\/").filter(|_| character == '/');
    text.strip_prefix(character).or_else(escaped).or_else(slashed)
}

/// The base URL.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.base.as_str().trim_end_matches('/'))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Endpoint({self})")
    }
}
