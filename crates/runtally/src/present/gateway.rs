use runtally_ledger::Unit;
use runtally_llm::Ending;
use runtally_report::text::short_time;
use runtally_report::{Row, row};

use crate::gateway::{CallView, GatewayKey};
use crate::views::Listed;

impl Row for Listed<GatewayKey> {
    const HEADER: &[&str] = &["NAME", "BUDGET", "MODELS", "CREATED", "REVOKED"];

    fn cells(&self) -> Vec<String> {
        let models = if self.models.is_empty() { "any".into() } else { self.models.join(", ") };
        let revoked = self.revoked_at.map(short_time).unwrap_or_default();
        row![self.name, self.budget, models, short_time(self.created_at), revoked]
    }
}

impl Row for Listed<CallView> {
    const HEADER: &[&str] =
        &["TIME", "KEY", "RUN", "CALL", "MODEL", "IN", "OUT", "MS", "COST", "NOTE"];

    fn cells(&self) -> Vec<String> {
        let (record, text) = (self.record.as_ref(), |count: u64| count.to_string());
        let usage = record.and_then(|record| record.usage);
        let [read, written, latency] = [
            usage.map(|usage| usage.prompt_tokens),
            usage.map(|usage| usage.completion_tokens),
            record.map(|record| record.latency_ms),
        ]
        .map(|count| count.map(text).unwrap_or_default());
        let ending = match record.map(|record| (record.ending, record.status)) {
            Some((Ending::Answered, _)) => None,
            Some((Ending::Cut, _)) => Some("cut".into()),
            Some((Ending::Left, _)) => Some("the caller left".into()),
            Some((_, Some(status @ 300..))) => Some(format!("status {status}")),
            Some(_) => Some("failed".into()),
            None if self.is_estimated => Some("the gateway died".into()),
            None => Some("corrected".into()),
        };
        let note: Vec<_> =
            ending.into_iter().chain(self.is_estimated.then(|| "estimated".into())).collect();
        let (model, cost) = (
            self.model.as_deref().unwrap_or_default(),
            self.cost.map_or("unknown".into(), |cost| Unit::dollars().format(cost)),
        );
        row![
            short_time(self.at),
            self.key,
            self.run,
            self.call,
            model,
            read,
            written,
            latency,
            cost,
            note.join(", ")
        ]
    }
}
