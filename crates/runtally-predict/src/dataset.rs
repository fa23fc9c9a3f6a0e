//! Dividing examples into splits, by their ids alone.

use std::fmt;

use runtally_canon::{Digest, Value, term};
use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result};

const REQUIRED: [&str; 5] =
    ["signature_id", "strategy_id", "compiled_id", "params_hash", "output_hash"];

/// Which of the three splits; see [`Split`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SplitName {
    /// [`Split::train`].
    Train,
    /// [`Split::holdout`].
    Holdout,
    /// [`Split::test`].
    Test,
}

impl SplitName {
    /// Its name in reports and files.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Train => "train",
            Self::Holdout => "holdout",
            Self::Test => "test",
        }
    }
}

impl fmt::Display for SplitName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// One thing for each split.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Split<T> {
    /// What demonstrations are taken from.
    pub train: T,
    /// What selects a candidate.
    pub holdout: T,
    /// What is only reported.
    pub test: T,
}

impl<T> Split<T> {
    /// Each split with its name.
    pub fn named(&self) -> [(SplitName, &T); 3] {
        [
            (SplitName::Train, &self.train),
            (SplitName::Holdout, &self.holdout),
            (SplitName::Test, &self.test),
        ]
    }
}

/// How examples are divided.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SplitOptions {
    /// The percentages; 80, 10 and 10 by default.
    pub split: Split<i64>,
    /// What places each id; `default` by default.
    pub split_seed: String,
    /// Keeps only this many, the least ids first.
    pub max_examples: Option<usize>,
    /// A label, which no hash covers.
    pub dataset_name: Option<String>,
}

impl Default for SplitOptions {
    fn default() -> Self {
        Self {
            split: Split { train: 80, holdout: 10, test: 10 },
            split_seed: "default".into(),
            max_examples: None,
            dataset_name: None,
        }
    }
}

/// The ids in each split.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dataset {
    /// The ids, sorted.
    pub ids: Split<Vec<String>>,
    /// The term hash of the shares, the seed and the ids.
    pub dataset_hash: Digest,
    /// How many receipts could not be examples.
    pub skipped: usize,
}

impl Dataset {
    /// Divides `ids`.
    pub fn new(mut ids: Vec<String>, options: &SplitOptions) -> Result<Self> {
        let Split { train, holdout, test } = options.split;
        if [train, holdout, test].iter().any(|share| !(0..=100).contains(share))
            || train + holdout + test != 100
        {
            return Err(Error::new(
                ErrorKind::InvalidSplit,
                "the shares of train, holdout and test must add up to 100",
            ));
        }
        ids.sort();
        ids.truncate(options.max_examples.unwrap_or(usize::MAX));
        let mut placed = Split::<Vec<String>>::default();
        for id in ids {
            match i64::from(runtally_catalog::bucket(&format!("{}|{id}", options.split_seed))?) {
                bucket if bucket < train => placed.train.push(id),
                bucket if bucket < train + holdout => placed.holdout.push(id),
                _ => placed.test.push(id),
            }
        }
        let hashed = [
            ("split", Value::of(&options.split)?),
            ("split_seed", (&options.split_seed).into()),
            ("ids", Value::of(&placed)?),
        ];
        Ok(Self { dataset_hash: term::hash(&hashed.into())?, ids: placed, skipped: 0 })
    }

    /// Divides receipts, given as any values. One that lacks a signature, a strategy, a compiled id
    /// or either hash is skipped.
    pub fn of_receipts(receipts: &[Value], options: &SplitOptions) -> Result<Self> {
        let mut ids = Vec::new();
        for receipt in receipts {
            let given = |key| receipt.get(key).filter(|value| !value.is_null());
            if REQUIRED.iter().all(|key| given(*key).is_some()) {
                let hash =
                    term::hash(&REQUIRED.map(|key| (key, given(key).cloned().into())).into())?;
                ids.push(given("receipt_id").map_or_else(|| hash.to_string(), Value::to_string));
            }
        }
        let skipped = receipts.len() - ids.len();
        Self::new(ids, options).map(|dataset| Self { skipped, ..dataset })
    }

    /// The size of each split, with `total` and `skipped`.
    pub fn counts(&self) -> Value {
        let [train, holdout, test] = self.ids.named().map(|(name, ids)| (name.as_str(), ids.len()));
        [train, holdout, test, ("total", train.1 + holdout.1 + test.1), ("skipped", self.skipped)]
            .map(|(name, count)| (name, count.into()))
            .into()
    }
}
