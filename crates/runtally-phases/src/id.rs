use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use schemars::JsonSchema;
use serde::Serialize;

use crate::{Error, ErrorKind, Result};

const ID_TIME: &str = "%Y-%m-%dT%H-%M-%SZ";

/// The way that a prompt takes to the model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
pub enum Phase {
    /// Directly.
    A,
    /// Through a backend.
    B,
    /// From an app, through the backend.
    C,
}

impl Phase {
    /// All three, in order.
    pub const ALL: [Self; 3] = [Self::A, Self::B, Self::C];

    /// The phase that a folder such as `phase-A` is for.
    pub(crate) fn of_folder(name: &str) -> Option<Self> {
        name.parse().ok().filter(|_| name.trim().len() > 1)
    }
}

/// Reads `A`, `a`, `phase-A`, `Phase A` and the like.
impl FromStr for Phase {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_lowercase();
        match lower
            .strip_prefix("phase")
            .map_or(&*lower, |it| it.trim_start_matches(['-', '_', ' ']))
        {
            "a" => Ok(Self::A),
            "b" => Ok(Self::B),
            "c" => Ok(Self::C),
            _ => Err(Error::new(ErrorKind::InvalidInput, "a phase is A, B or C")),
        }
    }
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// A run's id: its time in UTC and a random suffix, such as `2026-01-12T14-22-31Z_a8f3`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
pub struct RunId(
    #[schemars(regex(pattern = r"^\d{4}-\d\d-\d\dT\d\d-\d\d-\d\dZ_[0-9A-Za-z_-]+$"))] String,
);

impl RunId {
    /// With 96 random bits, so that no two hosts ever draw the same.
    pub(crate) fn new(time: Timestamp) -> Result<Self> {
        let mut bits = [0; 16];
        getrandom::fill(&mut bits[4..]).map_err(|error| {
            Error::new(ErrorKind::Io, format!("the system gave no randomness: {error}"))
        })?;
        Ok(Self(format!("{}_{:024x}", time.strftime(ID_TIME), u128::from_be_bytes(bits))))
    }

    /// The id as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The day that it starts with, as `2026-01-12`.
    pub(crate) fn date(&self) -> &str {
        self.0.split_once('T').map_or("", |(date, _)| date)
    }

    pub(crate) fn time(&self) -> Option<Timestamp> {
        parse_time(self.0.split_once('_')?.0)
    }
}

impl FromStr for RunId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_suffix = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        let is_valid = text.split_once('_').is_some_and(|(time, suffix)| {
            let is_time = time.len() == 20 && DateTime::strptime(ID_TIME, time).is_ok();
            is_time && !suffix.is_empty() && suffix.chars().all(is_suffix)
        });
        let form = "a run id has the form 2026-01-12T14-22-31Z_a8f3";
        is_valid.then(|| Self(text.into())).ok_or_else(|| Error::new(ErrorKind::InvalidInput, form))
    }
}

impl fmt::Display for RunId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Reads RFC 3339, or the time of a run id. Without an offset it is UTC, as the field's name says.
pub(crate) fn parse_time(text: &str) -> Option<Timestamp> {
    let civil = || DateTime::strptime(ID_TIME, text).or_else(|_| text.parse()).ok();
    let time: Timestamp = text.parse().ok().or_else(|| Offset::UTC.to_timestamp(civil()?).ok())?;
    (Offset::UTC.to_datetime(time).year() >= 1970).then_some(time)
}
