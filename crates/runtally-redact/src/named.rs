//! Finding the value that belongs to a secret's name, in text of any syntax.

use crate::name::{Binding, Name};
use crate::scan::{Span, Text, is_in_a_word};
use crate::shape::{is_a_placeholder, is_generated};

const SCHEMES: [&str; 3] = ["bearer", "basic", "token"];
/// What may stand right before the quote that opens a value.
const WRAPPERS: [&[u8]; 4] = [b"b", b"SecretStr(", b"(", b"["];
/// Words that settings files, tables and sentences put between a name and its value.
const FILLERS: [&str; 8] = ["value", "desc", "null", "none", "optional", "str", "is", "--relogin"];
const MAX_FILLERS: usize = 8;

impl Text<'_> {
    /// The secret that `word` is the name of.
    pub(crate) fn named(self, word: Span) -> Option<Span> {
        let name = match Name::of(&self.0[word.clone()]) {
            Name::Ordinary => return None,
            // As in `API key`.
            Name::Doubtful
                if self.0[..word.start].ends_with(b" ")
                    && Name::of(&self.0[word.start.saturating_sub(16)..word.end])
                        == Name::Secret =>
            {
                return self
                    .assigned(word.clone(), Name::Doubtful)
                    .or_else(|| self.nearby(word.end));
            }
            name => name,
        };
        let is_a_clue = name != Name::Doubtful || &self.0[word.clone()] == b"login";
        self.assigned(word.clone(), name).or_else(|| is_a_clue.then(|| self.nearby(word.end))?)
    }

    /// The value in `name=…`, `name: …`, `["name"] = "…"`, `--name …` or `'--name', '…'`.
    fn assigned(self, word: Span, name: Name) -> Option<Span> {
        let (text, is_space) = (&self.0[word.clone()], |it| it == b' ' || it == b'\t');
        let is_a_flag = text.starts_with(b"-");
        let unquoted = self.past_colours(word.end, |it| b"\\\"']".contains(&it));
        let sign = self.past_colours(unquoted, is_space);
        let start = match self.0.get(sign)? {
            b'=' if sign == unquoted => self.past_colours(sign + 1, |_| false),
            b'=' | b':' => self.past_colours(sign + 1, is_space),
            b',' if is_a_flag && unquoted > word.end => self.past(sign + 1, is_space),
            _ if is_a_flag && sign > word.end => sign,
            _ => return None,
        };
        let is_in_a_query = word.start > 0 && b"?&;".contains(&self.0[word.start - 1]);
        let is_a_variable = self.0[sign] == b'=' && !text.iter().any(u8::is_ascii_lowercase);
        let is_bound = is_a_flag || is_a_variable || is_in_a_query;
        let binding = if is_bound { Binding::Setting } else { Binding::Mention };

        // A password may have any character, and losing what follows it is the lesser harm.
        let ends: &[u8] = if name == Name::Secret && !is_in_a_query { b"" } else { b"&,;" };
        let mut value = self.value(self.unwrapped(start), ends);
        if let Some(scheme) = SCHEMES.iter().find(|it| self.starts_with_word(value.start, it)) {
            value = self.value(value.start + scheme.len() + 1, b"");
        }
        let (found, is_quoted) = (&self.0[value.clone()], value.start > start);
        let is_prose = || {
            self.0[sign] == b':'
                && found.len() < 10
                && found.iter().all(u8::is_ascii_lowercase)
                && matches!(self.0[value.end..], [b' ', b'a'..=b'z', ..])
        };
        if binding == Binding::Mention && !is_quoted && (is_code(found, name) || is_prose()) {
            return None;
        }
        let is_a_download_key =
            is_in_a_query && text == b"key" && found.iter().all(u8::is_ascii_alphanumeric);
        let name = if is_a_download_key { Name::Token } else { name };
        name.hides(found, binding).then(|| value.start..self.end_of_a_list(start, value.end))
    }

    /// A generated value soon after a name, as in a table, in XML or on the next line of YAML.
    fn nearby(self, name_end: usize) -> Option<Span> {
        let next_word = self.past(name_end, |it| it.is_ascii_whitespace());
        let is_a_key_of_yaml =
            self.0.get(name_end) == Some(&b':') || self.0[next_word..].starts_with(b"value:");
        let mut at = name_end;
        for _ in 0..MAX_FILLERS {
            let gap_end = self.past_colours(at, |it| !is_in_a_word(it) && it != b'*');
            if !is_a_key_of_yaml && self.0[at..gap_end].contains(&b'\n') {
                return None;
            }
            at = self.past(gap_end, |it| is_in_a_word(it) || it == b'/' || it == b'+');
            let word = &self.0[gap_end..at];
            let is_filler = word.iter().all(|it| b".-".contains(it))
                || FILLERS.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()));
            if word.is_empty() || !is_filler {
                let len = word.iter().rposition(|it| *it != b'.')? + 1;
                let end = self.past(gap_end + len, |it| it == b'=');
                let is_a_name =
                    self.0.get(end).is_some_and(|it| *it == b':' || it.is_ascii_alphanumeric());
                return (!is_a_name && is_generated(&word[..len])).then_some(gap_end..end);
            }
        }
        None
    }

    /// Like [`past`](Self::past), but passes a terminal's colour codes too.
    fn past_colours(self, start: usize, goes_on: impl Fn(u8) -> bool) -> usize {
        let mut at = start;
        loop {
            at = self.past(at, |it| it != 0x1b && goes_on(it));
            if !self.0[at..].starts_with(b"\x1b[") {
                return at;
            }
            let end = self.past(at + 2, |it| it.is_ascii_digit() || it == b';');
            at = end + usize::from(self.0.get(end) == Some(&b'm'));
        }
    }

    fn unwrapped(self, start: usize) -> usize {
        let opens_a_text = |wrapper: &&&[u8]| {
            matches!(self.0[start..].strip_prefix(**wrapper), Some([b'"' | b'\'', ..]))
        };
        start + WRAPPERS.iter().find(opens_a_text).map_or(0, |wrapper| wrapper.len())
    }

    /// Where the last text ends, if `start` opens a list of texts whose first ends at `first_end`.
    fn end_of_a_list(self, start: usize, first_end: usize) -> usize {
        let close = self.past(first_end, |it| it != b']' && it != b'\n');
        let is_a_list = self.0[start] == b'[' && self.0.get(close) == Some(&b']');
        let last_quote = self.0[first_end..close].iter().rposition(|it| b"\"'".contains(it));
        first_end + last_quote.filter(|_| is_a_list).unwrap_or(0)
    }

    fn starts_with_word(self, at: usize, word: &str) -> bool {
        let found = self.0[at..].split_at_checked(word.len());
        found.is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(word.as_bytes()) && rest.starts_with(b" ")
        })
    }

    /// What is between the quotes at `start`, or else the bytes from there to a space or one of `ends`.
    pub(crate) fn value(self, start: usize, ends: &[u8]) -> Span {
        if let [b'\\', quote @ (b'"' | b'\''), ..] | [quote @ (b'"' | b'\''), ..] = self.0[start..]
        {
            let is_escaped = self.0[start] == b'\\';
            let start = start + 1 + usize::from(is_escaped);
            let mut end = self.past(start, |it| it != quote && it != b'\n');
            end -= usize::from(is_escaped && end > start && self.0[end - 1] == b'\\');
            return start..end;
        }
        let end =
            self.past(start, |it| it > b' ' && !b"\"'`\\".contains(&it) && !ends.contains(&it));
        let is_bracketed = |len: usize| is_a_placeholder(&self.0[start..start + len]);
        let is_punctuation =
            |len: usize| b",;)]}".contains(&self.0[start + len - 1]) && !is_bracketed(len);
        start..start + (1..=end - start).rfind(|len| !is_punctuation(*len)).unwrap_or(0)
    }
}

/// Whether it is an expression, as in `get_key()` or `args.api_key`.
fn is_code(value: &[u8], name: Name) -> bool {
    let has_no_digit = value.iter().all(|it| !it.is_ascii_digit());
    let is_a_call = value.iter().any(|it| b"([{".contains(it));
    let is_a_field = value.contains(&b'.') && Name::of(value) != Name::Ordinary;
    (is_a_call && name != Name::Secret) || (has_no_digit && (is_a_call || is_a_field))
}
