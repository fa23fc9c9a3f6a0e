//! MLflow's rules for names and lengths.

use crate::wire::{Labels, Pair};
use crate::{Error, Result};

const MAX_KEY_CHARS: usize = 250;
pub(crate) const MAX_PARAM_CHARS: usize = 6000;
pub(crate) const MAX_TAG_CHARS: usize = 8000;

/// Fails unless `key` can be a metric's, a parameter's or a tag's.
pub(crate) fn check_key(key: &str) -> Result<()> {
    if !key.chars().all(|it| it.is_alphanumeric() || "_-. :/".contains(it)) {
        let rule = "a key has only letters, digits, spaces and _ - . : /";
        return Err(Error::invalid(format!("{key:.300?} is not valid: {rule}")));
    }
    if !is_plain_path(key) || key.starts_with("..") {
        return Err(Error::invalid(format!("{key:.300?} is not valid: it reads as another path")));
    }
    check_key_length(key)
}

pub(crate) fn check_key_length(key: &str) -> Result<()> {
    at_most(MAX_KEY_CHARS, key, "a key")
}

/// Whether `path` is relative, and has no part that is empty, `.` or `..`.
pub(crate) fn is_plain_path(path: &str) -> bool {
    path.split('/').all(|part| !matches!(part, "" | "." | ".."))
}

pub(crate) fn at_most(limit: usize, text: &str, what: &str) -> Result<()> {
    if text.len() <= limit || text.chars().count() <= limit {
        return Ok(());
    }
    Err(Error::invalid(format!("{what} has at most {limit} characters")))
}

/// `pair` with its value cut to `limit` characters, as MLflow does for a run.
pub(crate) fn truncated(mut pair: Pair, limit: usize) -> Pair {
    if let Some((end, _)) = pair.value.char_indices().nth(limit) {
        pair.value.truncate(end);
    }
    pair
}

/// Of pairs with one key, the last stands.
pub(crate) fn labels(pairs: impl IntoIterator<Item = Pair>, limit: usize) -> Result<Labels> {
    let checked = |Pair { key, value }| {
        check_key(&key)?;
        at_most(limit, &value, &format!("the value of {key:?}")).map(|()| (key, value))
    };
    pairs.into_iter().map(checked).collect()
}

pub(crate) fn remove_tag(tags: &mut Labels, key: &str) -> Result<()> {
    tags.remove(key).map(drop).ok_or_else(|| no_tag(key))
}

pub(crate) fn no_tag(key: &str) -> Error {
    Error::not_found(format!("there is no tag {key:?}"))
}
