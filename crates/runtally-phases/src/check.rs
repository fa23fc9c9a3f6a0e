//! The equivalence check. A run is never compared with a run, only sorted under the digest of each
//! of its values, so time grows with the number of records and memory with the distinct values.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use runtally_canon::{Digest, Hasher, Value};

use crate::diff::{first_difference, is_same_wording};
use crate::fields::Field;
use crate::folder::Root;
use crate::redaction::Original;
use crate::survey::{Surveyed, survey};
use crate::{Cell, Difference, DifferenceKind, Error, ErrorKind, Found, Phase, Record, Report};
use crate::{Result, Row, Side, Status, Templates, UnlistedTemplate, Verdict};

/// The options of an equivalence check.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Check {
    required: BTreeSet<Phase>,
    fixed_endpoint: bool,
    lenient_text: bool,
    templates: Option<Templates>,
}

impl Check {
    /// A check that requires no phase, and lets endpoints vary unless a record fixes its own.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fails each test and condition that has no run in one of these phases.
    pub fn require(self, phases: impl IntoIterator<Item = Phase>) -> Self {
        Self { required: phases.into_iter().collect(), ..self }
    }

    /// Whether endpoints are compared in every test.
    pub fn fixed_endpoint(self, fixed_endpoint: bool) -> Self {
        Self { fixed_endpoint, ..self }
    }

    /// Whether user text may differ in white space and Unicode form. The prompt never may.
    pub fn lenient_text(self, lenient_text: bool) -> Self {
        Self { lenient_text, ..self }
    }

    /// Fails each version of a template that has no entry in this list.
    pub fn templates(self, templates: Templates) -> Self {
        Self { templates: Some(templates), ..self }
    }

    /// Checks the records at `path`, on every core. Finding none is an error.
    pub fn folder(&self, path: impl AsRef<Path>) -> Result<Report> {
        self.folder_counting(path, &AtomicU64::new(0))
    }

    /// The same, and adds to `read` for each file, so that another thread can show progress.
    pub fn folder_counting(&self, path: impl AsRef<Path>, read: &AtomicU64) -> Result<Report> {
        let root = Root::at(path.as_ref())?;
        let mut surveyed = survey(&root, self.fixed_endpoint, read);
        let again =
            std::mem::take(&mut surveyed.to_compare).into_iter().map(|file| root.record(file));
        self.conclude(surveyed, again.inspect(|_| _ = read.fetch_add(1, Ordering::Relaxed)))
    }

    /// Checks what a [`scan`](crate::scan) finds, for a caller that reads several folders. Unlike
    /// [`folder`](Self::folder), it holds the values of every test in memory.
    pub fn run(&self, files: impl IntoIterator<Item = Found>) -> Result<Report> {
        self.conclude(Surveyed::default(), files)
    }

    fn conclude(
        &self,
        mut known: Surveyed,
        files: impl IntoIterator<Item = Found>,
    ) -> Result<Report> {
        let mut observations = Observations {
            versions: std::mem::take(&mut known.versions),
            ..Observations::default()
        };
        for found in files {
            match found {
                Found::Record(file, record) => observations.add(&file, *record),
                other => known.note(other),
            }
        }
        let Surveyed { quiet, problems, other_files, .. } = known;
        if observations.groups.is_empty() && quiet.is_empty() && problems.is_empty() {
            let others = other_files.first().map(|file| format!(", only files such as {file}"));
            let message = format!("there is no record to check{}", others.unwrap_or_default());
            return Err(Error::new(ErrorKind::NoRecords, message));
        }

        let differences = self.compare(&mut observations);
        let compared = observations
            .groups
            .into_iter()
            .map(|(key, it)| self.row(key, it.phases, it.is_redacted));
        let quiet = quiet.into_iter().map(|it| (it.cells(), it));
        let mut rows: Vec<_> = quiet
            .map(|(cells, it)| self.row(it.key, cells, it.is_redacted))
            .chain(compared)
            .collect();
        rows.sort_unstable_by(|a, b| {
            (&a.test_id, &a.condition_id).cmp(&(&b.test_id, &b.condition_id))
        });
        let is_unlisted =
            |template: &_| self.templates.as_ref().is_some_and(|it| !it.lists(template));
        let unlisted =
            observations.versions.into_iter().filter(|(template, _)| is_unlisted(template));
        let unlisted_templates: Vec<_> = unlisted
            .map(|((template_id, template_version), file)| UnlistedTemplate {
                template_id,
                template_version,
                file,
            })
            .collect();
        let verdicts = (rows.iter().map(|row| row.verdict))
            .chain(unlisted_templates.first().map(|_| Verdict::Drift))
            .chain(problems.first().map(|_| Verdict::Invalid));
        Ok(Report {
            verdict: verdicts.max().unwrap_or(Verdict::NothingCompared),
            records: rows.iter().flat_map(|row| row.phases.values()).map(|cell| cell.runs).sum(),
            rows,
            differences,
            unlisted_templates,
            problems,
            other_files,
        })
    }

