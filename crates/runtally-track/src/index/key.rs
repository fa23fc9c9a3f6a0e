//! The parts of an entry's key.

use std::ops::RangeInclusive;

use runtally_canon::Value;
use runtally_store::{Key, KeyPart, KeyReader, Timestamp};
use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::{Error, Reduction, Result, RunId, Tracker};

/// The longest path of a parameter or a tag that is indexed.
pub(super) const MAX_PATH_BYTES: usize = 256;
const MAX_TEXT_CHARS: usize = 48;
/// From here on, several integers round to one float.
const LEAST_INEXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
const SIGN: u64 = 1 << 63;

/// Something about a run that is indexed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Facet {
    /// A parameter, as [`RunInfo::param`](crate::RunInfo::param) finds it, by [`SortKey::of`].
    Param(String),
    /// A tag, likewise.
    Tag(String),
    /// A figure of a metric's first series.
    Metric(String, Reduction),
    /// The name, as text.
    Name,
    /// The name that it was created with, as text.
    GivenName,
    /// The project, as text.
    Project,
    /// The status, as text.
    Status,
    /// The time of creation.
    Created,
    /// The time of the start.
    Started,
    /// The time of the end.
    Ended,
}

/// The entries of one [`Facet`], or of something that only this crate looks up.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Section<'a>(pub(super) &'a str, pub(super) &'a str);

/// A facet with one value, as a server is asked for it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Having(pub(super) String, pub(super) String, pub(super) Class);

impl Having {
    pub(super) fn of(facet: &Facet, value: &SortKey) -> Self {
        let Section(kind, name) = facet.section();
        Self(kind.into(), name.into(), value.0.clone())
    }
}

impl<'a> Section<'a> {
    /// Runs whose metrics have no entries: open, very wide or damaged ones.
    pub(super) const WITHOUT_ROLLUP: Self = Self("untallied", "");
    /// Runs that may lack any entry.
    pub(super) const UNINDEXED: Self = Self("unindexed", "");

    /// Runs whose last segment is an open addendum.
    pub(crate) const ADDENDA: Self = Self("addenda", "");

    /// The run that a segment belongs to.
    pub(crate) fn segment(id: &'a str) -> Self {
        Self("segment", id)
    }

    /// The forks of a run.
    pub(crate) fn forks_of(id: &'a RunId) -> Self {
        Self("fork", id.as_str())
    }

    pub(super) fn param(path: &'a str) -> Self {
        Self("param", path)
    }

    pub(super) fn tag(path: &'a str) -> Self {
        Self("tag", path)
    }

    pub(super) fn metric(name: &'a str, reduction: Reduction) -> Self {
        match reduction {
            Reduction::Value => Self("value", name),
            Reduction::Last => Self("last", name),
            Reduction::Min => Self("min", name),
            Reduction::Max => Self("max", name),
        }
    }
}

impl Facet {
    pub(super) fn section(&self) -> Section<'_> {
        match self {
            Self::Param(path) => Section::param(path),
            Self::Tag(path) => Section::tag(path),
            Self::Metric(name, reduction) => Section::metric(name, *reduction),
            Self::Name => Section("name", ""),
            Self::GivenName => Section("given", ""),
            Self::Project => Section("project", ""),
            Self::Status => Section("status", ""),
            Self::Created => Section("created", ""),
            Self::Started => Section("started", ""),
            Self::Ended => Section("ended", ""),
        }
    }

    /// Whether the index has it, which it does not for a very long key.
    pub fn is_indexed(&self) -> bool {
        match self {
            Self::Param(path) | Self::Tag(path) => path.len() <= MAX_PATH_BYTES,
            Self::Metric(name, _) => name.len() <= crate::Series::MAX_NAME_BYTES,
            _ => true,
        }
    }
}

/// A value as the index orders it: finite numbers, then text, then all other numbers as one.
///
/// It keeps a number as a float, and the first 48 characters of a text. So a lesser key means a
/// lesser value, but equal keys mean equal values only if the key [is exact](Self::is_exact).
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct SortKey(pub(super) Class);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Class {
    /// A float's bits, changed so that they sort as it does.
    Number(u64),
    Text(String),
    NotFinite,
}

