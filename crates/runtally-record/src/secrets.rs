//! Keeping keys and passwords out of a run.

use runtally_canon::{Map, Value};
use runtally_text::is_secret;

const HIDDEN: &str = "***";
/// A shorter value would be found in ordinary text.
const MIN_LEN: usize = 8;
const ENDINGS: [&str; 5] = ["_KEY", "_TOKEN", "_PASS", "_PWD", "_CREDENTIALS"];

/// The secrets in the environment, which a job may print or put among its settings.
pub(crate) struct Secrets(Vec<String>);

impl Secrets {
    pub(crate) fn from_env() -> Self {
        let texts = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        Self::among(texts)
    }

    fn among(variables: impl Iterator<Item = (String, String)>) -> Self {
        let is_one = |(name, value): &(String, String)| {
            let is_named_so = ENDINGS.iter().any(|ending| name.to_uppercase().ends_with(ending));
            value.len() >= MIN_LEN && (is_named_so || is_secret(name, value))
        };
        let mut values: Vec<_> = variables.filter(is_one).map(|(_, value)| value).collect();
        // One may contain another.
        values.sort_unstable_by_key(|value| std::cmp::Reverse(value.len()));
        Self(values)
    }

    pub(crate) fn hide_in_text(&self, text: String) -> String {
        self.0.iter().fold(text, |text, secret| text.replace(secret, HIDDEN))
    }

    /// Also hides what is a secret by its name or by its form.
    pub(crate) fn hide_in(&self, name: &str, value: Value) -> Value {
        match value {
            Value::Text(text) if is_secret(name, &text) => HIDDEN.into(),
            Value::Text(text) => self.hide_in_text(text).into(),
            Value::Array(items) => items.into_iter().map(|it| self.hide_in(name, it)).collect(),
            Value::Map(entries) => Value::Map(self.hide_in_map(entries)),
            other => other,
        }
    }

    pub(crate) fn hide_in_map(&self, entries: Map) -> Map {
        let hide = |(name, value): (String, Value)| {
            let value = self.hide_in(&name, value);
            (name, value)
        };
        entries.into_iter().map(hide).collect()
    }
}

impl std::fmt::Debug for Secrets {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Secrets").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_values_of_secret_variables_are_hidden() {
        let variables = [
            ("OPENAI_API_KEY", "abcdefgh"),
            ("GITHUB_TOKEN", "abcdefgh-longer"),
            ("DATABASE_URL", "postgres://u:pw@db/x"),
            ("SORT_KEY", "loss"),
            ("HOME", "/home/somebody"),
        ];
        let secrets = Secrets::among(variables.into_iter().map(|(a, b)| (a.into(), b.into())));
        let printed = variables.map(|(_, value)| value).join(" ");
        assert_eq!(secrets.hide_in_text(printed), "*** *** *** loss /home/somebody");
    }
}