    fn compare(&self, observations: &mut Observations) -> Vec<Difference> {
        let mut differences = Vec::new();
        for group in observations.groups.values_mut() {
            let compares_endpoints = self.fixed_endpoint || group.has_fixed_endpoint;
            let compared =
                group.fields.iter().filter(|(it, _)| **it != Field::Endpoint || compares_endpoints);
            for (field, variants) in compared {
                for (first, other) in variants.departures() {
                    let (kind, fails) = self.judge(*field, first, other);
                    for phase in other.phases.iter().filter(|_| fails) {
                        group.phases.entry(*phase).or_default().drifted = true;
                    }
                    differences.push(difference(*field, first, other, kind, fails));
                }
            }
        }
        for (first, other) in observations.renderings.iter().flat_map(Variants::departures) {
            // Within one group, that has been reported as a changed prompt.
            let prompts = &observations.groups[&other.run.group()].fields[&Field::Prompt];
            if first.run.group() != other.run.group() && prompts.all.len() == 1 {
                differences.push(difference(
                    Field::Prompt,
                    first,
                    other,
                    DifferenceKind::TemplateRendersTwoWays,
                    true,
                ));
            }
        }
        for Difference { other, .. } in differences.iter().filter(|it| it.fails) {
            if let Some(group) = observations.groups.get_mut(&other.group()) {
                group.phases.entry(other.phase).or_default().drifted = true;
            }
        }
        differences
    }

    fn judge(&self, field: Field, first: &Variant, other: &Variant) -> (DifferenceKind, bool) {
        let texts = first.value.as_str().zip(other.value.as_str());
        match field {
            Field::Model | Field::Modality => (DifferenceKind::Remark, false),
            _ if first.value == other.value => (DifferenceKind::InsideRedactedText, true),
            Field::UserText if texts.is_some_and(|(a, b)| is_same_wording(a, b)) => {
                (DifferenceKind::WhiteSpaceOrUnicodeForm, !self.lenient_text)
            }
            _ => (DifferenceKind::Changed, true),
        }
    }

    fn row(&self, key: (String, String), phases: BTreeMap<Phase, Cell>, is_redacted: bool) -> Row {
        let is_missing = |phase: &Phase| !phases.contains_key(phase);
        let missing: Vec<_> = self.required.iter().copied().filter(is_missing).collect();
        let verdict = if phases.values().any(|cell| cell.drifted) {
            Verdict::Drift
        } else if !missing.is_empty() {
            Verdict::Incomplete
        } else if phases.values().map(|cell| cell.runs).sum::<u64>() < 2 {
            Verdict::NothingCompared
        } else if is_redacted {
            Verdict::Inconclusive
        } else {
            Verdict::Equivalent
        };
        Row { test_id: key.0, condition_id: key.1, phases, missing, verdict, is_redacted }
    }
}

fn difference(
    field: Field,
    first: &Variant,
    other: &Variant,
    kind: DifferenceKind,
    fails: bool,
) -> Difference {
    let (field, [a, b]) = if first.value == other.value {
        (
            field.name(),
            [first, other].map(|it| format!("the original has the SHA-256 {:.16}…", it.hash)),
        )
    } else {
        first_difference(&field.name(), &first.value, &other.value)
    };
    let side = |variant: &Variant, excerpt| Side { excerpt, ..Side::clone(&variant.run) };
    Difference {
        kind,
        fails,
        field,
        first: side(first, a),
        other: side(other, b),
        runs: other.runs,
    }
}