impl SortKey {
    /// The key of NaN and the infinities.
    pub const NOT_FINITE: Self = Self(Class::NotFinite);
    /// For entries that have no value.
    pub(super) const NONE: Self = Self::NOT_FINITE;

    /// The key of a number.
    pub fn number(number: f64) -> Self {
        // Adding zero makes both zeros one.
        match (number + 0.0).to_bits() {
            _ if !number.is_finite() => Self::NOT_FINITE,
            bits if bits & SIGN == 0 => Self(Class::Number(bits | SIGN)),
            bits => Self(Class::Number(!bits)),
        }
    }

    /// The key of a text, whatever it spells.
    pub fn text(text: &str) -> Self {
        Self(Class::Text(text.chars().take(MAX_TEXT_CHARS).collect()))
    }

    /// The keys of all the texts that start with `prefix`.
    pub fn starting_with(prefix: &str) -> RangeInclusive<Self> {
        let greatest = prefix.chars().chain(std::iter::repeat(char::MAX)).take(MAX_TEXT_CHARS);
        Self::text(prefix)..=Self(Class::Text(greatest.collect()))
    }

    /// The key of a time, which is its milliseconds.
    pub fn time(time: Timestamp) -> Self {
        Self::number(time.as_millis() as f64)
    }

    /// The key of a parameter or a tag. Text that spells a number is that number, null has no key,
    /// and anything else is the text that it displays as.
    pub fn of(value: &Value) -> Option<Self> {
        Some(match value {
            Value::Null => return None,
            Value::Integer(integer) => Self::number(*integer as f64),
            Value::Float(float) => Self::number(*float),
            Value::Text(text) => text.parse().map_or_else(|_| Self::text(text), Self::number),
            other => Self::text(&other.to_string()),
        })
    }

    /// Whether all the values that have this key sort alike.
    pub fn is_exact(&self) -> bool {
        match &self.0 {
            Class::Number(_) => {
                (Self::number(-LEAST_INEXACT) < *self) && (*self < Self::number(LEAST_INEXACT))
            }
            Class::Text(text) => text.chars().count() < MAX_TEXT_CHARS,
            Class::NotFinite => true,
        }
    }

    pub(super) fn class_name(&self) -> &'static str {
        match self.0 {
            Class::Number(_) => CLASS_NAMES[0],
            Class::Text(_) => CLASS_NAMES[1],
            Class::NotFinite => CLASS_NAMES[2],
        }
    }

    fn read(parts: &mut KeyReader<'_>) -> Result<Self> {
        let name = parts.text()?;
        Ok(Self(match CLASS_NAMES.iter().position(|known| *known == name) {
            Some(0) => Class::Number(parts.number()?),
            Some(1) => Class::Text(parts.text()?),
            Some(_) => Class::NotFinite,
            None => return Err(Error::corrupt("an entry of the index of runs is damaged")),
        }))
    }
}

/// In the order of [`Class`].
pub(super) const CLASS_NAMES: [&str; 3] = ["n", "t", "x"];

impl KeyPart for SortKey {
    fn append_to(&self, key: &mut Vec<u8>) {
        self.class_name().append_to(key);
        match &self.0 {
            Class::Number(bits) => bits.append_to(key),
            Class::Text(text) => text.as_str().append_to(key),
            Class::NotFinite => {}
        }
    }
}

impl Tracker {
    pub(super) fn section_key(&self, Section(kind, name): Section<'_>) -> Key {
        self.table(Table::Index).with(kind).with(name)
    }

    pub(super) fn entry_key(&self, section: Section<'_>, value: &SortKey, run: &RunId) -> Key {
        self.section_key(section).with(value).with(run.as_str())
    }
}

/// What follows the section in an entry's key.
pub(super) fn read_entry(mut parts: KeyReader<'_>) -> Result<(SortKey, RunId)> {
    Ok((SortKey::read(&mut parts)?, RunId(parts.text()?)))
}
