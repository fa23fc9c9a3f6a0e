//! The policy evaluator. It validates nothing, so that it can replay whatever was recorded.
//!
//! ```
//! use runtally_canon::Value;
//! use runtally_ledger::{Reason, Unit, policy::Inputs};
//!
//! let policy = Value::from([("authorization_id", "a1".into())]);
//! let budget = Value::from([("remaining_sats", 0.into())]);
//! let decision = Inputs::new(&policy, &budget, &Value::Null, Unit::sats()).evaluate()?;
//!
//! assert_eq!(decision.reason_code, Reason::BudgetExhausted);
//! assert_eq!(decision.inputs.evaluate()?.evaluation_hash, decision.evaluation_hash);
//! # Ok::<(), runtally_ledger::Error>(())
//! ```

use runtally_canon::{Digest, Map, Value, term};
use serde::{Deserialize, Serialize};

use crate::{Error, Mode, Reason, Result, Unit};

const POLICY_KEYS: [&str; 5] =
    ["authorization_id", "authorization_mode", "decision", "reason_code", "policy_id"];
/// The keys of a context, in the order in which they deny.
const CONTEXT_DENIALS: [(&str, Reason); 3] = [
    ("manifest_validation_reason", Reason::InvalidSchema),
    ("loop_detected_reason", Reason::NoProgress),
    ("ssrf_block_reason", Reason::PrivateAddress),
];

/// The parts of a policy, a budget and a context that a decision depends on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inputs {
    policy: Map,
    budget: Map,
    context: Map,
    unit: Unit,
}

/// A decision, with what it takes to make it again.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decision {
    /// The reason, which also says whether it allows.
    pub reason_code: Reason,
    /// The term hash of the inputs and the result.
    pub evaluation_hash: Digest,
    /// The inputs.
    pub inputs: Inputs,
}

impl Inputs {
    /// Keeps the keys that count. Those of `budget` end in `unit`, as in `remaining_sats`.
    pub fn new(policy: &Value, budget: &Value, context: &Value, unit: Unit) -> Self {
        fn pick(from: &Value, keys: impl IntoIterator<Item: Into<String>>) -> Map {
            keys.into_iter()
                .map(Into::into)
                .filter_map(|key| from.get(&key).cloned().map(|value| (key, value)))
                .collect()
        }
        Self {
            policy: pick(policy, POLICY_KEYS),
            budget: pick(
                budget,
                ["spent", "reserved", "remaining"].map(|name| format!("{name}_{unit}")),
            ),
            context: pick(context, CONTEXT_DENIALS.map(|(key, _)| key)),
            unit,
        }
    }

    /// Applies the first rule that matches.
    pub fn evaluate(&self) -> Result<Decision> {
        let reason_code = self.denial().unwrap_or(Reason::Allowed);
        let evaluated = Value::from([
            ("decision", reason_code.decision().into()),
            ("reason_code", reason_code.code().into()),
            ("policy", self.policy.clone().into()),
            ("budget", self.budget.clone().into()),
            ("context", self.context.clone().into()),
        ]);
        let evaluation_hash = term::hash(&evaluated).map_err(Error::invalid)?;
        Ok(Decision { reason_code, evaluation_hash, inputs: self.clone() })
    }

    fn denial(&self) -> Option<Reason> {
        fn given<'a>(map: &'a Map, key: &str) -> Option<&'a Value> {
            map.get(key).filter(|value| !value.is_null())
        }
        let text = |key| given(&self.policy, key).and_then(Value::as_str);

        if let Some((_, reason)) =
            CONTEXT_DENIALS.into_iter().find(|(key, _)| given(&self.context, key).is_some())
        {
            return Some(reason);
        }
        if text("decision") == Some("denied") {
            let known = text("reason_code")
                .and_then(Reason::from_code)
                .filter(|reason| *reason != Reason::Allowed);
            return known.or(Some(Reason::ExplicitDeny));
        }
        if given(&self.policy, "authorization_id").is_none_or(|id| id.to_string().trim().is_empty())
        {
            return Some(Reason::AuthorizationMissing);
        }
        match given(&self.policy, "authorization_mode").map(|mode| mode.to_string().parse()) {
            Some(Err(_)) => return Some(Reason::InvalidAuthorizationMode),
            Some(Ok(Mode::Deny)) => return Some(Reason::ExplicitDeny),
            _ => {}
        }
        let remaining = self.budget.get(&format!("remaining_{}", self.unit))?.as_f64()?;
        (remaining <= 0.0).then_some(Reason::BudgetExhausted)
    }
}
