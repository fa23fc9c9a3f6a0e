use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result};

const DOLLARS: &str = "nanousd";
const DOLLAR_DIGITS: usize = 9;

/// A whole number of some [`Unit`], from 0 to 2^63 - 1.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(with = "u64"))]
#[serde(try_from = "u64", into = "u64")]
pub struct Amount(i64);

impl Amount {
    /// Nothing, which is a valid hold and a valid cost.
    pub const ZERO: Self = Self(0);
    /// The largest amount.
    pub const MAX: Self = Self(i64::MAX);

    /// The number.
    pub fn get(self) -> u64 {
        self.0.unsigned_abs()
    }

    /// The sum, unless it is too large.
    pub fn checked_add(self, other: Self) -> Result<Self> {
        self.0.checked_add(other.0).map(Self).ok_or_else(too_large)
    }

    /// The sum, or [`MAX`](Self::MAX).
    #[must_use]
    pub fn saturating_add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    pub(crate) fn at_least_zero(count: i64) -> Self {
        Self(count.max(0))
    }

    pub(crate) fn checked_sub(self, other: Self) -> Option<Self> {
        (self >= other).then(|| Self(self.0 - other.0))
    }

    /// How much greater this is than `other`, which may be less than nothing.
    pub(crate) fn excess_over(self, other: Self) -> i64 {
        self.0 - other.0
    }
}

fn too_large() -> Error {
    Error::new(
        ErrorKind::InvalidAmount,
        format!("an amount or a sum cannot pass {} of its unit", i64::MAX),
    )
}

impl From<u32> for Amount {
    fn from(count: u32) -> Self {
        Self(count.into())
    }
}

impl TryFrom<u64> for Amount {
    type Error = Error;

    fn try_from(count: u64) -> Result<Self> {
        count.try_into().map(Self).map_err(|_| too_large())
    }
}

impl From<Amount> for u64 {
    fn from(amount: Amount) -> Self {
        amount.get()
    }
}

impl From<Amount> for i64 {
    fn from(amount: Amount) -> Self {
        amount.0
    }
}

/// What amounts count: `sats`, `nanousd`, or any other word. Units never mix.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(with = "String"))]
pub struct Unit(String);

impl Unit {
    /// Satoshis, the contract's unit.
    pub fn sats() -> Self {
        Self("sats".into())
    }

    /// Billionths of a US dollar, which are typed and shown as dollars.
    pub fn dollars() -> Self {
        Self(DOLLARS.into())
    }

    /// The word, as budget keys such as `spent_nanousd` carry it.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Reads an amount as people type it, digit by digit: `2.50` for dollars, else a whole number.
    pub fn parse(&self, text: &str) -> Result<Amount> {
        let (number, decimals, form) = match self.as_str() {
            DOLLARS => (
                text.strip_prefix('$').unwrap_or(text),
                DOLLAR_DIGITS,
                "dollars such as 2.50, with at most 9 decimals",
            ),
            _ => (text, 0, "a whole number from 0 up, or for dollars use the unit usd"),
        };
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let is_number = number.len() > usize::from(number.contains('.'))
            && whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit());
        let fraction = fraction.trim_end_matches('0');
        if !is_number || fraction.len() > decimals {
            return Err(Error::new(
                ErrorKind::InvalidAmount,
                format!("\"{text:.40}\" is not an amount; write {form}"),
            ));
        }
        format!("0{whole}{fraction:0<decimals$}").parse().map(Amount).map_err(|_| too_large())
    }

    /// Writes an amount exactly, as `$2.50` or `40 sats`.
    pub fn format(&self, amount: impl Into<i64>) -> String {
        let amount = amount.into();
        if self.as_str() != DOLLARS {
            return format!("{amount} {self}");
        }
        let digits = format!("{:0width$}", amount.unsigned_abs(), width = DOLLAR_DIGITS + 1);
        let (whole, fraction) = digits.split_at(digits.len() - DOLLAR_DIGITS);
        format!(
            "{}${whole}.{:0<2}",
            if amount < 0 { "-" } else { "" },
            fraction.trim_end_matches('0')
        )
    }
}

/// Reads a word of letters, digits and underscores. `usd` means [`Unit::dollars`].
impl FromStr for Unit {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        let word = word.to_ascii_lowercase();
        if !(1..=32).contains(&word.len())
            || !word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        {
            return Err(Error::invalid("a unit is one word, such as usd, sats or tokens"));
        }
        Ok(if word == "usd" { Self::dollars() } else { Self(word) })
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
