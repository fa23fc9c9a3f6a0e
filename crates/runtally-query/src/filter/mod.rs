//! The filter language.

mod build;
mod datum;
mod field;
mod lexer;
mod parse;
#[cfg(feature = "runs")]
mod probe;
#[cfg(feature = "runs")]
mod runs;

use std::cmp::Ordering;
use std::str::FromStr;

use runtally_canon::{Comparison, Value};
use serde::{Deserialize, Serialize};

pub(crate) use self::datum::Datum;
pub use self::field::{Field, Path};
pub use self::lexer::Lexer;
pub(crate) use self::parse::Parser;
#[cfg(feature = "runs")]
pub(crate) use self::{probe::Probe, runs::Subject};
use crate::{Error, Result};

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

/// Something of your own that a [`Filter`] can test.
pub trait Record {
    /// Its value at `path`, if it has one.
    fn get(&self, path: Path<'_>) -> Option<Value>;
}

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

    /// Whether `record` meets it.
    pub fn matches(&self, record: &impl Record) -> bool {
        self.0.holds(&|field| Some(Datum::of(&record.get(field.path())?)?.into_owned()))
    }
}

impl Condition {
    fn holds<'a>(&self, value_of: &impl Fn(&Field) -> Option<Datum<'a>>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds(value_of)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(value_of)),
            Self::Not(inner) => !inner.holds(value_of),
            Self::Missing(field) => value_of(field).is_none(),
            Self::Test(field, test) => value_of(field).is_some_and(|value| test.passes(&value)),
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
