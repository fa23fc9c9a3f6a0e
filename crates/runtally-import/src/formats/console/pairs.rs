//! Names with numbers, in a sentence or in a printed dictionary.

use crate::{printed, words};

const MAX_NAME_WORDS: usize = 3;
const MAX_NAME_BYTES: usize = 200;
const MAX_DICTIONARY_DEPTH: usize = 8;
/// A tensor is not printed longer than this.
const MAX_WRAPPED_BYTES: usize = 200;
/// Words that come before a name in a sentence, and are no part of it.
const FILLERS: &[&str] = &[
    "a",
    "after",
    "and",
    "at",
    "by",
    "completed",
    "critical",
    "debug",
    "done",
    "end",
    "finished",
    "for",
    "from",
    "got",
    "in",
    "info",
    "is",
    "of",
    "on",
    "saving",
    "starting",
    "the",
    "to",
    "warn",
    "warning",
    "was",
    "with",
];

#[derive(Debug, PartialEq)]
pub(super) struct Pair {
    pub(super) name: String,
    pub(super) value: f64,
    /// Whether `:` or `=` stands between them, rather than only a space.
    pub(super) is_marked: bool,
    /// Whether the value was printed with its end, as in `1/3`.
    pub(super) is_position: bool,
    /// The last word such as `train` or `val` that the line has before it.
    pub(super) split: Option<&'static str>,
}

impl Pair {
    pub(super) fn marked(name: impl Into<String>, value: f64) -> Self {
        Self { name: name.into(), value, is_marked: true, is_position: false, split: None }
    }
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || "_/@.'-\u{fffd}".contains(character)
}

/// Every `name: 1`, `name=1` and `name 1` in `text`.
pub(super) fn in_text(text: &str) -> Vec<Pair> {
    let (mut pairs, mut name, mut rest) = (Vec::new(), Vec::<&str>::new(), text);
    let mut split = None;
    while let Some(start) = rest.find(is_in_name) {
        if &rest[..start] != " " {
            name.clear();
        }
        let word = word_at(&rest[start..]);
        rest = &rest[start + word.len()..];
        let is_word =
            word.starts_with(|first: char| first.is_alphabetic() || "_\u{fffd}".contains(first));
        if !is_word
            || word.len() > MAX_NAME_BYTES
            || FILLERS.contains(&word.to_lowercase().as_str())
        {
            name.clear();
            continue;
        }
        name.push(word);
        split = word.split(['_', '/', '-']).find_map(words::split).or(split);
        if let Some((pair, after)) = pair_at(&name, rest) {
            // Names that could not be decoded would all look alike.
            let is_decoded = !name.iter().any(|word| word.contains('\u{fffd}'));
            pairs.extend(is_decoded.then_some(Pair { split, ..pair }));
            name.clear();
            rest = after;
        }
    }
    pairs
}

/// The word that `text` starts with, and a bracket that belongs to it, as in `mAP50(B)`.
fn word_at(text: &str) -> &str {
    let end = text.find(|character| !is_in_name(character)).unwrap_or(text.len());
    let inner = text[end..].strip_prefix('(').and_then(|rest| {
        let len = rest.find(|character: char| !character.is_alphanumeric() && character != '%')?;
        (rest[len..].starts_with("):") || rest[len..].starts_with(")=")).then_some(len + 2)
    });
    &text[..end + inner.unwrap_or(0)]
}

/// The pair whose name ends with `name`, if `text` goes on with a value, and what follows it.
fn pair_at<'a>(name: &[&str], text: &'a str) -> Option<(Pair, &'a str)> {
    let last = *name.last()?;
    let mark = text.trim_start_matches(' ').chars().next().filter(|it| [':', '='].contains(it));
    let rest = text.trim_start().trim_start_matches([':', '=']).trim_start();
    let is_counter = words::counter_rank(last).is_some();
    let rest = if is_counter { rest.trim_start_matches(['[', '(', '#', ' ']) } else { rest };
    (rest.len() < text.len()).then_some(())?;

    let (value, is_position, after) = match value_at(rest)? {
        (_, true, after) if !is_counter && let Some(share) = share_in_brackets(after) => share,
        found => found,
    };
    let is_whole_name = mark == Some('=') && !text.starts_with(' ');
    let taken = if is_counter || is_whole_name { 1 } else { MAX_NAME_WORDS };
    let name = name[name.len().saturating_sub(taken)..].join(" ");
    Some((Pair { name, value, is_marked: mark.is_some(), is_position, split: None }, after))
}

/// The share that follows a count, as in `Accuracy: 9800/10000 (98%)`.
fn share_in_brackets(text: &str) -> Option<(f64, bool, &str)> {
    let (value, _, after) = value_at(text.strip_prefix(" (")?.trim_start())?;
    text[..text.len() - after.len()].ends_with('%').then_some((value, false, after))
}

