use runtally_ledger::Unit;
use runtally_llm::Rate;
use runtally_report::text::count;
use runtally_report::{Row, row};

use crate::views::PriceView;

impl Row for PriceView {
    const HEADER: &[&str] = &["MODEL", "INPUT", "CACHED", "OUTPUT", "TIERS", "SOURCE", "AGE"];

    fn cells(&self) -> Vec<String> {
        let price = self.entry.price.unwrap_or_default();
        let [input, cached, output] = [Rate::Input, Rate::CacheRead, Rate::Output]
            .map(|rate| Unit::dollars().format(price.of(rate)));
        let mut source = self.source.as_ref().map(|it| it.name.clone()).unwrap_or_default();
        if self.entry.slug != self.model {
            source = format!("{source}, as {}", self.entry.slug);
        }
        let age = self.age_days.map(|days| count(days, "day")).unwrap_or_default();
        row![self.model, input, cached, output, self.entry.tiers.len(), source, age]
    }
}
