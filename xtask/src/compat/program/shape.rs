//! The keys and types of a JSON value, without what differs from one run to the next.

use std::collections::BTreeSet;

use runtally::canon::Digest;
use serde_json::Value;

/// Keys that scripts branch on, so that their values are promised too.
const BRANCHED_ON: &str = "action aggregation applied artifact_class axis code event fails \
    failure_code failure_operator format incomplete is_new is_overrun kind mode new ok passed \
    reason_code regulated retry_class signature_checked signed standing state status trace_storage \
    unit valid verdict";

const NON_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// A fact such as `.runs[].name: string` for each place in what a command printed.
pub(super) fn of(stdout: &[u8]) -> BTreeSet<String> {
    let mut facts = BTreeSet::new();
    match serde_json::from_slice(stdout) {
        Ok(value) => describe(&value, "", &mut facts),
        Err(_) if stdout.is_empty() => facts.extend([".: nothing".into()]),
        Err(_) => facts.extend([".: not one JSON value".into()]),
    }
    facts
}

fn describe(value: &Value, path: &str, facts: &mut BTreeSet<String>) {
    let shown = if path.is_empty() { "." } else { path };
    let key = path.rsplit('.').next().unwrap_or_default();
    let is_branched_on = BRANCHED_ON.split(' ').any(|known| known == key);
    let kind = match value {
        Value::Object(entries) => {
            for (key, value) in entries {
                describe(value, &format!("{path}.{key}"), facts);
            }
            "object".into()
        }
        Value::Array(items) => {
            for item in items {
                describe(item, &format!("{shown}[]"), facts);
            }
            "array".into()
        }
        Value::Null => "null".into(),
        Value::Number(number) if number.is_f64() => "float".into(),
        Value::Number(_) => "integer".into(),
        Value::Bool(_) | Value::String(_) if is_branched_on => value.to_string(),
        Value::Bool(_) => "boolean".into(),
        Value::String(text) if NON_FINITE.contains(&text.as_str()) => value.to_string(),
        Value::String(text) if text.parse::<Digest>().is_ok() => "digest".into(),
        Value::String(text) if is_time(text) => "time".into(),
        Value::String(_) => "string".into(),
    };
    facts.insert(format!("{shown}: {kind}"));
}

/// Whether `text` has the form of RFC 3339, in UTC.
fn is_time(text: &str) -> bool {
    let form = text.replace(|character: char| character.is_ascii_digit(), "0");
    form.starts_with("0000-00-00T00:00:00") && form.ends_with('Z')
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    fn shape(value: &serde_json::Value) -> Vec<String> {
        super::of(value.to_string().as_bytes()).into_iter().collect()
    }

    #[test]
    fn every_element_of_an_array_counts() {
        let points = json!([{"value": 1.0}, {"value": 1}, {"value": "NaN"}, {"value": null}]);
        let expected = [
            ".: array",
            ".[].value: \"NaN\"",
            ".[].value: float",
            ".[].value: integer",
            ".[].value: null",
            ".[]: object",
        ];
        assert_eq!(shape(&points), expected);
    }

    #[test]
    fn only_values_that_scripts_branch_on_are_kept() {
        let error = json!({
            "at": "2026-01-12T14:22:31.5Z", "code": "io", "hash": "ab".repeat(32), "message": "full",
        });
        let expected =
            [".: object", ".at: time", ".code: \"io\"", ".hash: digest", ".message: string"];
        assert_eq!(shape(&error), expected);
    }

    #[test]
    fn anything_but_one_value_is_told_apart() {
        assert!(super::of(b"{}\n{}\n").contains(".: not one JSON value"));
        assert!(super::of(b"").contains(".: nothing"));
    }
}
