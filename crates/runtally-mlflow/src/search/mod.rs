//! MLflow's filters, orders and pages, over anything that has named values.

mod parse;

use std::borrow::Cow;
use std::cmp::Ordering;

use runtally_query::fits_pattern;
use runtally_track::Comparison;

pub(crate) use self::parse::{filter, orders};
use crate::wire::Long;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Entity {
    Attribute,
    Metric,
    Param,
    Tag,
    Dataset,
}

/// What a clause is about, such as `params.lr`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Subject {
    pub(crate) entity: Entity,
    pub(crate) key: String,
}

/// Which tests a subject takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Number,
    /// A number that may be in quotes, since the client has it as text.
    Version,
    /// Text, which is only compared or matched.
    Word,
    /// Text, which can be looked for in a list.
    Text,
    /// Text, which can be null.
    Label,
}

/// Says which subjects there are, and spells each in one way.
pub(crate) type Vocabulary = fn(&mut Subject) -> Option<Kind>;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Clause {
    pub(crate) subject: Subject,
    pub(crate) test: Test,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Test {
    Number(Comparison, f64),
    Among { texts: Vec<String>, negated: bool },
    Like { pattern: String, ignores_case: bool },
    Missing { negated: bool },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Order {
    pub(crate) subject: Subject,
    pub(crate) descending: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Cell<'a> {
    Number(f64),
    Text(Cow<'a, str>),
}

pub(crate) trait Searchable {
    fn cell(&self, subject: &Subject) -> Option<Cell<'_>>;

    fn matches(&self, clause: &Clause) -> bool {
        clause.test.passes(self.cell(&clause.subject))
    }
}

impl<'a> Cell<'a> {
    pub(crate) fn text(text: &'a (impl AsRef<str> + ?Sized)) -> Self {
        Self::Text(text.as_ref().into())
    }

    pub(crate) fn whole(number: i64) -> Self {
        Self::Number(number as f64)
    }

    fn into_text(self) -> Cow<'a, str> {
        match self {
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => text,
        }
    }
}

impl Test {
    pub(crate) fn passes(&self, cell: Option<Cell<'_>>) -> bool {
        match (self, cell) {
            (Self::Missing { negated }, cell) => cell.is_some() == *negated,
            (Self::Number(comparison, bound), Some(Cell::Number(number))) => number
                .partial_cmp(bound)
                .map_or(*comparison == Comparison::NotEqual, |order| comparison.admits(order)),
            (Self::Among { texts, negated }, Some(cell)) => {
                let text = cell.into_text();
                texts.iter().any(|listed| *listed == text) != *negated
            }
            (Self::Like { pattern, ignores_case: true }, Some(cell)) => {
                fits_pattern(&cell.into_text().to_lowercase(), &pattern.to_lowercase())
            }
            (Self::Like { pattern, .. }, Some(cell)) => fits_pattern(&cell.into_text(), pattern),
            _ => false,
        }
    }
}

impl Order {
    pub(crate) fn by(key: &str, descending: bool) -> Self {
        Self { subject: Subject { entity: Entity::Attribute, key: key.into() }, descending }
    }

    /// In both directions NaN comes after the numbers, and what is missing last.
    pub(crate) fn compare(&self, a: Option<Cell<'_>>, b: Option<Cell<'_>>) -> Ordering {
        let classes = [&a, &b].map(|cell| match cell {
            Some(Cell::Number(number)) if number.is_nan() => 1,
            Some(_) => 0,
            None => 2,
        });
        let order = match a.zip(b) {
            Some((Cell::Number(a), Cell::Number(b))) => a.partial_cmp(&b),
            Some((Cell::Text(a), Cell::Text(b))) => Some(a.cmp(&b)),
            _ => None,
        };
        match order {
            Some(order) if self.descending => order.reverse(),
            Some(order) => order,
            None => classes[0].cmp(&classes[1]),
        }
    }
}

/// Keeps those of `items` that match every clause, in order.
pub(crate) fn select<T: Searchable>(items: &mut Vec<T>, clauses: &[Clause], orders: &[Order]) {
    items.retain(|item| clauses.iter().all(|clause| item.matches(clause)));
    items.sort_by(|a, b| {
        let mut each = orders.iter().map(|it| it.compare(a.cell(&it.subject), b.cell(&it.subject)));
        each.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    });
}

/// A page, by its offset.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Page {
    offset: usize,
    size: usize,
}

pub(crate) fn page_size(asked: Option<Long>, default: usize, limit: usize) -> Result<usize> {
    let Some(Long(asked)) = asked else { return Ok(default) };
    let size = usize::try_from(asked).ok().filter(|size| (1..=limit).contains(size));
    size.ok_or_else(|| Error::invalid(format!("max_results is from 1 to {limit}, not {asked}")))
}

impl Page {
    pub(crate) fn new(token: Option<&str>, size: usize) -> Result<Self> {
        let offset = token.filter(|token| !token.is_empty()).map_or(Ok(0), str::parse);
        Ok(Self { offset: offset.map_err(|_| foreign_token())?, size })
    }

    /// Its items, and the token of the next page if there is one.
    pub(crate) fn of<T>(self, items: Vec<T>) -> (Vec<T>, Option<String>) {
        let end = self.offset.saturating_add(self.size);
        let next = (end < items.len()).then(|| end.to_string());
        (items.into_iter().skip(self.offset).take(self.size).collect(), next)
    }
}

pub(crate) fn foreign_token() -> Error {
    Error::invalid("the page token is not one of this search")
}
