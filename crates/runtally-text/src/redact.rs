//! Recognising secrets in text that is about to be stored or shown.

/// How the keys of some well-known services start.
const KEY_STARTS: [&str; 3] = ["sk-", "hf_", "ghp_"];
/// A bare `key` or `token` at the end is too common among settings: `sort_key`, `pad_token`.
const SECRET_NAMES: [&str; 15] = [
    "apikey",
    "accesskey",
    "secretkey",
    "privatekey",
    "wandbkey",
    "apitoken",
    "accesstoken",
    "authtoken",
    "sessiontoken",
    "hubtoken",
    "hftoken",
    "secret",
    "password",
    "passwd",
    "passphrase",
];

/// Whether `text` has the form of an API key.
pub fn looks_like_key(text: &str) -> bool {
    let text = text.trim_matches(['"', '\'']);
    text.len() >= 20
        && !text.contains(['.', '/'])
        && KEY_STARTS.iter().any(|it| text.starts_with(it))
}

/// Whether the setting `name` with the value `text` is a key or a password, or a URL or a command
/// line that has one.
pub fn is_secret(name: &str, text: &str) -> bool {
    let mut flag = "";
    let is_secret_argument = |word| {
        let (name, value) = str::split_once(word, '=').unwrap_or((flag, word));
        flag = if word.starts_with('-') && !word.contains('=') { word } else { "" };
        is_secret_value(name, value)
    };
    is_secret_value(name, text) || text.split_whitespace().any(is_secret_argument)
}

fn is_secret_value(name: &str, text: &str) -> bool {
    let name = name.to_lowercase().replace(['_', '-', ' '], "");
    let is_named_so = name == "token" || SECRET_NAMES.iter().any(|ending| name.ends_with(ending));
    // Such as `<HUB_TOKEN>` or `${API_KEY}`, or the next flag.
    let is_placeholder = crate::is_missing(text)
        || ["<", "*", "${", "--"].iter().any(|start| text.starts_with(start));
    // `hf_bert_base_uncased_small` is a model.
    let is_random = text.contains(char::is_uppercase);
    (is_named_so && !is_placeholder)
        || (looks_like_key(text) && is_random)
        || without_passwords(text) != text
}

/// `text` with `***` for the password of any URL, such as one given where a run was expected.
pub fn without_passwords(text: &str) -> String {
    let hide = |word: &str| {
        let (scheme, rest) = word.split_once("://")?;
        let (credentials, host) = rest.rsplit_once('@')?;
        Some(format!("{scheme}://{}:***@{host}", credentials.split_once(':')?.0))
    };
    text.split(' ')
        .map(|word| hide(word).unwrap_or_else(|| word.into()))
        .collect::<Vec<_>>()
        .join(" ")
}
