//! What a value looks like, whatever it is called.

/// How the keys of well-known services, and Runtally's own, begin.
const KEY_PREFIXES: [&str; 30] = [
    "dapi",
    "sk-",
    "sk_live_",
    "sk_test_",
    "rk_live_",
    "hf_",
    "ghp_",
    "gho_",
    "ghu_",
    "ghs_",
    "ghr_",
    "github_pat_",
    "glpat-",
    "gsk_",
    "xai-",
    "pplx-",
    "r8_",
    "nvapi-",
    "pypi-",
    "npm_",
    "lsv2_",
    "wandb_v1_",
    "xoxb-",
    "xoxp-",
    "xapp-",
    "AIza",
    "ya29.",
    "rtk_",
    "rtg_",
    "rts_",
];
const MIN_KEY_BYTES: usize = 16;
/// Names of models and data sets are words with something between them.
const LONGER_THAN_A_WORD: usize = 20;
/// That there is no value, a word about it, or syntax that comes before it.
const NO_VALUE: [&str; 19] = [
    "",
    "none",
    "null",
    "nil",
    "true",
    "false",
    "n/a",
    "empty",
    "...",
    "???",
    "required",
    "missing",
    "invalid",
    "incorrect",
    "str",
    ">",
    ">-",
    "|",
    "|-",
];

/// How many bytes at the start of `word` are a service's key, or a JSON web token.
pub(crate) fn key_at(word: &[u8]) -> Option<usize> {
    if word.len() < MIN_KEY_BYTES {
        return None;
    }
    if word.starts_with(b"eyJ") {
        let parts: Vec<_> = word.split(|byte| *byte == b'.').take(3).map(<[u8]>::len).collect();
        return (parts.len() == 3 && parts.iter().all(|len| *len >= 8))
            .then(|| parts.iter().sum::<usize>() + 2);
    }
    if let Some(id) = word.strip_prefix(b"AKIA").or(word.strip_prefix(b"ASIA")) {
        let len = id.iter().take_while(|it| it.is_ascii_uppercase() || it.is_ascii_digit()).count();
        // Without a digit it could be a protein's sequence.
        return (len == 16 && id[..len].iter().any(u8::is_ascii_digit)).then_some(20);
    }
    let prefix = KEY_PREFIXES.iter().find(|prefix| word.starts_with(prefix.as_bytes()))?;
    let body = word[prefix.len()..].split(|byte| *byte == b'.').next()?;
    // Few other things begin as OpenAI's keys do, and many services lend that form to shorter ones.
    let is_no_word = |run: &[u8]| run.len() >= 8 && !run[1..].iter().all(u8::is_ascii_lowercase);
    (is_random(body) || (*prefix == "sk-" && runs(body).any(is_no_word)))
        .then_some(prefix.len() + body.len())
}

fn runs(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| !byte.is_ascii_alphanumeric())
}

/// How often letters and digits alternate, or a capital follows a small letter.
fn turns(text: &[u8]) -> usize {
    let is_a_turn = |[a, b]: &&[u8; 2]| {
        (a.is_ascii_lowercase() && b.is_ascii_uppercase())
            || (a.is_ascii_alphanumeric()
                && b.is_ascii_alphanumeric()
                && a.is_ascii_digit() != b.is_ascii_digit())
    };
    text.array_windows().filter(is_a_turn).count()
}

pub(crate) fn is_random(text: &[u8]) -> bool {
    runs(text).any(|run| run.len() >= LONGER_THAN_A_WORD)
        || (text.len() >= MIN_KEY_BYTES
            && 4 * turns(text) >= text.len()
            && runs(text).any(|run| run.len() >= 10))
}

/// Whether it looks made by a machine, as against a word, a number, a column's name or a path.
pub(crate) fn is_generated(text: &[u8]) -> bool {
    let has = |class: fn(&u8) -> bool| text.iter().any(class);
    let could_be_base64 =
        has(u8::is_ascii_uppercase) && has(u8::is_ascii_lowercase) && 4 * turns(text) >= text.len();
    let is_mixed =
        |run: &[u8]| run.len() >= 8 && run.iter().any(u8::is_ascii_digit) && turns(run) >= 2;
    text.len() >= 12
        && !has(u8::is_ascii_whitespace)
        && !is_a_file(text)
        && (could_be_base64 || !text.contains(&b'/'))
        && (runs(text).any(is_mixed) || (is_random(text) && !is_a_number(text)))
}

pub(crate) fn is_a_number(text: &[u8]) -> bool {
    str::from_utf8(text)
        .is_ok_and(|text| text.len() < LONGER_THAN_A_WORD && text.parse::<f64>().is_ok())
}

fn is_a_file(text: &[u8]) -> bool {
    let extension = text.rsplit(|byte| *byte == b'.').next().filter(|it| it.len() < text.len());
    extension.is_some_and(|it| {
        it.len() <= 11
            && it.first().is_some_and(u8::is_ascii_lowercase)
            && runs(it).count() == 1
            && turns(it) <= 1
    })
}

/// Whether it says where a secret is, or that there is none, as `${API_KEY}`, `~/key.pem` and `None` do.
/// A tokenizer's `<pad>` and `[CLS]` have such a form too.
pub(crate) fn is_a_placeholder(text: &[u8]) -> bool {
    let is_a_path = |rest: &[u8]| is_a_file(rest) || (rest.contains(&b'/') && !is_generated(rest));
    match text {
        [b'[', inner @ .., b']'] | [b'{', inner @ .., b'}'] => {
            !inner.iter().any(|it| b"\"'".contains(it))
        }
        [b'<', .., b'>']
        | [b'$', b'{', .., b'}']
        | [b'$', b'(', ..]
        | [b'-', b'-', ..]
        | [b'.' | b'~', b'/', ..]
        | [b'.', b'.', b'/', ..] => true,
        [b'$', name @ ..] => name.iter().all(|it| it.is_ascii_uppercase() || *it == b'_'),
        [b'/', rest @ ..] => is_a_path(rest),
        _ => {
            text.iter().all(|byte| *byte == b'*')
                || NO_VALUE.iter().any(|it| text.eq_ignore_ascii_case(it.as_bytes()))
        }
    }
}
