use runtally_canon::Value;

/// Scores an output against the right one, from 0 to 1.
pub trait Metric: std::fmt::Debug + Send + Sync {
    /// Its name, which is part of a job's hash. Change it when the scoring changes.
    fn name(&self) -> &str;

    /// The score.
    fn score(&self, expected: &Value, actual: &Value) -> f64;
}

/// 1 if the outputs are equal, where `2` equals `2.0`.
#[derive(Debug, Clone, Copy)]
pub struct ExactMatch;

/// The share of the right output's fields that are matched exactly.
#[derive(Debug, Clone, Copy)]
pub struct FieldMatch;

/// The F1 of the outputs' words, in any case and order.
#[derive(Debug, Clone, Copy)]
pub struct TokenF1;

fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Map(a), Value::Map(b)) => {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| is_same(a, b))
        }
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b))
        }
        (Value::Float(_), _) | (_, Value::Float(_)) => a.as_f64() == b.as_f64(),
        _ => a == b,
    }
}

impl Metric for ExactMatch {
    fn name(&self) -> &'static str {
        "exact_match"
    }

    fn score(&self, expected: &Value, actual: &Value) -> f64 {
        is_same(expected, actual).into()
    }
}

impl Metric for FieldMatch {
    fn name(&self) -> &'static str {
        "field_match"
    }

    fn score(&self, expected: &Value, actual: &Value) -> f64 {
        let Some(fields) = expected.as_map().filter(|fields| !fields.is_empty()) else {
            return ExactMatch.score(expected, actual);
        };
        let matched = fields
            .iter()
            .filter(|(key, right)| actual.get(key).is_some_and(|given| is_same(right, given)));
        matched.count() as f64 / fields.len() as f64
    }
}

fn words(value: &Value) -> Vec<String> {
    match value {
        Value::Map(map) => map.values().flat_map(words).collect(),
        Value::Array(items) => items.iter().flat_map(words).collect(),
        leaf => leaf
            .to_string()
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .map(str::to_lowercase)
            .collect(),
    }
}

impl Metric for TokenF1 {
    fn name(&self) -> &'static str {
        "token_f1"
    }

    fn score(&self, expected: &Value, actual: &Value) -> f64 {
        let (mut right, given) = (words(expected), words(actual));
        let total = right.len() + given.len();
        let shared = given
            .iter()
            .filter(|word| {
                right.iter().position(|own| own == *word).map(|at| right.swap_remove(at)).is_some()
            })
            .count();
        if total == 0 { 1.0 } else { 2.0 * shared as f64 / total as f64 }
    }
}