impl Side {
    fn group(&self) -> (String, String) {
        (self.test_id.clone(), self.condition_id.clone())
    }
}

/// One value of a field, and the runs that have it.
struct Variant {
    value: Rc<Value>,
    original: Original,
    /// Of the true value, as far as it is known.
    hash: Digest,
    run: Rc<Side>,
    runs: u64,
    phases: BTreeSet<Phase>,
}

/// The values of one field, in the order in which they were met.
#[derive(Default)]
struct Variants {
    all: Vec<Variant>,
    /// Where each is in `all`, except the first, which is nearly always the only one.
    places: HashMap<Digest, usize>,
}

impl Variants {
    fn add(&mut self, value: Rc<Value>, original: Original, hash: Digest, run: &Rc<Side>) {
        let place = match self.all.first() {
            Some(first) if first.hash != hash => *self.places.entry(hash).or_insert(self.all.len()),
            _ => 0,
        };
        if place == self.all.len() {
            self.all.reserve_exact(usize::from(place == 0));
            self.all.push(Variant {
                value,
                original,
                hash,
                run: Rc::clone(run),
                runs: 0,
                phases: BTreeSet::new(),
            });
        }
        self.all[place].runs += 1;
        self.all[place].phases.insert(run.phase);
    }

    fn departures(&self) -> impl Iterator<Item = (&Variant, &Variant)> {
        // A redaction without a hash may stand for anything that looks the same.
        let may_agree = |a: &Variant, b: &Variant| {
            a.value == b.value && [a, b].iter().any(|it| it.original == Original::Unknown)
        };
        self.all
            .iter()
            .skip(1)
            .map(|other| (&self.all[0], other))
            .filter(move |(a, b)| !may_agree(a, b))
    }
}

#[derive(Default)]
struct Group {
    phases: BTreeMap<Phase, Cell>,
    fields: BTreeMap<Field, Variants>,
    has_fixed_endpoint: bool,
    is_redacted: bool,
}

#[derive(Default)]
struct Observations {
    groups: BTreeMap<(String, String), Group>,
    /// The prompts of each version of a template and input, whatever their test.
    renderings: Vec<Variants>,
    rendering_places: HashMap<Digest, usize>,
    /// Each version of a template, with the first file that uses it.
    versions: BTreeMap<(String, String), String>,
}

impl Observations {
    fn add(&mut self, file: &Path, record: Record) {
        let run = Rc::new(Side {
            test_id: record.test_id.clone(),
            condition_id: record.condition_id.clone(),
            phase: record.phase,
            run_id: record.run_id.clone(),
            file: file.display().to_string(),
            excerpt: String::new(),
        });
        let version = (record.prompt.template_id.clone(), record.prompt.template_version.clone());
        self.versions.entry(version).or_insert_with(|| run.file.clone());
        let group = self.groups.entry(run.group()).or_default();
        group.has_fixed_endpoint |= record.provider_endpoint_fixed;
        let cell = group.phases.entry(record.phase).or_default();
        cell.runs += 1;
        cell.errors += u64::from(record.status == Status::Error);

        let values = Field::values(record);
        group.is_redacted |= values.iter().any(|(.., it)| *it == Original::Unknown);
        let hashes: Vec<_> =
            values.iter().map(|(_, value, original)| original.hash(value)).collect();
        let mut inputs = Hasher::new();
        for (_, hash) in
            values.iter().zip(&hashes).filter(|((field, ..), _)| field.goes_into_the_prompt())
        {
            inputs.update(hash.as_array());
        }
        let inputs = inputs.finish();
        let place = *self.rendering_places.entry(inputs).or_insert(self.renderings.len());
        if place == self.renderings.len() {
            self.renderings.push(Variants::default());
        }
        for ((field, value, original), hash) in values.into_iter().zip(hashes) {
            let value = Rc::new(value);
            if field == Field::Prompt {
                self.renderings[place].add(Rc::clone(&value), original, hash, &run);
            }
            group.fields.entry(field).or_default().add(value, original, hash, &run);
        }
    }
}
