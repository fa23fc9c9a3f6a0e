//! MLflow's grammar: comparisons joined by `AND`, and keys with a direction.

use runtally_query::{Lexer, MAX_FILTER_BYTES};

use super::{Clause, Entity, Kind, Order, Subject, Test, Vocabulary};
use crate::{Error, Result};

const MAX_CLAUSES: usize = 1000;
const MAX_ORDERS: usize = 32;

pub(crate) fn filter(text: Option<&str>, vocabulary: Vocabulary) -> Result<Vec<Clause>> {
    let (mut parser, mut clauses) =
        (Parser::new(text.unwrap_or_default(), vocabulary)?, Vec::new());
    while !parser.lexer.rest().is_empty() {
        if !clauses.is_empty() && !parser.lexer.keyword("AND") {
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
        let descending = !parser.lexer.keyword("ASC") && parser.lexer.keyword("DESC");
        let is_whole = parser.lexer.rest().is_empty() && subject.entity != Entity::Dataset;
        if is_whole {
            Ok(Order { subject, descending })
        } else {
            Err(parser.expected("ASC or DESC"))
        }
    };
    texts.iter().map(order).collect()
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    vocabulary: Vocabulary,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, vocabulary: Vocabulary) -> Result<Self> {
        if text.len() > MAX_FILTER_BYTES {
            return Err(Error::invalid("a filter has at most 1 MiB"));
        }
        Ok(Self { lexer: Lexer::new(text), vocabulary })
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
        let comparison =
            self.lexer.comparison().ok_or_else(|| self.expected("one of = != < <= > >="))?;
        let start = self.lexer;
        let is_in_a_number = |it: char| it.is_ascii_digit() || "+-.eE".contains(it);
        let quoted = if may_be_quoted { self.lexer.quoted("'\"") } else { None };
        let number = quoted.unwrap_or_else(|| self.lexer.take(is_in_a_number)).parse();
        number.map(|number| Test::Number(comparison, number)).map_err(|_| {
            self.lexer = start;
            self.expected("a number")
        })
    }

    fn text_test(&mut self, kind: Kind) -> Result<Test> {
        if let Some(symbol) = ["!=", "="].into_iter().find(|symbol| self.lexer.symbol(symbol)) {
            return Ok(Test::Among { texts: vec![self.value()?], negated: symbol == "!=" });
        }
        if let Some(word) = ["LIKE", "ILIKE"].into_iter().find(|word| self.lexer.keyword(word)) {
            return Ok(Test::Like { pattern: self.value()?, ignores_case: word == "ILIKE" });
        }
        if kind == Kind::Word {
            return Err(self.expected("one of = != LIKE ILIKE"));
        }
        if kind == Kind::Label {
            let (is, negated) = (self.lexer.keyword("IS"), self.lexer.keyword("NOT"));
            let test = (is && self.lexer.keyword("NULL")).then_some(Test::Missing { negated });
            return test.ok_or_else(|| self.expected("one of = != LIKE ILIKE, or IS NULL"));
        }
        let negated = self.lexer.keyword("NOT");
        if !(self.lexer.keyword("IN") && self.lexer.symbol("(")) {
            return Err(self.expected("one of = != LIKE ILIKE, or IN with a list"));
        }
        let mut texts = vec![self.value()?];
        while self.lexer.symbol(",") && !self.lexer.rest().starts_with(')') {
            texts.push(self.value()?);
        }
        if self.lexer.symbol(")") {
            Ok(Test::Among { texts, negated })
        } else {
            Err(self.expected("`)`"))
        }
    }

    fn subject(&mut self) -> Result<(Subject, Kind)> {
        let start = self.lexer;
        let first = self.lexer.quoted("`\"").unwrap_or_else(|| self.lexer.word());
        let (entity, key) = if self.lexer.symbol(".") {
            let is_bare = |it: char| it.is_alphanumeric() || "_./-:".contains(it);
            (first, self.lexer.quoted("`\"'").unwrap_or_else(|| self.lexer.take(is_bare)))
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
            self.lexer = start;
            self.expected("a key that this search has")
        })
    }

    /// As in MLflow, an escape in it stays as it is.
    fn value(&mut self) -> Result<String> {
        self.lexer.quoted("'\"").map(String::from).ok_or_else(|| self.expected("text in quotes"))
    }

    fn expected(&self, what: &str) -> Error {
        let column = self.lexer.column();
        Error::invalid(format!("{:.200?}, column {column}: expected {what}", self.lexer.text()))
    }
}
