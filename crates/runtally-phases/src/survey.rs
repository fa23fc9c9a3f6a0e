//! A first reading of a folder, on every core, which keeps only digests.
//!
//! In most groups every run agrees, and their rows follow from counts. Only the others are read
//! again, with their values, to say where they differ.

use std::collections::{BTreeMap, HashMap};
use std::mem;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::{IntoParallelIterator, ParallelIterator};
use runtally_canon::{Hasher, Value};

use crate::fields::{Field, Short, digest, of_texts, short};
use crate::folder::Root;
use crate::redaction::Original;
use crate::seen::{Seen, identity};
use crate::{Cell, Found, Phase, Problem, Record, Status};

const FILES_A_BATCH: usize = 2048;

/// What is kept of one record.
struct Outline {
    identity: Short,
    group: Short,
    key: (String, String),
    version: (String, String),
    phase: Phase,
    has_failed: bool,
    agreement: Agreement,
    prompt: Short,
    has_fixed_endpoint: bool,
    is_redacted: bool,
}

/// What all the runs of a quiet group have in common.
#[derive(Clone, Copy)]
struct Agreement {
    /// Every field but the endpoint.
    values: Short,
    endpoint: Short,
    /// The fields that go into the prompt.
    inputs: Short,
}

/// How far the runs of a group are apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Spread {
    None,
    Endpoints,
    Values,
}

/// One test under one condition.
pub(crate) struct Counted {
    pub(crate) key: (String, String),
    /// For each phase, how many runs and how many of them failed.
    counts: [[u32; 2]; 3],
    first: Agreement,
    spread: Spread,
    has_fixed_endpoint: bool,
    pub(crate) is_redacted: bool,
}

impl Counted {
    pub(crate) fn cells(&self) -> BTreeMap<Phase, Cell> {
        let met = Phase::ALL.into_iter().zip(self.counts).filter(|(_, [runs, _])| *runs > 0);
        met.map(|(phase, [runs, errors])| {
            (phase, Cell { runs: runs.into(), errors: errors.into(), drifted: false })
        })
        .collect()
    }
}

/// What a folder has.
#[derive(Default)]
pub(crate) struct Surveyed {
    pub(crate) quiet: Vec<Counted>,
    /// The files of all the other groups, in order.
    pub(crate) to_compare: Vec<PathBuf>,
    /// Each version of a template, with the first file that uses it.
    pub(crate) versions: BTreeMap<(String, String), String>,
    pub(crate) problems: Vec<Problem>,
    pub(crate) other_files: Vec<String>,
}

#[derive(Default)]
struct Survey {
    found: Surveyed,
    seen: Seen,
    groups: Vec<Counted>,
    places: HashMap<Short, u32>,
    /// By the number of its file.
    group_of: Vec<u32>,
    /// The prompt that some inputs render to; `None` if there are several.
    renderings: HashMap<Short, Option<Short>>,
}

enum Read {
    Record(PathBuf, Box<Outline>),
    Else(Found),
}

pub(crate) fn survey(root: &Root, fixes_endpoints: bool, read: &AtomicU64) -> Surveyed {
    let (mut survey, mut files) = (Survey::default(), root.files());
    let (mut batch, mut outlines): (Vec<_>, Vec<_>) =
        (files.by_ref().take(FILES_A_BATCH).collect(), Vec::new());
    while !batch.is_empty() || !outlines.is_empty() {
        read.fetch_add(outlines.len() as u64, Ordering::Relaxed);
        let count_and_list = || {
            for outline in outlines {
                survey.add(outline);
            }
            files.by_ref().take(FILES_A_BATCH).collect()
        };
        let outline = |file| match root.read(file) {
            Found::Record(file, record) => Read::Record(file, Outline::of(*record).into()),
            other => Read::Else(other),
        };
        (batch, outlines) =
            rayon::join(count_and_list, || batch.into_par_iter().map(outline).collect());
    }
    survey.finish(fixes_endpoints)
}

