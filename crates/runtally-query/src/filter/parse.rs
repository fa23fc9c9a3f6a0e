//! A recursive-descent parser, whose depth is bounded and whose errors give a column.

use std::fmt::Display;

use runtally_canon::{Comparison, Reduction};

use super::field::{ATTRIBUTES, Attribute, Kind};
use super::{Condition, Datum, Field, Lexer, MAX_FILTER_BYTES, MAX_FILTER_DEPTH, Test};
use crate::{Error, ErrorKind, Result};

/// Spellings that MLflow lacks.
const ALIASES: [(&str, Comparison); 2] = [("<>", Comparison::NotEqual), ("==", Comparison::Equal)];
const REDUCTIONS: [(&str, Reduction); 3] =
    [("min", Reduction::Min), ("max", Reduction::Max), ("last", Reduction::Last)];

pub(crate) struct Parser<'a> {
    pub(crate) lexer: Lexer<'a>,
    depth: usize,
}

impl<'a> Parser<'a> {
    /// Applies `rule`, which must take all of `text`.
    pub(crate) fn whole<T>(text: &'a str, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if text.len() > MAX_FILTER_BYTES {
            return Err(Error::new(ErrorKind::InvalidFilter, "the filter is longer than 1 MiB"));
        }
        let mut parser = Self { lexer: Lexer::new(text), depth: 0 };
        let parsed = rule(&mut parser)?;
        if parser.lexer.rest().is_empty() {
            Ok(parsed)
        } else {
            Err(parser.expected("the end, AND or OR"))
        }
    }

    pub(super) fn any(&mut self) -> Result<Condition> {
        self.joined("OR", Self::all).map(Condition::Any)
    }

    fn all(&mut self) -> Result<Condition> {
        self.joined("AND", Self::unary).map(Condition::All)
    }

    fn joined(
        &mut self,
        word: &str,
        part: fn(&mut Self) -> Result<Condition>,
    ) -> Result<Vec<Condition>> {
        let mut parts = vec![part(self)?];
        while self.lexer.keyword(word) {
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    fn unary(&mut self) -> Result<Condition> {
        if self.depth > MAX_FILTER_DEPTH {
            return Err(
                self.error(format!("the filter is nested more than {MAX_FILTER_DEPTH} deep"))
            );
        }
        self.depth += 1;
        let condition = if self.lexer.keyword("NOT") {
            Condition::Not(self.unary()?.into())
        } else if self.lexer.symbol("(") {
            self.any().and_then(|inner| self.require(")").map(|()| inner))?
        } else {
            self.comparison()?
        };
        self.depth -= 1;
        Ok(condition)
    }

    fn comparison(&mut self) -> Result<Condition> {
        let field = self.field()?;
        if self.lexer.keyword("IS") {
            let (negated, missing) = (self.lexer.keyword("NOT"), Condition::Missing(field));
            let condition = if negated { Condition::Not(missing.into()) } else { missing };
            return if self.lexer.keyword("NULL") {
                Ok(condition)
            } else {
                Err(self.expected("NULL"))
            };
        }
        let alias = ALIASES.into_iter().find(|(symbol, _)| self.lexer.symbol(symbol));
        if let Some(comparison) = alias.map(|(_, it)| it).or_else(|| self.lexer.comparison()) {
            let literal = self.literal(&field)?;
            let test = match (comparison, literal.respelled()) {
                (Comparison::Equal | Comparison::NotEqual, Some(other)) => Test::In {
                    list: vec![literal, other],
                    negated: comparison == Comparison::NotEqual,
                },
                _ => Test::Compare(comparison, literal),
            };
            return Ok(Condition::Test(field, test));
        }
        let negated = self.lexer.keyword("NOT");
        let ignores_case = self.lexer.keyword("ILIKE");
        let test = if ignores_case || self.lexer.keyword("LIKE") {
            let pattern =
                self.quoted("'\"")?.ok_or_else(|| self.expected("a pattern in quotes"))?;
            let pattern = if ignores_case { pattern.to_lowercase() } else { pattern };
            Test::Like { pattern: pattern.chars().collect(), ignores_case, negated }
        } else if self.lexer.keyword("IN") {
            let mut list = self.list(&field)?;
            list.extend(list.iter().filter_map(Datum::respelled).collect::<Vec<_>>());
            Test::In { list, negated }
        } else {
            return Err(self.expected("one of = != < <= > >= LIKE ILIKE IN IS"));
        };
        Ok(Condition::Test(field, test))
    }

    fn list(&mut self, field: &Field) -> Result<Vec<Datum<'static>>> {
        self.require("(")?;
        let mut list = vec![self.literal(field)?];
        while self.lexer.symbol(",") && !self.lexer.rest().starts_with(')') {
            list.push(self.literal(field)?);
        }
        self.require(")").map(|()| list)
    }

    pub(crate) fn field(&mut self) -> Result<Field> {
        let start = self.lexer;
        let Some((_, reduction)) =
            REDUCTIONS.into_iter().find(|(name, _)| self.lexer.keyword(name))
        else {
            return self.plain_field();
        };
        self.require("(")?;
        let Kind::Metric(name, _) = self.plain_field()?.0 else {
            self.lexer = start;
            return Err(self.error("min, max and last take a metric, as in min(metrics.loss)"));
        };
        self.require(")").map(|()| Field(Kind::Metric(name, reduction)))
    }

    fn plain_field(&mut self) -> Result<Field> {
        let start = self.lexer;
        let first = match self.quoted("`\"")? {
            Some(quoted) => quoted,
            None => self.lexer.word().into(),
        };
        let (entity, key) = if self.lexer.symbol(".") {
            (first.to_lowercase(), self.key()?)
        } else {
            ("run".into(), first)
        };
        let kind = match entity.as_str() {
            "metrics" | "metric" => Some(Kind::Metric(key, Reduction::Value)),
            "params" | "param" | "parameters" | "parameter" => Some(Kind::Param(key)),
            "tags" | "tag" => Some(Kind::Tag(key)),
            "attributes" | "attribute" | "attr" | "run" if key == "user_id" => {
                Some(Kind::Tag("mlflow.user".into()))
            }
            "attributes" | "attribute" | "attr" | "run" => ATTRIBUTES
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(&key))
                .map(|(_, it)| Kind::Attribute(*it)),
            _ => None,
        };
        kind.map(Field).ok_or_else(|| {
            self.lexer = start;
            self.expected("metrics.NAME, params.NAME, tags.NAME, run_id, run_name, project, status, start_time or end_time")
        })
    }

    /// A bare key runs to a space or an operator, and may hold balanced parentheses.
    fn key(&mut self) -> Result<String> {
        if let Some(quoted) = self.quoted("`\"'")? {
            return Ok(quoted);
        }
        let mut open = 0_usize;
        let key = self.lexer.take(|character| match character {
            '(' | ')' => open
                .checked_add_signed(if character == '(' { 1 } else { -1 })
                .map(|now| open = now)
                .is_some(),
            _ => !(character.is_whitespace() || "=!<>,'\"`".contains(character)),
        });
        if key.is_empty() { Err(self.expected("a name")) } else { Ok(key.into()) }
    }

    /// A literal, in the form in which `field` has its values.
    fn literal(&mut self, field: &Field) -> Result<Datum<'static>> {
        let start = self.lexer;
        let literal = match self.quoted("'\"")? {
            Some(text) => Some(Datum::Text(text.into())),
            None if self.lexer.keyword("true") => Some(Datum::Bool(true)),
            None if self.lexer.keyword("false") => Some(Datum::Bool(false)),
            None => Datum::parse_number(
                self.lexer.take(|c| c.is_ascii_alphanumeric() || "+-.".contains(c)),
            ),
        };
        let number = |literal: &Datum<'_>| Datum::parse_number(&literal.text());
        let (converted, wanted) = match field.0 {
            Kind::Metric(..) => (literal.as_ref().and_then(number), "a number"),
            Kind::Attribute(Attribute::Status) => (
                literal.and_then(|it| status(&it.text())),
                "'created', 'active', 'success' or 'failed'",
            ),
            Kind::Attribute(Attribute::Created | Attribute::Started | Attribute::Ended) => {
                let date = |it: &Datum<'_>| millis(&it.text()).map(|it| Datum::Integer(it.into()));
                (
                    literal.and_then(|it| if it.as_f64().is_some() { Some(it) } else { date(&it) }),
                    "milliseconds, or a date in quotes",
                )
            }
            _ => (literal, "a number, or text in quotes"),
        };
        converted.ok_or_else(|| {
            self.lexer = start;
            self.expected(wanted)
        })
    }

    /// Text in one of `quotes`, without its escapes.
    fn quoted(&mut self, quotes: &str) -> Result<Option<String>> {
        let Some(quote) = self.lexer.rest().chars().next().filter(|it| quotes.contains(*it)) else {
            return Ok(None);
        };
        let raw =
            self.lexer.quoted(quotes).ok_or_else(|| self.error("this quote is never closed"))?;
        let (mut characters, mut text) = (raw.chars().peekable(), String::new());
        while let Some(character) = characters.next() {
            let escaped =
                characters.next_if(|it| *it == quote && [quote, '\\'].contains(&character));
            text.push(escaped.unwrap_or(character));
        }
        Ok(Some(text))
    }

    fn require(&mut self, symbol: &str) -> Result<()> {
        if self.lexer.symbol(symbol) { Ok(()) } else { Err(self.expected(format!("`{symbol}`"))) }
    }

    fn expected(&self, what: impl Display) -> Error {
        match self.lexer.rest() {
            "" => self.error(format!("expected {what}, but the text ends")),
            rest => self.error(format!("expected {what}, but found `{rest:.20}`")),
        }
    }

    fn error(&self, what: impl Display) -> Error {
        let column = self.lexer.column();
        Error::new(ErrorKind::InvalidFilter, format!("column {column}: {what}"))
    }
}

/// A date or a time without an offset is in UTC.
fn millis(text: &str) -> Option<i64> {
    let as_utc = || jiff::tz::Offset::UTC.to_timestamp(text.parse().ok()?).ok();
    text.parse::<jiff::Timestamp>().ok().or_else(as_utc).map(jiff::Timestamp::as_millisecond)
}

/// Our word for a status, given ours or MLflow's.
fn status(word: &str) -> Option<Datum<'static>> {
    let ours = match word.to_lowercase().as_str() {
        "created" | "scheduled" => "created",
        "active" | "running" => "active",
        "success" | "finished" => "success",
        "failed" | "killed" => "failed",
        _ => return None,
    };
    Some(Datum::Text(ours.into()))
}