/// Where the number that `text` starts with ends. A comma is a part of `5,432`.
fn end_of_number(text: &str) -> usize {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let ends_here = |&(at, character): &(usize, char)| {
        let before = text[..at].rsplit([',', '/']).next().unwrap_or_default();
        let groups = || (1..=3).contains(&before.len()) && digits(before) == before.len();
        match character {
            ',' => !(groups() && digits(&text[at + 1..]) == 3),
            // A deviation follows, unless this is an exponent's sign.
            '+' => at > 0 && !before.ends_with(['e', 'E']),
            other => other.is_whitespace() || ";|()[]{}±".contains(other),
        }
    };
    let candidates = text.char_indices().filter(|(_, character)| !character.is_alphanumeric());
    candidates.take(MAX_NAME_BYTES).find(ends_here).map_or(text.len(), |(at, _)| at)
}

/// The number that `text` starts with, whether it is a position, and what follows it.
fn value_at(text: &str) -> Option<(f64, bool, &str)> {
    let end = end_of_number(text);
    let is_call = text[end..].starts_with('(') && text.starts_with(char::is_alphabetic);
    if is_call || text.starts_with('[') {
        let bytes = text.bytes().take(MAX_WRAPPED_BYTES).enumerate();
        let close = bytes.filter(|(_, it)| b")]".contains(it));
        return close
            .into_iter()
            .find_map(|(at, _)| Some((printed::wrapped(&text[..=at])?, false, &text[at + 1..])));
    }
    let (token, after) = text.split_at(end);
    (token.len() <= MAX_NAME_BYTES).then_some(())?;
    let token = &token.trim_end_matches([':', '.', '!']).replace(',', "");
    // Some loggers pad the end of a position, as in `10/  100`.
    if let Some(done) = printed::position(token).or_else(|| token.strip_suffix('/')?.parse().ok()) {
        return Some((done as f64, true, after));
    }
    let has_unit = ["ms", "s", "sec", "seconds", "min", "it/s", "MB", "GB", "MiB", "GiB"]
        .contains(&after.strip_prefix(' ').map_or("", word_at));
    let token = token.trim_matches(['\'', '"']);
    let value = match after.strip_prefix(" %") {
        Some(_) => printed::number(&format!("{token}%")),
        None => printed::number(token),
    };
    Some((value.filter(|_| !has_unit)?, false, after))
}

/// The numbers of a dictionary, as Python or JSON prints it, that ends the line.
pub(super) fn in_dictionary(text: &str) -> Option<Vec<Pair>> {
    let start = text.find("{'").into_iter().chain(text.find("{\"")).min()?;
    let end = text.rfind('}').filter(|end| *end > start)?;
    // What comes before may say where training stands, as in `step 10: {…}`, but a bar may not.
    let before = Some(&text[..start]).filter(|before| !before.contains("%|")).unwrap_or_default();
    let mut pairs = in_text(before);
    pairs.retain(|pair| words::counter_rank(&pair.name).is_some());
    read_members(&text[start + 1..end], "", 0, &mut pairs)?;
    let split = before.rsplit(|it: char| !it.is_alphabetic()).find_map(words::split);
    Some(pairs.into_iter().map(|pair| Pair { split, ..pair }).collect())
}

fn read_members(text: &str, prefix: &str, depth: usize, pairs: &mut Vec<Pair>) -> Option<()> {
    for member in
        split_outside_brackets(text).into_iter().map(str::trim).filter(|it| !it.is_empty())
    {
        let quote = member.chars().next().filter(|first| ['\'', '"'].contains(first))?;
        let (key, value) = member[1..].split_once(quote)?;
        let (name, value) =
            (format!("{prefix}{key}"), value.trim_start().strip_prefix(':')?.trim());
        if let Some(inner) = value.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            if depth < MAX_DICTIONARY_DEPTH {
                read_members(inner, &format!("{name}/"), depth + 1, pairs);
            }
        } else if let Some(value) = printed::number(value.trim_matches(['\'', '"']))
            && (1..=MAX_NAME_BYTES).contains(&name.len())
        {
            pairs.push(Pair::marked(name, value));
        }
    }
    Some(())
}

/// The pieces between the commas that are in no bracket and no quote.
fn split_outside_brackets(text: &str) -> Vec<&str> {
    let (mut depth, mut quote) = (0_usize, None);
    let is_divider = |character: char| {
        match (quote, character) {
            (Some(open), _) if open == character => quote = None,
            (None, '\'' | '"') => quote = Some(character),
            (None, '(' | '[' | '{' | '<') => depth += 1,
            (None, ')' | ']' | '}' | '>') => depth = depth.saturating_sub(1),
            (None, ',') => return depth == 0,
            _ => {}
        }
        false
    };
    text.split(is_divider).collect()
}
