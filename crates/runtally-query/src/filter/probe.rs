//! Where in the index to look for the runs that a filter may match.
//!
//! A probe may find too many runs, since each is judged afterwards. It must never find too few.

use std::ops::RangeInclusive;

use runtally_canon::Value;
use runtally_track::{Comparison, Facet, RunId, SortKey};

use super::field::{Attribute, Kind};
use super::runs::RUN_NAME_TAG;
use super::{Condition, Datum, Field, Filter, Test};

type Ranges = Vec<RangeInclusive<SortKey>>;

/// Every run that meets one condition is among `runs`, or has an entry in one of `ranges`.
#[derive(Debug, Default)]
pub(crate) struct Probe {
    pub(crate) ranges: Vec<(Facet, Ranges)>,
    pub(crate) runs: Vec<RunId>,
}

impl Probe {
    fn within(facet: Facet, ranges: Ranges) -> Self {
        Self { ranges: vec![(facet, ranges)], runs: Vec::new() }
    }

    fn or(mut self, other: Self) -> Self {
        self.ranges.extend(other.ranges);
        self.runs.extend(other.runs);
        self
    }
}

impl Filter {
    /// Each of these finds every run that matches.
    pub(crate) fn probes(&self) -> Vec<Probe> {
        self.0.probes()
    }
}

impl Condition {
    fn probes(&self) -> Vec<Probe> {
        match self {
            Self::All(parts) => parts.iter().flat_map(Self::probes).collect(),
            Self::Any(parts) if parts.len() == 1 => parts[0].probes(),
            Self::Any(parts) => {
                let mut each = parts.iter().map(|part| part.probes().into_iter().next());
                each.try_fold(Probe::default(), |all, probe| Some(all.or(probe?)))
                    .into_iter()
                    .collect()
            }
            Self::Test(field, test) => test.probe(field).into_iter().collect(),
            Self::Not(_) | Self::Missing(_) => Vec::new(),
        }
    }
}

impl Test {
    fn probe(&self, field: &Field) -> Option<Probe> {
        let ranges = match &field.0 {
            Kind::Attribute(Attribute::Id) => {
                let runs = self.texts()?.into_iter().filter_map(|id| id.parse().ok());
                return Some(Probe { runs: runs.collect(), ..Probe::default() });
            }
            Kind::Tag(key) if key == RUN_NAME_TAG => {
                let tagged = Probe::within(Facet::Tag(key.clone()), self.value_ranges()?);
                return Some(tagged.or(Probe::within(Facet::Name, self.text_ranges()?)));
            }
            Kind::Attribute(Attribute::Name | Attribute::Project | Attribute::Status) => {
                self.text_ranges()
            }
            _ => self.value_ranges(),
        };
        Some(Probe::within(field.facet()?, ranges?))
    }

    /// The literals, if it asks for one of them.
    fn alternatives(&self) -> Option<&[Datum<'static>]> {
        match self {
            Self::Compare(Comparison::Equal, literal) => Some(std::slice::from_ref(literal)),
            Self::In { list, negated: false } => Some(list),
            _ => None,
        }
    }

    /// Like [`alternatives`](Self::alternatives), if all are text. Many texts equal one number.
    fn texts(&self) -> Option<Vec<&str>> {
        let texts = self.alternatives()?.iter().map(|literal| match literal {
            Datum::Text(text) => Some(text.as_ref()),
            _ => None,
        });
        texts.collect()
    }

    /// For a field whose values are all text.
    fn text_ranges(&self) -> Option<Ranges> {
        if let Self::Like { pattern, ignores_case: false, negated: false } = self {
            let prefix: String = pattern.iter().take_while(|it| !['%', '_'].contains(it)).collect();
            return (!prefix.is_empty()).then(|| vec![SortKey::starting_with(&prefix)]);
        }
        Some(self.texts()?.into_iter().map(|text| only(SortKey::text(text))).collect())
    }

    /// For a field whose values are keyed by [`SortKey::of`].
    fn value_ranges(&self) -> Option<Ranges> {
        if let Some(literals) = self.alternatives() {
            return literals.iter().map(equal_to).collect();
        }
        let Self::Compare(comparison, literal) = self else { return None };
        let bound = SortKey::number(literal.as_f64().filter(|bound| bound.is_finite())?);
        let finite = match comparison {
            Comparison::Less | Comparison::AtMost => SortKey::number(f64::MIN)..=bound,
            Comparison::Greater | Comparison::AtLeast => bound..=SortKey::number(f64::MAX),
            Comparison::Equal | Comparison::NotEqual => return None,
        };
        Some(vec![finite, only(SortKey::NOT_FINITE)])
    }
}

fn equal_to(literal: &Datum<'_>) -> Option<RangeInclusive<SortKey>> {
    let text = literal.text();
    // A boolean equals its name in any case, and all of those spellings lie between these two.
    if let Some(name) = ["true", "false"].into_iter().find(|name| text.eq_ignore_ascii_case(name)) {
        return Some(SortKey::text(&name.to_uppercase())..=SortKey::text(name));
    }
    literal
        .as_f64()
        .map(SortKey::number)
        .or_else(|| SortKey::of(&Value::from(text.as_ref())))
        .map(only)
}

fn only(key: SortKey) -> RangeInclusive<SortKey> {
    key.clone()..=key
}
