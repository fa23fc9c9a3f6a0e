use std::fmt::Display;

use runtally_query::flatten;
use runtally_report::text::{cell, number, short_time};
use runtally_report::{Page, Present, Row, Table, row};

use crate::views::{
    ArtifactStatus, ArtifactView, Happening, HistoryView, RunDetails, RunDiff, SegmentView,
    SeriesView,
};

const AFTER_THE_SEAL: &str = "  (after the seal)";

impl Row for SeriesView {
    const HEADER: &[&str] =
        &["METRIC", "POINTS", "VALUE", "LAST", "MIN", "MAX", "NON-FINITE", "STEPS"];

    fn cells(&self) -> Vec<String> {
        let of = &self.summary;
        let [last, min, max] = [of.last, of.min, of.max].map(number);
        let steps = format!("{} to {}", of.first_step, of.last_step);
        let value = self
            .value
            .as_ref()
            .and_then(runtally_canon::Value::as_f64)
            .map(number)
            .unwrap_or_default();
        row![self.series, of.count, value, last, min, max, of.non_finite, steps]
    }
}

impl Row for ArtifactView {
    const HEADER: &[&str] = &["ARTIFACT", "NAME", "BYTES", "CLASS", "STATUS"];

    fn cells(&self) -> Vec<String> {
        let status = match self.status {
            ArtifactStatus::Active => "active",
            ArtifactStatus::Tombstoned => "tombstoned",
            ArtifactStatus::Collected => "collected",
        };
        let status = match &self.tombstone_reason {
            Some(reason) => format!("{status}: {reason}"),
            None => status.into(),
        };
        let (id, name) = (format!("{:.16}", self.artifact_id), self.name.as_deref());
        row![id, name.unwrap_or_default(), self.artifact_size_bytes, self.artifact_class, status]
    }
}

impl Present for RunDetails {
    fn page(&self) -> Page {
        let (run, manifest, mut fields) = (&self.run, &self.manifest, Table::fields());
        let unfinished =
            |status| format!("began and was cut short; repeat `run end --status {status}`");
        let marked = |label: &str, value: &dyn Display| {
            let is_in = |late: &String| {
                late.strip_prefix(label)
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
            };
            let mark = if self.amended_after_seal.iter().any(is_in) { AFTER_THE_SEAL } else { "" };
            format!("{value}{mark}")
        };
        let status = [(true, run.status.as_str()), (run.lost, "lost"), (run.deleted, "deleted")];
        let status: Vec<_> =
            status.into_iter().filter_map(|(holds, word)| holds.then_some(word)).collect();
        fields.field("run", Some(&run.run_id));
        for (label, text) in [
            ("name", &run.name),
            ("project", &run.project),
            ("note", &run.note),
            ("sealed in", &run.sealed_in),
        ] {
            fields.field(label, text.as_ref().map(|text| marked(label, text)));
        }
        fields.field("status", Some(status.join(", ")));
        fields.field("end", self.pending_status.map(unfinished));
        fields.field(
            "fork of",
            run.forked_from.as_ref().map(|it| format!("{} at step {}", it.run_id, it.step)),
        );
        fields.field("created", Some(run.created_at));
        fields.field("ended", run.ended_at);
        fields.field("seal", run.tracking_store_hash);
        fields.field("command", manifest.as_map().get("command"));
        let sections =
            [("params", &run.params), ("tags", &run.tags), ("source", manifest.source())];
        let end = self.end_metadata.as_ref().map(|end| ("end", end));
        for (section, entries) in sections.into_iter().chain(end) {
            for (key, value) in entries {
                let label = format!("{section}.{key}");
                fields.field(&label, Some(marked(&label, value)));
            }
        }
        let is_removed = |label: &&String| {
            let key = label.strip_prefix("tags.");
            key.is_some_and(|key| {
                !run.tags.contains_key(key) && !flatten(&run.tags).contains_key(key)
            })
        };
        for label in self.amended_after_seal.iter().filter(is_removed) {
            fields.field(label, Some("(removed after the seal)"));
        }
        let segments = if self.segments.len() > 1 { &self.segments[..] } else { &[] };
        Page::from(fields)
            .section_if_any("Segments", Table::of(segments))
            .section_if_any("Metrics", Table::of(&self.metrics))
            .section_if_any("Artifacts", Table::of(&self.artifacts))
    }
}

impl Row for SegmentView {
    const HEADER: &[&str] = &["BEGAN", "FROM STEP", "STATUS", "SEAL"];

    fn cells(&self) -> Vec<String> {
        let (step, seal) = (
            self.from_step.map(|it| it.to_string()),
            self.tracking_store_hash.map(|it| it.to_string()),
        );
        row![
            short_time(self.created_at),
            step.unwrap_or_default(),
            self.status,
            seal.unwrap_or_default()
        ]
    }
}

impl Row for HistoryView {
    const HEADER: &[&str] = &["TIME", "AUTHOR", "AFTER SEAL", "WHAT", "DETAIL"];

    fn cells(&self) -> Vec<String> {
        let (what, details) = match &self.what {
            Happening::Segment(segment) => {
                let step = segment.from_step.map(|step| format!("from step {step},"));
                let seal =
                    segment.tracking_store_hash.map(|seal| format!("with the seal {seal:.16}"));
                (
                    if self.after_seal { "resume" } else { "create" },
                    [step, Some(segment.status.to_string()), seal],
                )
            }
            Happening::Amendment(it) => {
                let equals = it.key.as_ref().and(it.value.as_ref()).map(|_| "=".into());
                (it.action, [it.key.clone(), equals, it.value.as_ref().map(ToString::to_string)])
            }
        };
        let details: Vec<_> = details.into_iter().flatten().collect();
        let seal = self.previous_seal.map(|seal| seal.prefix(16)).unwrap_or_default();
        row![
            self.at,
            self.author.as_deref().unwrap_or_default(),
            seal,
            what.replace('_', " "),
            details.join(" ")
        ]
    }
}

impl Present for RunDiff {
    fn page(&self) -> Page {
        let mut table = Table::new(["", &self.labels[0], &self.labels[1]]);
        let sections = [
            ("params", &self.params),
            ("tags", &self.tags),
            ("source", &self.source),
            ("metrics", &self.metrics),
        ];
        for (section, pairs) in sections {
            for (key, pair) in pairs {
                let sides = [pair.a.as_ref(), pair.b.as_ref()];
                // Otherwise the text "0.1" would look like the number that it differs from.
                let is_mixed = sides.iter().flatten().any(|value| value.as_str().is_none());
                let [a, b] = sides.map(|value| match value.and_then(|it| it.as_str()) {
                    Some(text) if is_mixed => cell(Some(&format!("{text:?}").into())),
                    _ => cell(value),
                });
                table.push(row![format!("{section}.{key}"), a, b]);
            }
        }
        if table.is_empty() {
            Page::new().lines(["the runs have the same parameters, tags, source and final metrics"])
        } else {
            table.into()
        }
    }
}
