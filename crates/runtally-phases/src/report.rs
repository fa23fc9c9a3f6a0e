use std::collections::BTreeMap;

use serde::Serialize;

use crate::{Phase, Problem, RunId};

/// What a [`Check`](crate::Check) found.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The outcome as a whole.
    pub verdict: Verdict,
    /// How many valid records were compared.
    pub records: u64,
    /// A row for each test and condition, in order.
    pub rows: Vec<Row>,
    /// Each value that departs from the first run's, once.
    pub differences: Vec<Difference>,
    /// The versions in use that the template list lacks.
    pub unlisted_templates: Vec<UnlistedTemplate>,
    /// What is wrong with the records that could not be compared.
    pub problems: Vec<Problem>,
    /// The files that are no records.
    pub other_files: Vec<String>,
}

/// The outcome of a check, or of one of its rows. A later one outweighs an earlier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// A test and condition has only one run. For a whole check, each has.
    NothingCompared,
    /// All that must be identical is.
    Equivalent,
    /// All that can be seen is identical, but some text was redacted without a hash.
    Inconclusive,
    /// A required phase has no run.
    Incomplete,
    /// Something that must be identical is not, or a version has no changelog entry.
    Drift,
    /// Some record is not valid.
    Invalid,
}

/// One test under one condition.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The test.
    pub test_id: String,
    /// The condition.
    pub condition_id: String,
    /// The phases that have runs.
    pub phases: BTreeMap<Phase, Cell>,
    /// The required phases that have none.
    pub missing: Vec<Phase>,
    /// Its outcome.
    pub verdict: Verdict,
    /// Whether what was compared has text that was redacted without a hash, so that drift inside it
    /// cannot be seen.
    pub is_redacted: bool,
}

/// The runs of one row in one phase.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cell {
    /// How many there are.
    pub runs: u64,
    /// How many of them were failed calls, which are compared all the same.
    pub errors: u64,
    /// Whether one of them departs from the first run in a way that fails the check.
    pub drifted: bool,
}

/// Two runs that disagree.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// What sort of difference it is.
    pub kind: DifferenceKind,
    /// Whether it fails the check.
    pub fails: bool,
    /// Where the two first part, such as `input.context.language`.
    pub field: String,
    /// The run that came first, by path.
    pub first: Side,
    /// The first run that has the other value.
    pub other: Side,
    /// How many runs have that other value.
    pub runs: u64,
}

/// The sorts of [`Difference`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DifferenceKind {
    /// A field that must be identical is not.
    Changed,
    /// It looks the same, but what was redacted in it is not.
    InsideRedactedText,
    /// The user's text differs only in white space or Unicode form.
    WhiteSpaceOrUnicodeForm,
    /// In two tests or conditions, one version of a template rendered one input in two ways.
    TemplateRendersTwoWays,
    /// The model or the modality differs, which the contract allows.
    Remark,
}

/// One of the two runs of a [`Difference`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Side {
    /// Its test.
    pub test_id: String,
    /// Its condition.
    pub condition_id: String,
    /// Its phase.
    pub phase: Phase,
    /// Its id.
    pub run_id: RunId,
    /// Its file.
    pub file: String,
    /// Its value around the difference, with invisible characters spelled out.
    pub excerpt: String,
}

/// A version of a template that has no changelog entry.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct UnlistedTemplate {
    /// The template.
    pub template_id: String,
    /// The version.
    pub template_version: String,
    /// The first file that uses it.
    pub file: String,
}
