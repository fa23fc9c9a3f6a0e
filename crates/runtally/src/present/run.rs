use runtally_report::text::{cell, number};
use runtally_report::{Page, Present, Row, Table, row};

use crate::views::{ArtifactStatus, ArtifactView, RunDetails, RunDiff, SeriesView};

impl Row for SeriesView {
    const HEADER: &[&str] = &["METRIC", "POINTS", "LAST", "MIN", "MAX", "NON-FINITE", "STEPS"];

    fn cells(&self) -> Vec<String> {
        let of = &self.summary;
        let [last, min, max] = [of.last, of.min, of.max].map(number);
        let steps = format!("{} to {}", of.first_step, of.last_step);
        row![self.series, of.count, last, min, max, of.non_finite, steps]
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
        fields.field("run", Some(&run.run_id));
        fields.field("name", run.name.as_ref());
        fields.field("project", run.project.as_ref());
        fields.field("status", Some(run.status));
        fields.field("end", self.pending_status.map(unfinished));
        fields.field("created", Some(run.created_at));
        fields.field("ended", run.ended_at);
        fields.field("seal", run.tracking_store_hash);
        fields.field("command", manifest.as_map().get("command"));
        let sections =
            [("params", &run.params), ("tags", &run.tags), ("source", manifest.source())];
        let end = self.end_metadata.as_ref().map(|end| ("end", end));
        for (section, entries) in sections.into_iter().chain(end) {
            for (key, value) in entries {
                fields.field(format!("{section}.{key}"), Some(value));
            }
        }
        Page::from(fields)
            .section_if_any("Metrics", Table::of(&self.metrics))
            .section_if_any("Artifacts", Table::of(&self.artifacts))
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
                let [a, b] = [&pair.a, &pair.b].map(|value| cell(value.as_ref()));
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
