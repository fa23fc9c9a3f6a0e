//! What a name says about its value.

use crate::shape::{is_a_number, is_a_placeholder, is_generated};

/// Letter case and separators aside, a name that ends in one of these is a secret's.
const PASSWORDS: [&str; 8] =
    ["password", "passwd", "passphrase", "secret", "secrets", "authorization", "cookie", "apikeys"];
/// A last word that makes a name a secret's.
const PASSWORD_WORDS: [&str; 1] = ["pwd"];
/// A last word that many settings have too.
const DOUBTFUL_WORDS: [&str; 9] =
    ["pass", "auth", "credential", "credentials", "pat", "sig", "signature", "login", "relogin"];
/// How all of those end, and `key` and `token`.
const ENDINGS: [&[u8; 3]; 19] = [
    b"ord", b"swd", b"ase", b"ret", b"ets", b"ion", b"kie", b"eys", b"pwd", b"ass", b"uth", b"ial",
    b"als", b"pat", b"sig", b"ure", b"gin", b"key", b"ken",
];
/// Before `key` or `pass`, these mean a credential.
const CREDENTIAL: [&str; 20] = [
    "api",
    "access",
    "secret",
    "private",
    "auth",
    "account",
    "client",
    "master",
    "license",
    "signing",
    "encryption",
    "subscription",
    "wandb",
    "openai",
    "anthropic",
    "openrouter",
    "hf",
    "db",
    "smtp",
    "redis",
];
/// Before `key` or `token`, these mean no credential.
const ORDINARY: [&str; 43] = [
    "trigger",
    "instance",
    "initializer",
    "pooling",
    "pad",
    "eos",
    "bos",
    "unk",
    "sep",
    "cls",
    "mask",
    "eot",
    "eod",
    "stop",
    "start",
    "end",
    "special",
    "image",
    "video",
    "audio",
    "next",
    "last",
    "first",
    "per",
    "max",
    "min",
    "blank",
    "prefix",
    "suffix",
    "placeholder",
    "delimiter",
    "replay",
    "sort",
    "cache",
    "primary",
    "partition",
    "idempotency",
    "public",
    "metric",
    "hash",
    "canary",
    "rng",
    "object",
];

/// How firmly a value is bound to its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Binding {
    /// As a parameter, a flag or a variable.
    Setting,
    /// As in `password: …` within text, which may be prose, code or a model's output.
    Mention,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Name {
    /// Any value is a secret.
    Secret,
    /// `token` or `secret` alone, which are plain words too.
    Bare,
    /// Some other kind of token.
    Token,
    /// Only a value that looks generated is a secret.
    Doubtful,
    Ordinary,
}

impl Name {
    pub(crate) fn of(name: &[u8]) -> Self {
        // Most words cost no more than this.
        let ending = name.last_chunk::<3>().map(|it| it.map(|letter| letter.to_ascii_lowercase()));
        if !ending.is_some_and(|ending| ENDINGS.contains(&&ending)) {
            return Self::Ordinary;
        }
        let mut tail = [0; 32];
        let letters = name.iter().rev().filter(|it| it.is_ascii_alphanumeric());
        let len = tail
            .iter_mut()
            .rev()
            .zip(letters)
            .map(|(slot, it)| *slot = it.to_ascii_lowercase())
            .count();
        let joined = &tail[tail.len() - len..];
        let ends_in =
            |text: &[u8], any: &[&str]| any.iter().any(|it| text.ends_with(it.as_bytes()));
        let (before, last) = last_word(name);
        let is = |word: &[u8], any: &[&str]| {
            any.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()))
        };
        let is_ordinary = || is(last_word(before).1, &ORDINARY);

        if joined == b"token" || joined == b"secret" {
            Self::Bare
        } else if ends_in(joined, &PASSWORDS) || (is(last, &PASSWORD_WORDS) && !before.is_empty()) {
            Self::Secret
        } else if let Some(kind) =
            [&b"key"[..], b"pass"].iter().find_map(|it| joined.strip_suffix(*it))
            && ends_in(kind, &CREDENTIAL)
        {
            Self::Secret
        } else if let Some(kind) = joined.strip_suffix(b"token") {
            let is_a_credential = ends_in(kind, &CREDENTIAL)
                || ends_in(kind, &["hub", "session", "refresh", "bearer", "tracking", "bot"]);
            match (is_a_credential, is_ordinary()) {
                (true, _) => Self::Secret,
                (false, false) => Self::Token,
                (false, true) => Self::Ordinary,
            }
        } else if (is(last, &["key"]) && !is_ordinary()) || is(last, &DOUBTFUL_WORDS) {
            Self::Doubtful
        } else {
            Self::Ordinary
        }
    }

    pub(crate) fn hides(self, value: &[u8], binding: Binding) -> bool {
        // A model's tokens are words and pieces of words, which is all that tells them apart.
        let has_at_least = |len: usize| {
            value.len() >= len && !is_a_number(value) && !value.iter().any(u8::is_ascii_whitespace)
        };
        let has_a_digit = || value.iter().any(u8::is_ascii_digit);
        match (self, binding) {
            (Self::Ordinary, _) => false,
            _ if is_a_placeholder(value) => false,
            // A short number is a switch or a count.
            (Self::Secret, _) => value.len() >= 4 || !is_a_number(value),
            (Self::Bare, Binding::Setting) => !is_a_number(value),
            (Self::Token, Binding::Setting) => has_at_least(if has_a_digit() { 6 } else { 10 }),
            (Self::Bare | Self::Token, _) => is_generated(value) || has_at_least(16),
            (Self::Doubtful, _) => is_generated(value),
        }
    }
}

/// What comes before the last word of `name`, and that word, as in `hub_token` and `hubToken`.
fn last_word(name: &[u8]) -> (&[u8], &[u8]) {
    let end = name.iter().rposition(u8::is_ascii_alphanumeric).map_or(0, |at| at + 1);
    let begins_a_word = |at: &usize| {
        let (before, first) = (name[at - 1], name[*at]);
        !before.is_ascii_alphanumeric()
            || (before.is_ascii_lowercase() && first.is_ascii_uppercase())
    };
    name[..end].split_at((1..end).rfind(begins_a_word).unwrap_or(0))
}