impl Outline {
    fn of(mut record: Record) -> Self {
        let version = (record.prompt.template_id.clone(), record.prompt.template_version.clone());
        let (identity, phase, has_failed) =
            (identity(&record), record.phase, record.status == Status::Error);
        let key = (mem::take(&mut record.test_id), mem::take(&mut record.condition_id));
        let (has_fixed_endpoint, values) = (record.provider_endpoint_fixed, Field::values(record));
        let of = |is_in: &dyn Fn(Field) -> bool| {
            let chosen = || values.iter().filter(|(field, ..)| is_in(*field));
            let hashes = chosen().filter(|(.., it)| *it != Original::Shown);
            let hashes: Vec<Value> = hashes.map(|(_, value, it)| it.hash(value).into()).collect();
            short(digest(chosen().map(|(_, value, _)| value).chain(&hashes)))
        };
        let (inputs, prompt) = (of(&Field::goes_into_the_prompt), of(&|it| it == Field::Prompt));
        let rest = of(&|it| matches!(it, Field::Messages | Field::Model | Field::Modality));
        // Which fields there are counts too, since some are optional.
        let mut all = Hasher::new();
        all.update(&inputs).update(&prompt).update(&rest);
        for number in values.iter().map(|(field, ..)| field.number()).filter(|it| *it > 0) {
            all.update(&number.to_le_bytes());
        }
        let all = short(all.finish());
        Self {
            identity,
            group: of_texts(&[&key.0, &key.1]),
            key,
            version,
            phase,
            has_failed,
            agreement: Agreement { values: all, endpoint: of(&|it| it == Field::Endpoint), inputs },
            prompt,
            has_fixed_endpoint,
            is_redacted: values.iter().any(|(.., it)| *it == Original::Unknown),
        }
    }
}

impl Survey {
    fn add(&mut self, read: Read) {
        match read {
            Read::Record(file, outline) => match self.seen.add(outline.identity, &file) {
                Ok(()) => self.count(*outline, &file),
                Err(problem) => self.found.problems.push(problem),
            },
            Read::Else(other) => self.found.note(other),
        }
    }

    fn count(&mut self, run: Outline, file: &std::path::Path) {
        self.found.versions.entry(run.version).or_insert_with(|| file.display().to_string());
        let prompt = self.renderings.entry(run.agreement.inputs).or_insert(Some(run.prompt));
        prompt.take_if(|first| *first != run.prompt);

        let next = self.groups.len().try_into().unwrap_or(u32::MAX);
        let place = *self.places.entry(run.group).or_insert(next);
        if place == next {
            self.groups.push(Counted {
                key: run.key,
                counts: Default::default(),
                first: run.agreement,
                spread: Spread::None,
                has_fixed_endpoint: false,
                is_redacted: false,
            });
        }
        self.group_of.push(place);
        let group = &mut self.groups[place as usize];
        let [runs, errors] = &mut group.counts[run.phase as usize];
        (*runs, *errors) = (*runs + 1, *errors + u32::from(run.has_failed));
        if group.first.values != run.agreement.values {
            group.spread = Spread::Values;
        } else if group.first.endpoint != run.agreement.endpoint {
            group.spread = group.spread.max(Spread::Endpoints);
        }
        group.has_fixed_endpoint |= run.has_fixed_endpoint;
        group.is_redacted |= run.is_redacted;
    }

    fn finish(self, fixes_endpoints: bool) -> Surveyed {
        let Self { found, seen, mut groups, group_of, renderings, .. } = self;
        let is_quiet = |group: &Counted| {
            let compares_endpoints = fixes_endpoints || group.has_fixed_endpoint;
            let allowed = if compares_endpoints { Spread::None } else { Spread::Endpoints };
            group.spread <= allowed
                && renderings.get(&group.first.inputs).is_some_and(Option::is_some)
        };
        let files = group_of.iter().enumerate().filter(|(_, it)| !is_quiet(&groups[**it as usize]));
        let to_compare = files.map(|(number, _)| seen.file(number)).collect();
        groups.retain(is_quiet);
        Surveyed { quiet: groups, to_compare, ..found }
    }
}

impl Surveyed {
    /// Of a file that has no record to compare.
    pub(crate) fn note(&mut self, found: Found) {
        match found {
            Found::Record(..) => {}
            Found::Invalid(more) => self.problems.extend(more),
            Found::Other(file) => self.other_files.push(file.display().to_string()),
        }
    }
}
