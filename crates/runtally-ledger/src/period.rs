//! The spans of time that a limit can be for.

use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

const MILLIS_A_DAY: i64 = 86_400_000;

/// What a limit is for. All but the total begin anew by themselves, in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Period {
    /// All time.
    Total,
    /// A day.
    Day,
    /// A week from Monday.
    Week,
    /// A month of the calendar.
    Month,
}

impl Period {
    pub(crate) const ALL: [Self; 4] = [Self::Total, Self::Day, Self::Week, Self::Month];

    /// The word for its limit, as in "its daily limit".
    pub fn adjective(self) -> &'static str {
        match self {
            Self::Total => "total",
            Self::Day => "daily",
            Self::Week => "weekly",
            Self::Month => "monthly",
        }
    }

    /// The days of the one that has `day`; none for the total.
    pub(crate) fn days(self, day: Day) -> impl Iterator<Item = Day> {
        let days = match self {
            Self::Total => 0..0,
            Self::Day => day.0..day.0 + 1,
            Self::Week => {
                // Day 0 was a Thursday.
                let monday = day.0 - (day.0 + 3).rem_euclid(7);
                monday..monday + 7
            }
            Self::Month => {
                let date = jiff::tz::Offset::UTC.to_datetime(day.moment()).date();
                let first = day.0 - i64::from(date.day() - 1);
                first..first + i64::from(date.days_in_month())
            }
        };
        days.map(Day)
    }
}

/// A UTC day, counted from 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Day(i64);

impl Day {
    pub(crate) fn of(time: Timestamp) -> Self {
        Self(time.as_millis().div_euclid(MILLIS_A_DAY))
    }

    pub(crate) fn start(self) -> Timestamp {
        Timestamp::from_millis(self.0 * MILLIS_A_DAY).unwrap_or(Timestamp::MAX)
    }

    fn moment(self) -> jiff::Timestamp {
        jiff::Timestamp::from_millisecond(self.start().as_millis()).unwrap_or_default()
    }
}
