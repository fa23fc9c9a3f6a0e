use std::fmt;
use std::sync::LazyLock;

use regex::{Captures, Regex};
use runtally_canon::Value;
use runtally_redact::Redactor;

const REDACTED: &str = "[REDACTED]";
const EMAIL: &str = "[REDACTED_EMAIL]";
const PHONE: &str = "[REDACTED_PHONE]";
/// The runtime contract's own list, which a trace's hash depends on. Other secrets are the [`Redactor`]'s.
const SECRET_KEYS: [&str; 20] = [
    "authorization",
    "proxy_authorization",
    "cookie",
    "set_cookie",
    "password",
    "passphrase",
    "secret",
    "api_key",
    "apikey",
    "x_api_key",
    "access_token",
    "refresh_token",
    "token",
    "client_secret",
    "private_key",
    "ssn",
    "address",
    "street",
    "postal_code",
    "zip",
];
const SECRET_ENDINGS: [&str; 5] = ["_token", "_secret", "_password", "_api_key", "_apikey"];
/// Shorter text would match by chance.
const MIN_ECHO_BYTES: usize = 4;

static PATTERNS: LazyLock<Vec<(Regex, &str)>> = LazyLock::new(|| {
    let patterns = [
        (r"(?i-u)\bbearer\s+(?:\[REDACTED\]|[\w.~+/=-]+)", "Bearer [REDACTED]"),
        (r"(?-u)\bsk-[\w-]+", REDACTED),
        (r"(?-u)[\w-]{10,}\.[\w-]{10,}\.[\w-]{10,}", REDACTED),
        (r"(?-u)[\w.%+-]+@[A-Za-z0-9.-]+\.[A-Za-z]{2,}", EMAIL),
        (
            r"(?-u)\B\+\d(?:[ ().-]{0,2}\d){7,14}\b|(?:\b1[ .-])?(?:\(\d{3}\) ?|\b\d{3}[ .-])\d{3}[ .-]\d{4}\b|\b0\d{1,4}[ -]\d{3,4}[ -]\d{3,4}\b",
            PHONE,
        ),
    ];
    patterns
        .into_iter()
        .filter_map(|(pattern, replacement)| Some((Regex::new(pattern).ok()?, replacement)))
        .collect()
});

/// `value` without its secrets, email addresses and phone numbers, found by their keys and by
/// their form. Dates, digests and plain numbers stay whole.
pub fn sanitize(value: &Value) -> Value {
    Sanitizer::new(&Redactor::new()).value(value)
}

/// Whether something in `value` has been replaced by a mark.
pub(crate) fn is_redacted(value: &Value) -> bool {
    let text = value.to_string();
    [REDACTED, EMAIL, PHONE].iter().any(|mark| text.contains(mark))
}

/// What may hold secrets. No `Debug` shows it.
#[derive(Clone)]
pub struct Unsanitized<T>(pub(crate) T);

impl<T> Unsanitized<T> {
    /// The value, which must be neither stored nor shown.
    pub fn expose(&self) -> &T {
        &self.0
    }
}

impl<T> fmt::Debug for Unsanitized<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Unsanitized").finish_non_exhaustive()
    }
}

/// Also removes the values that an input keeps under secret keys, wherever a model repeats them.
#[derive(Debug)]
pub(crate) struct Sanitizer {
    redactor: Redactor,
    secrets: Vec<String>,
    /// A caller's own data can have an address or a token for a key.
    cleans_keys: bool,
}

fn replacement_for(key: &str) -> Option<&'static str> {
    let key = key.trim().to_lowercase().replace('-', "_");
    match key.as_str() {
        "email" | "e_mail" => Some(EMAIL),
        "phone" | "phone_number" => Some(PHONE),
        key => (SECRET_KEYS.contains(&key)
            || SECRET_ENDINGS.iter().any(|ending| key.ends_with(ending)))
        .then_some(REDACTED),
    }
}

impl Sanitizer {
    pub(crate) fn new(redactor: &Redactor) -> Self {
        Self {
            redactor: redactor.clone().with_mark(REDACTED),
            secrets: Vec::new(),
            cleans_keys: false,
        }
    }

    pub(crate) fn for_input(input: &Value, redactor: &Redactor) -> Self {
        let plain = Self::new(redactor);
        let (mut secrets, mut unseen) = (Vec::new(), vec![(input, false)]);
        while let Some((value, is_secret)) = unseen.pop() {
            match value {
                Value::Map(map) => unseen.extend(map.iter().map(|(key, inner)| {
                    (inner, is_secret || plain.replacement(key, inner).is_some())
                })),
                Value::Array(items) => unseen.extend(items.iter().map(|item| (item, is_secret))),
                Value::Text(_) | Value::Integer(_) if is_secret => secrets.push(value.to_string()),
                _ => {}
            }
        }
        secrets.retain(|secret| secret.len() >= MIN_ECHO_BYTES);
        let as_in_json = |secret: &String| {
            serde_json::to_string(secret).ok().map(|it| it[1..it.len() - 1].to_owned())
        };
        secrets.extend(secrets.iter().filter_map(as_in_json).collect::<Vec<_>>());
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        secrets.dedup();
        Self { secrets, cleans_keys: true, ..plain }
    }

    /// What stands for all of the value under `key`, if that is private.
    fn replacement(&self, key: &str, value: &Value) -> Option<&'static str> {
        replacement_for(key).or_else(|| {
            let mut text = value.as_str()?.to_owned();
            (self.redactor.apart().hide_in_setting(key, &mut text) && text == REDACTED)
                .then_some(REDACTED)
        })
    }

    pub(crate) fn value(&self, value: &Value) -> Value {
        match value {
            Value::Text(text) => self.text(text).into(),
            Value::Array(items) => items.iter().map(|item| self.value(item)).collect(),
            Value::Map(map) => Value::Map(
                map.iter()
                    .map(|(key, inner)| {
                        (
                            if self.cleans_keys { self.text(key) } else { key.clone() },
                            self.replacement(key, inner)
                                .map_or_else(|| self.value(inner), Value::from),
                        )
                    })
                    .collect(),
            ),
            Value::Integer(number) if self.secrets.contains(&number.to_string()) => REDACTED.into(),
            other => other.clone(),
        }
    }

    pub(crate) fn text(&self, text: &str) -> String {
        let mut text = self
            .secrets
            .iter()
            .fold(text.to_owned(), |text, secret| text.replace(secret, REDACTED));
        self.redactor.hide_in_text("the receipt", &mut text);
        PATTERNS.iter().fold(text, |text, (pattern, replacement)| {
            let is_decimal = |found: &str| found.contains('.') && found.parse::<f64>().is_ok();
            pattern
                .replace_all(&text, |found: &Captures<'_>| {
                    if is_decimal(&found[0]) { found[0].to_owned() } else { (*replacement).into() }
                })
                .into_owned()
        })
    }
}
