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
