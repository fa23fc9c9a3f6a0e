//! Tables of what tracking and search return.

use std::collections::HashSet;

use runtally_query::{Field, Hit, differing_keys, flatten};
use runtally_store::LogEntry;
use runtally_track::{Certificate, Deletion, Garbage, Pin, Retention, RunId};

use crate::text::{cell, duration, number, short_time};
use crate::{Page, Present, Row, Table, row};

impl Table {
    /// The runs that a search found, with the parameters in which they differ, and a column for each
    /// metric among `fields`. Those that are `lost` say so in place of their status.
    pub fn of_hits<'a>(
        hits: &[Hit],
        lost: &HashSet<RunId>,
        fields: impl IntoIterator<Item = &'a Field>,
    ) -> Self {
        let mut metrics = Vec::new();
        for field in fields {
            if field.metric().is_some() && !metrics.contains(&field) {
                metrics.push(field);
            }
        }
        let params: Vec<_> = hits.iter().map(|hit| flatten(hit.run().params())).collect();
        let differing = differing_keys(&params);
        let mut header = row!["ID", "NAME", "STATUS"];
        header.extend(metrics.iter().map(ToString::to_string));
        header.extend(differing.iter().chain(&["CREATED"]).map(ToString::to_string));

        let rows = hits.iter().zip(&params).map(|(hit, params)| {
            let run = hit.run();
            let status = if lost.contains(run.id()) { "lost" } else { run.status().as_str() };
            let mut cells = row![run.id(), run.name().unwrap_or_default(), status];
            cells.extend(metrics.iter().map(|it| hit.number(it).map(number).unwrap_or_default()));
            cells.extend(differing.iter().map(|key| cell(params.get(*key))));
            cells.push(short_time(run.created_at()));
            cells
        });
        Self::new(header).with_rows(rows)
    }
}

impl Row for Pin {
    const HEADER: &[&str] = &["RUN", "RELEASE", "PINNED"];

    fn cells(&self) -> Vec<String> {
        row![self.run_id, self.release, short_time(self.at)]
    }
}

impl Row for Certificate {
    const HEADER: &[&str] = &["CERTIFICATE", "STATUS", "RUNS"];

    fn cells(&self) -> Vec<String> {
        let revoked = self.revocation.as_ref().map(|it| format!("revoked {}", it.at.date()));
        let runs: Vec<_> = self.runs.iter().map(RunId::as_str).collect();
        row![self.certificate_hash, revoked.as_deref().unwrap_or("active"), runs.join(", ")]
    }
}

impl Row for Garbage {
    const HEADER: &[&str] = &["WHAT", "BYTES", "WHY"];

    fn cells(&self) -> Vec<String> {
        let unfinished = |since| format!("unfinished since {}", short_time(since));
        match self {
            Self::StagedRun { since, .. } => row!["an import", "", unfinished(*since)],
            Self::Upload { since, .. } => row!["an upload", "", unfinished(*since)],
            Self::Blob { digest, size, references, expired, .. } => {
                let Some(last) = expired.iter().max_by_key(|artifact| artifact.expired_at) else {
                    return row![format!("blob {digest:.16}"), size, "no artifact has it"];
                };
                let others = (*references > 1).then(|| format!(" and {} more", references - 1));
                let why =
                    format!("{}, expired {}", last.artifact_class, short_time(last.expired_at));
                row![format!("{last}{}", others.unwrap_or_default()), size, why]
            }
            other => row![format!("{other:?}"), "", ""],
        }
    }
}

impl Row for LogEntry<Deletion> {
    const HEADER: &[&str] = &["SEQ", "HASH", "TIME", "WHAT", "BYTES", "WHY"];

    fn cells(&self) -> Vec<String> {
        let place = row![self.seq, self.hash.prefix(16), short_time(self.item.at)];
        [place, self.item.garbage.cells()].concat()
    }
}

impl Present for Retention {
    fn page(&self) -> Page {
        let mut fields = Table::fields();
        fields.field("experimental", Some(duration(self.experimental())));
        fields.field("ephemeral", Some(duration(self.ephemeral())));
        fields.field("gate evidence", Some(duration(self.gate_evidence())));
        fields.field("grace", Some(duration(self.grace())));
        fields.field("regulated", Some(self.is_regulated()));
        fields.into()
    }
}
