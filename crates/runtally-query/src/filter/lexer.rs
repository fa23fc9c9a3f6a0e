//! The words, symbols and quotes of a filter, for our grammar and for MLflow's.

use runtally_canon::Comparison;

/// The longer of two that start alike comes first.
const COMPARISONS: [(&str, Comparison); 6] = [
    ("<=", Comparison::AtMost),
    (">=", Comparison::AtLeast),
    ("!=", Comparison::NotEqual),
    ("=", Comparison::Equal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

/// A place in a filter's text. Each method moves past what it takes and the spaces after it, or
/// stays where it is. A copy is a place to go back to.
#[derive(Debug, Clone, Copy)]
pub struct Lexer<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Lexer<'a> {
    /// At the start of `text`.
    pub fn new(text: &'a str) -> Self {
        Self { text, rest: text.trim_start() }
    }

    /// The whole text.
    pub fn text(&self) -> &'a str {
        self.text
    }

    /// What has not been taken.
    pub fn rest(&self) -> &'a str {
        self.rest
    }

    /// The number of the next character, from 1.
    pub fn column(&self) -> usize {
        1 + self.text[..self.text.len() - self.rest.len()].chars().count()
    }

    /// Takes characters for as long as each `belongs`.
    pub fn take(&mut self, mut belongs: impl FnMut(char) -> bool) -> &'a str {
        let end = self.rest.find(|character| !belongs(character)).unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(end);
        self.rest = rest.trim_start();
        taken
    }

    /// Takes letters, digits and underscores.
    pub fn word(&mut self) -> &'a str {
        self.take(|character| character.is_alphanumeric() || character == '_')
    }

    /// Takes the next word if it is `keyword`, in any case.
    pub fn keyword(&mut self, keyword: &str) -> bool {
        let mut ahead = *self;
        ahead.word().eq_ignore_ascii_case(keyword).then(|| *self = ahead).is_some()
    }

    /// Takes `symbol` if that comes next.
    pub fn symbol(&mut self, symbol: &str) -> bool {
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    /// Takes one of `=`, `!=`, `<`, `<=`, `>` and `>=`.
    pub fn comparison(&mut self) -> Option<Comparison> {
        COMPARISONS.into_iter().find(|(symbol, _)| self.symbol(symbol)).map(|(_, it)| it)
    }

    /// Takes what stands between two of one of `quotes`, with its escapes as they are. Inside, that
    /// quote is doubled or follows a backslash.
    pub fn quoted(&mut self, quotes: &str) -> Option<&'a str> {
        let quote = self.rest.chars().next().filter(|first| quotes.contains(*first))?;
        let inner = &self.rest[quote.len_utf8()..];
        let mut characters = inner.char_indices().peekable();
        while let Some((at, character)) = characters.next() {
            let is_an_escape = (character == quote || character == '\\')
                && characters.next_if(|(_, next)| *next == quote).is_some();
            if character == quote && !is_an_escape {
                self.rest = inner[at + quote.len_utf8()..].trim_start();
                return Some(&inner[..at]);
            }
        }
        None
    }
}
