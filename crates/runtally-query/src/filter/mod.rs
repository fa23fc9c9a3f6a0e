//! The filter language.

mod build;
mod datum;
mod field;
mod lexer;
mod parse;
mod probe;

use std::cmp::Ordering;
use std::str::FromStr;

use runtally_track::{Comparison, Rule};
use serde::{Deserialize, Serialize};

pub(crate) use self::datum::Datum;
pub use self::field::Field;
use self::field::Kind;
pub(crate) use self::field::Subject;
pub use self::lexer::Lexer;
pub(crate) use self::parse::Parser;
pub(crate) use self::probe::Probe;
use crate::{Error, ErrorKind, Result};

/// The longest filter, in bytes.
pub const MAX_FILTER_BYTES: usize = 1 << 20;
/// The deepest nesting of parentheses and `NOT`.
pub const MAX_FILTER_DEPTH: usize = 100;

/// A condition on runs, such as `metrics.loss < 0.3 AND params.model = 'vit'`.
///
/// It is parsed from MLflow's syntax, with `OR`, `NOT`, parentheses, numeric parameters and
/// `min(…)`, `max(…)` and `last(…)` added. Blank text matches every run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Filter(Condition);

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Missing(Field),
    Test(Field, Test),
}

/// What a value must be. A missing value fails every test, negated ones too.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Test {
    Compare(Comparison, Datum<'static>),
    In { list: Vec<Datum<'static>>, negated: bool },
    Like { pattern: Vec<char>, ignores_case: bool, negated: bool },
}

impl Default for Filter {
    fn default() -> Self {
        Self(Condition::All(Vec::new()))
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().is_empty() {
            Ok(Self::default())
        } else {
            Parser::whole(text, Parser::any).map(Self)
        }
    }
}

impl Filter {
    /// The fields that it looks at, in order, with repeats.
    pub fn fields(&self) -> Vec<&Field> {
        let (mut fields, mut unseen) = (Vec::new(), vec![&self.0]);
        while let Some(condition) = unseen.pop() {
            match condition {
                Condition::All(parts) | Condition::Any(parts) => unseen.extend(parts.iter().rev()),
                Condition::Not(inner) => unseen.push(inner),
                Condition::Missing(field) | Condition::Test(field, _) => fields.push(field),
            }
        }
        fields
    }

    /// The filter as a gate's rules. It may only compare metrics with numbers, joined by `AND`.
    pub fn to_rules(&self) -> Result<Vec<Rule>> {
        let refuse = || {
            let message = "a rule compares a metric with a number, as in metrics.accuracy >= 0.9";
            Error::new(ErrorKind::InvalidFilter, message)
        };
        let (mut rules, mut unseen) = (Vec::new(), vec![&self.0]);
        while let Some(condition) = unseen.pop() {
            match condition {
                Condition::All(parts) if !parts.is_empty() => unseen.extend(parts.iter().rev()),
                Condition::Any(parts) if parts.len() == 1 => unseen.extend(parts),
                Condition::Test(Field(Kind::Metric(name, which)), Test::Compare(how, literal)) => {
                    let threshold = literal.as_f64().ok_or_else(refuse)?;
                    rules.push(Rule::new(name, *which, *how, threshold)?);
                }
                _ => return Err(refuse()),
            }
        }
        Ok(rules)
    }

    pub(crate) fn matches(&self, run: &Subject<'_>) -> bool {
        self.0.holds(run)
    }
}

impl Condition {
    fn holds(&self, run: &Subject<'_>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds(run)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(run)),
            Self::Not(inner) => !inner.holds(run),
            Self::Missing(field) => field.value(run).is_none(),
            Self::Test(field, test) => field.value(run).is_some_and(|value| test.passes(&value)),
        }
    }
}

impl Test {
    fn passes(&self, value: &Datum<'_>) -> bool {
        match self {
            Self::Compare(comparison, literal) => holds(*comparison, value.compare(literal)),
            Self::In { list, negated } => {
                list.iter().any(|literal| holds(Comparison::Equal, value.compare(literal)))
                    != *negated
            }
            Self::Like { pattern, ignores_case, negated } => {
                let text = value.text();
                let text = if *ignores_case { text.to_lowercase().into() } else { text };
                is_like(&text.chars().collect::<Vec<_>>(), pattern) != *negated
            }
        }
    }
}

/// What cannot be ordered, as NaN cannot, is merely unequal.
fn holds(comparison: Comparison, order: Option<Ordering>) -> bool {
    order.map_or(comparison == Comparison::NotEqual, |order| comparison.admits(order))
}

/// Whether `text` fits `pattern` as in a filter's `LIKE`, with `%` and `_` for wildcards.
pub fn fits_pattern(text: &str, pattern: &str) -> bool {
    is_like(&text.chars().collect::<Vec<_>>(), &pattern.chars().collect::<Vec<_>>())
}

/// SQL's `LIKE`. Only the last `%` is ever retried, so no pattern takes exponential time.
fn is_like(text: &[char], pattern: &[char]) -> bool {
    let (mut in_text, mut in_pattern, mut retry) = (0, 0, None);
    while in_text < text.len() {
        match (pattern.get(in_pattern), retry) {
            (Some('%'), _) => {
                in_pattern += 1;
                retry = Some((in_text + 1, in_pattern));
            }
            (Some(wanted), _) if *wanted == '_' || *wanted == text[in_text] => {
                (in_text, in_pattern) = (in_text + 1, in_pattern + 1);
            }
            (_, Some(from)) => {
                (in_text, in_pattern) = from;
                retry = Some((in_text + 1, in_pattern));
            }
            (_, None) => return false,
        }
    }
    pattern[in_pattern..].iter().all(|rest| *rest == '%')
}
