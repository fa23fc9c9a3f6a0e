//! MLflow's grammar: comparisons joined by `AND`, and keys with a direction.

use runtally_query::MAX_FILTER_BYTES;
use runtally_track::Comparison;

use super::{Clause, Entity, Kind, Order, Subject, Test, Vocabulary};
use crate::{Error, Result};

const MAX_CLAUSES: usize = 1000;
const MAX_ORDERS: usize = 32;
/// The longer of two that start alike comes first.
const COMPARISONS: [(&str, Comparison); 6] = [
    ("<=", Comparison::AtMost),
    (">=", Comparison::AtLeast),
    ("!=", Comparison::NotEqual),
    ("=", Comparison::Equal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

pub(crate) fn filter(text: Option<&str>, vocabulary: Vocabulary) -> Result<Vec<Clause>> {
    let (mut parser, mut clauses) =
        (Parser::new(text.unwrap_or_default(), vocabulary)?, Vec::new());
    while !parser.rest.is_empty() {
        if !clauses.is_empty() && !parser.keyword("AND") {
            return Err(parser.expected("AND"));
        }
        if clauses.len() == MAX_CLAUSES {
            return Err(Error::invalid(format!("a filter has at most {MAX_CLAUSES} comparisons")));
        }
        clauses.push(parser.clause()?);
    }
    Ok(clauses)
}

pub(crate) fn orders(texts: &[String], vocabulary: Vocabulary) -> Result<Vec<Order>> {
    if texts.len() > MAX_ORDERS {
        return Err(Error::invalid(format!("order_by has at most {MAX_ORDERS} keys")));
    }
    let order = |text: &String| {
        let mut parser = Parser::new(text, vocabulary)?;
        let (subject, _) = parser.subject()?;
        let descending = !parser.keyword("ASC") && parser.keyword("DESC");
        let is_whole = parser.rest.is_empty() && subject.entity != Entity::Dataset;
        if is_whole {
            Ok(Order { subject, descending })
        } else {
            Err(parser.expected("ASC or DESC"))
        }
    };
    texts.iter().map(order).collect()
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    vocabulary: Vocabulary,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, vocabulary: Vocabulary) -> Result<Self> {
        if text.len() > MAX_FILTER_BYTES {
            return Err(Error::invalid("a filter has at most 1 MiB"));
        }
        Ok(Self { text, rest: text.trim_start(), vocabulary })
    }

    fn clause(&mut self) -> Result<Clause> {
        let (subject, kind) = self.subject()?;
        let test = match kind {
            Kind::Number | Kind::Version => self.number_test(kind == Kind::Version),
            _ => self.text_test(kind),
        }?;
        Ok(Clause { subject, test })
    }

    fn number_test(&mut self, may_be_quoted: bool) -> Result<Test> {
        let found = COMPARISONS.into_iter().find(|(symbol, _)| self.symbol(symbol));
        let (_, comparison) = found.ok_or_else(|| self.expected("one of = != < <= > >="))?;
        let start = self.rest;
        let is_in_a_number = |it: char| it.is_ascii_digit() || "+-.eE".contains(it);
        let quoted = if may_be_quoted { self.quoted("'\"") } else { None };
        let number = quoted.unwrap_or_else(|| self.take(is_in_a_number)).parse();
        number.map(|number| Test::Number(comparison, number)).map_err(|_| {
            self.rest = start;
            self.expected("a number")
        })
    }

    fn text_test(&mut self, kind: Kind) -> Result<Test> {
        if let Some(symbol) = ["!=", "="].into_iter().find(|symbol| self.symbol(symbol)) {
            return Ok(Test::Among { texts: vec![self.value()?], negated: symbol == "!=" });
        }
        if let Some(word) = ["LIKE", "ILIKE"].into_iter().find(|word| self.keyword(word)) {
            return Ok(Test::Like { pattern: self.value()?, ignores_case: word == "ILIKE" });
        }
        if kind == Kind::Word {
            return Err(self.expected("one of = != LIKE ILIKE"));
        }
        if kind == Kind::Label {
            let (is, negated) = (self.keyword("IS"), self.keyword("NOT"));
            let test = (is && self.keyword("NULL")).then_some(Test::Missing { negated });
            return test.ok_or_else(|| self.expected("one of = != LIKE ILIKE, or IS NULL"));
        }
        let negated = self.keyword("NOT");
        if !(self.keyword("IN") && self.symbol("(")) {
            return Err(self.expected("one of = != LIKE ILIKE, or IN with a list"));
        }
        let mut texts = vec![self.value()?];
        while self.symbol(",") && !self.rest.starts_with(')') {
            texts.push(self.value()?);
        }
        if self.symbol(")") {
            Ok(Test::Among { texts, negated })
        } else {
            Err(self.expected("`)`"))
        }
    }

    fn subject(&mut self) -> Result<(Subject, Kind)> {
        let start = self.rest;
        let first = self.quoted("`\"").unwrap_or_else(|| self.take(is_in_a_word));
        let (entity, key) = if self.symbol(".") {
            let is_bare = |it: char| is_in_a_word(it) || "./-:".contains(it);
            (first, self.quoted("`\"'").unwrap_or_else(|| self.take(is_bare)))
        } else {
            ("attribute", first)
        };
        let entity = match entity {
            "attribute" | "attributes" | "attr" | "run" => Some(Entity::Attribute),
            "metric" | "metrics" => Some(Entity::Metric),
            "param" | "params" | "parameter" | "parameters" => Some(Entity::Param),
            "tag" | "tags" => Some(Entity::Tag),
            "dataset" | "datasets" => Some(Entity::Dataset),
            _ => None,
        };
        let known = entity.filter(|_| !key.is_empty()).and_then(|entity| {
            let mut subject = Subject { entity, key: key.into() };
            (self.vocabulary)(&mut subject).map(|kind| (subject, kind))
        });
        known.ok_or_else(|| {
            self.rest = start;
            self.expected("a key that this search has")
        })
    }

    fn value(&mut self) -> Result<String> {
        self.quoted("'\"").map(String::from).ok_or_else(|| self.expected("text in quotes"))
    }

    /// What stands between two of one of `quotes`. As in MLflow, an escape in it stays as it is.
    fn quoted(&mut self, quotes: &str) -> Option<&'a str> {
        let quote = self.rest.chars().next().filter(|first| quotes.contains(*first))?;
        let (inner, mut characters) = (&self.rest[1..], self.rest[1..].char_indices().peekable());
        while let Some((at, character)) = characters.next() {
            let is_escape = (character == quote || character == '\\')
                && characters.next_if(|(_, next)| *next == quote).is_some();
            if character == quote && !is_escape {
                self.rest = inner[at + 1..].trim_start();
                return Some(&inner[..at]);
            }
        }
        None
    }

    fn take(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) =
            self.rest.split_at(self.rest.find(|it| !belongs(it)).unwrap_or(self.rest.len()));
        self.rest = rest.trim_start();
        taken
    }

    fn keyword(&mut self, word: &str) -> bool {
        let end = self.rest.find(|it| !is_in_a_word(it)).unwrap_or(self.rest.len());
        self.rest[..end].eq_ignore_ascii_case(word) && !self.take(is_in_a_word).is_empty()
    }

    fn symbol(&mut self, symbol: &str) -> bool {
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn expected(&self, what: &str) -> Error {
        let column = 1 + self.text[..self.text.len() - self.rest.len()].chars().count();
        Error::invalid(format!("{:.200?}, column {column}: expected {what}", self.text))
    }
}

fn is_in_a_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}
