use anyhow::Result;
use runtally::canon::Value;
use runtally::ledger::{REASON_CODES_VERSION, Unit, policy};

fn part<'a>(input: &'a Value, key: &str) -> &'a Value {
    input.get(key).unwrap_or(&Value::Null)
}

pub(super) fn policy_evaluate(input: &Value) -> Result<Value> {
    let [policy, budget, context] = ["policy", "budget", "context"].map(|key| part(input, key));
    let decision = policy::Inputs::new(policy, budget, context, Unit::sats()).evaluate()?;
    Ok(Value::from([
        ("decision", decision.reason_code.decision().into()),
        ("reason_code", decision.reason_code.code().into()),
        ("reason_codes_version", REASON_CODES_VERSION.into()),
        ("evaluation_hash", decision.evaluation_hash.into()),
    ]))
}
