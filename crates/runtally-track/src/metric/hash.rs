//! The hash of one metric record.

use runtally_canon::cbor::{self, Head};
use runtally_canon::{Digest, Template, Value};
use serde::{Deserialize, Serialize};

use crate::model::id::RunName;
use crate::{Error, Result, Series};

/// The key `metric_value` as CBOR text.
const VALUE_KEY: &[u8] = b"\x6cmetric_value";
const FLOAT_BYTES: usize = 9;
/// What follows the step in a record.
const AFTER_STEP_BYTES: usize = VALUE_KEY.len() + FLOAT_BYTES;

/// The contract's `MetricRecord`, as it is hashed.
#[derive(Serialize)]
struct Preimage<'a> {
    tenant_id: &'a str,
    run_id: &'a str,
    metric_name: &'a str,
    metric_step: u64,
    metric_value: f64,
    aggregation: &'a str,
    quantile_p: Option<f64>,
    window_id: Option<&'a str>,
}

/// One metric record by itself, without its run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MetricRecord {
    series: Series,
    pub(crate) step: u64,
    /// As a [`Value`], so that NaN equals itself.
    value: Value,
    window_id: Option<String>,
}

impl MetricRecord {
    #[cfg(feature = "bundle")]
    pub(super) fn new(series: &Series, point: &crate::Point) -> Self {
        let window_id = point.window().map(String::from);
        Self {
            series: series.clone(),
            step: point.step,
            value: Value::Float(point.value),
            window_id,
        }
    }

    pub(crate) fn hash(&self, run: &RunName) -> Result<Digest> {
        let value = self.value.as_f64().ok_or_else(|| Error::corrupt("a record has no number"))?;
        Ok(RecordHasher::new(run, &self.series, self.window_id.as_deref())?.hash(self.step, value))
    }
}

/// Hashes the records of one series and window. They differ only in their last two entries, the
/// step and the value, so the work on everything before is done once.
pub(crate) struct RecordHasher {
    before_step: Vec<u8>,
    /// Fits the steps that take as many bytes as the last one did.
    template: Option<Template>,
}

impl RecordHasher {
    pub(crate) fn new(run: &RunName, series: &Series, window_id: Option<&str>) -> Result<Self> {
        let mut record = cbor::encode(&Preimage {
            tenant_id: run.tenant.as_str(),
            run_id: run.id.as_str(),
            metric_name: series.name(),
            metric_step: 0,
            metric_value: 0.0,
            aggregation: series.aggregation().label(),
            quantile_p: series.aggregation().quantile(),
            window_id,
        })?;
        record.truncate(record.len() - Head::unsigned(0).as_bytes().len() - AFTER_STEP_BYTES);
        Ok(Self { before_step: record, template: None })
    }

    #[inline]
    pub(crate) fn hash(&mut self, step: u64, value: f64) -> Digest {
        let (step, value) = (Head::unsigned(step), Head::float(value));
        let (step, value) = (step.as_bytes(), value.as_bytes());
        let varying = step.len() + AFTER_STEP_BYTES;
        match &mut self.template {
            Some(template) if template.ending().len() == varying => {
                let ending = template.ending_mut();
                // Too short to be worth a call to `memcpy`.
                ending.iter_mut().zip(step).for_each(|(to, from)| *to = *from);
                ending[varying - FLOAT_BYTES..].copy_from_slice(value);
                template.digest()
            }
            unfit => {
                let record = [&self.before_step, step, VALUE_KEY, value].concat();
                unfit.insert(Template::new(&record, varying)).digest()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_of_every_width_hash_as_the_whole_record_does() {
        let run = RunName { tenant: "default".into(), id: "a".parse().unwrap() };
        for name in (1..=64).map(|len| "m".repeat(len)) {
            let mut hasher = RecordHasher::new(&run, &Series::new(&name).unwrap(), None).unwrap();
            for step in [0, 23, 24, 255, 256, 999, 1 << 16, 1 << 31, 1 << 32, u64::MAX, 5] {
                let record = Preimage {
                    tenant_id: run.tenant.as_str(),
                    run_id: "a",
                    metric_name: &name,
                    metric_step: step,
                    metric_value: step as f64,
                    aggregation: "raw",
                    quantile_p: None,
                    window_id: None,
                };
                assert_eq!(hasher.hash(step, step as f64), Digest::of(&record).unwrap());
            }
        }
    }
}
