use std::str::FromStr;

use crate::{Error, Result};

/// The debiased moving average that TensorBoard shows.
///
/// ```
/// let mut values = [2.0, f64::NAN, 5.0];
/// runtally_query::Smoothing::new(0.5)?.apply(&mut values);
/// assert_eq!([values[0], values[2]], [2.0, 4.0]);
/// # Ok::<(), runtally_query::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Smoothing(f64);

impl Smoothing {
    /// Gives the past this weight, from 0, which changes nothing, up to but not including 1.
    pub fn new(weight: f64) -> Result<Self> {
        (0.0..1.0).contains(&weight).then_some(Self(weight)).ok_or_else(invalid)
    }

    /// Whether it changes anything.
    pub(crate) fn is_active(self) -> bool {
        self.0 > 0.0
    }

    /// Smooths `values` in place. Those that are not finite stay, and do not count.
    pub fn apply(self, values: &mut [f64]) {
        if !self.is_active() {
            return;
        }
        let (mut average, mut bias) = (0.0, 1.0);
        for value in values.iter_mut().filter(|value| value.is_finite()) {
            average = self.0 * average + (1.0 - self.0) * *value;
            // Left to shrink into subnormal numbers, the bias would slow every later point down.
            bias = if bias < f64::EPSILON * f64::EPSILON { 0.0 } else { bias * self.0 };
            *value = average / (1.0 - bias);
        }
    }
}

impl FromStr for Smoothing {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(text.parse().map_err(|_| invalid())?)
    }
}

fn invalid() -> Error {
    Error::invalid("a smoothing weight is at least 0 and below 1")
}
