use runtally::canon::{Map, Value};
use runtally::query::{differing_keys, flatten};

use crate::context::Context;
use crate::failure::Result;
use crate::table::{Table, row};
use crate::views;

const SECTIONS: [&str; 4] = ["params", "tags", "source", "metrics"];

pub(super) async fn run(context: &Context, a: &str, b: &str) -> Result {
    let (a, b) = (Side::read(context, a).await?, Side::read(context, b).await?);
    let mut table = Table::new([String::new(), a.label, b.label]);
    let mut json = Map::from([("a".into(), a.id.into()), ("b".into(), b.id.into())]);
    let mut differences = 0;
    for ((section, a), b) in SECTIONS.into_iter().zip(a.sections).zip(b.sections) {
        let (pair, mut entries) = ([a, b], Map::new());
        for key in differing_keys(&pair) {
            let [a, b] = pair.each_ref().map(|side| side.get(key));
            table.push(row![format!("{section}.{key}"), views::cell(a), views::cell(b)]);
            entries.insert(key.into(), [("a", a.cloned().into()), ("b", b.cloned().into())].into());
        }
        differences += entries.len();
        json.insert(section.into(), entries.into());
    }
    match differences {
        0 => context
            .out
            .result(&json, "the runs have the same parameters, tags, source and final metrics"),
        _ => context.out.listing(&json, &table),
    }
}

struct Side {
    id: String,
    label: String,
    /// In the order of [`SECTIONS`].
    sections: [Map; 4],
}

impl Side {
    async fn read(context: &Context, run: &str) -> Result<Self> {
        let run = context.run(run).await?;
        let (info, summaries) = (run.info().await?, run.summaries().await?);
        let last = summaries
            .iter()
            .map(|of| (of.series.to_string(), Value::Float(of.summary.last)))
            .collect();
        let manifest = info.manifest();
        let sections = [manifest.params(), manifest.tags(), manifest.source(), &last].map(flatten);
        Ok(Self { id: info.id().to_string(), label: info.label().into(), sections })
    }
}
