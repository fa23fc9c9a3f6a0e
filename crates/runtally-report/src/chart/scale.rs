use runtally_store::Timestamp;

/// Maps values to shares of an axis, from 0 to 1.
#[derive(Debug, Clone, Copy, serde::Serialize)]
pub(crate) struct Scale {
    /// Both ends are logarithms on a logarithmic scale.
    low: f64,
    high: f64,
    is_log: bool,
    #[serde(skip)]
    is_empty: bool,
}

impl Scale {
    /// The least scale that holds all of `values` that it can show.
    pub(super) fn new(values: impl Iterator<Item = f64>, is_log: bool) -> Self {
        let shown = values
            .map(|value| if is_log { value.log10() } else { value })
            .filter(|value| value.is_finite());
        let (low, high) = shown
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        if low > high {
            return Self { low: 0.0, high: 1.0, is_log, is_empty: true };
        }
        let margin = if low < high {
            0.0
        } else if low == 0.0 || is_log {
            1.0
        } else {
            low.abs() / 10.0
        };
        Self {
            low: (low - margin).max(f64::MIN),
            high: (high + margin).min(f64::MAX),
            is_log,
            is_empty: false,
        }
    }

    pub(super) fn padded(self) -> Self {
        let margin = self.half_span() / 16.0;
        Self {
            low: (self.low - margin).max(f64::MIN),
            high: (self.high + margin).min(f64::MAX),
            ..self
        }
    }

    /// Halved first, so that the span of two huge values is finite.
    fn half_span(&self) -> f64 {
        self.high / 2.0 - self.low / 2.0
    }

    pub(super) fn share(&self, value: f64) -> Option<f64> {
        let value = if self.is_log { value.log10() } else { value };
        Some((value / 2.0 - self.low / 2.0) / self.half_span()).filter(|share| share.is_finite())
    }

    /// At most about `count` round values, each as its share and its label.
    pub(super) fn ticks(&self, count: usize) -> Vec<(f64, String)> {
        let values: Vec<f64> = if self.is_empty {
            Vec::new()
        } else if !self.is_log {
            self.values(count)
        } else if self.half_span() < 0.5 {
            Self {
                low: 10_f64.powf(self.low),
                high: 10_f64.powf(self.high),
                is_log: false,
                ..*self
            }
            .values(count)
        } else {
            let leading: &[f64] =
                if self.half_span() * 6.0 <= count as f64 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let step = round_step(self.half_span() * 2.0 / count.max(1) as f64).max(1.0);
            let decades = multiples(self.low - step, self.high, step).into_iter();
            decades
                .flat_map(|decade| leading.iter().map(move |digit| digit * 10_f64.powf(decade)))
                .collect()
        };
        self.labelled(values, label)
    }

    fn values(&self, count: usize) -> Vec<f64> {
        multiples(self.low, self.high, round_step(self.half_span() / count.max(1) as f64 * 2.0))
    }

    /// Like [`ticks`](Self::ticks), for seconds since 1970.
    pub(super) fn time_ticks(&self, count: usize) -> Vec<(f64, String)> {
        const DAY: f64 = 86_400.0;
        let least = self.half_span() * 2.0 / count.max(1) as f64;
        let usual = [60.0, 300.0, 900.0, 3600.0, 10_800.0, 21_600.0, DAY]
            .into_iter()
            .find(|step| *step >= least);
        let step = if least <= 20.0 {
            round_step(least)
        } else {
            usual.unwrap_or_else(|| DAY * round_step(least / DAY))
        };
        let shown = match step {
            ..1.0 => 11..23,
            ..60.0 => 11..19,
            ..DAY => 5..16,
            _ => 0..10,
        };
        self.labelled(multiples(self.low, self.high, step), |seconds| {
            let time = std::time::Duration::try_from_secs_f64(seconds + 0.0005).unwrap_or_default();
            Timestamp::EPOCH.saturating_add(time).to_string()[shown.clone()].replace('T', " ")
        })
    }

    fn labelled(&self, values: Vec<f64>, label: impl Fn(f64) -> String) -> Vec<(f64, String)> {
        let inside = |share: &f64| (-1e-9..=1.0 + 1e-9).contains(share);
        values
            .into_iter()
            .filter_map(|value| Some((self.share(value).filter(inside)?, label(value))))
            .collect()
    }
}

/// The least of 1, 2 or 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10_f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|step| *step >= least)
        .unwrap_or(10.0 * power)
}

fn multiples(low: f64, high: f64, step: f64) -> Vec<f64> {
    let first = (low / step).ceil();
    let mut all: Vec<_> = (0..50)
        .map(|n| (first + f64::from(n)) * step + 0.0)
        .take_while(|value| *value <= high)
        .collect();
    all.dedup();
    all
}

fn label(value: f64) -> String {
    // Twelve digits drop the noise of the multiplication and keep close ticks apart.
    let round: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    if round == 0.0 || (1e-3..1e7).contains(&round.abs()) {
        round.to_string()
    } else {
        format!("{round:e}")
    }
}
