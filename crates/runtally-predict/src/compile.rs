//! Searching for the artifact that does best on examples.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::{StreamExt, stream};
use runtally_canon::{Digest, Value, term};
use runtally_catalog::{Artifact, CompiledId, Demonstration, Signature, SignatureId};
use runtally_ledger::Amount;
use runtally_store::{Range, boxed};
use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::{
    Dataset, Error, ErrorKind, Example, FieldMatch, Journal, Metric, Predictor, Request, Result,
    SplitName, SplitOptions, lease,
};

pub(crate) const RUN_PREFIX: &str = "compile-";
const COMPILER_VERSION: &str = "runtally.compile.v1";
const CAREFUL: &str =
    "Read the whole input with care, and follow the pattern of any examples exactly.";
/// The train split selects nothing, so a sample of it is enough to report.
const TRAIN_EXAMPLES_SCORED: usize = 20;
const PREDICTIONS_AT_ONCE: usize = 4;

/// What to compile, and where to search.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CompileJob {
    /// The signature.
    pub signature_id: SignatureId,
    /// The model.
    pub model: String,
    /// The examples.
    pub examples: Vec<Example>,
    /// How they are divided.
    pub split: SplitOptions,
    /// The instructions to try, each without and with demonstrations. By default none, and one of ours.
    pub instructions: Vec<String>,
    /// How many choices of demonstrations to try; 2 by default.
    pub demonstration_sets: usize,
    /// How many demonstrations each has; 3 by default.
    pub demonstrations: usize,
    /// What scores an output; [`FieldMatch`] by default.
    pub metric: Arc<dyn Metric>,
    progress: Arc<[AtomicU64; 2]>,
}

/// How one candidate did on one split.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// Its id.
    pub eval_id: String,
    /// The split.
    pub split: SplitName,
    /// How many examples were run.
    pub examples: usize,
    /// Their mean score, if there were any.
    pub score: Option<f64>,
}

/// One artifact that was tried.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Candidate {
    /// Its id in the catalog.
    pub compiled_id: CompiledId,
    /// Its instructions.
    pub instructions: String,
    /// How many demonstrations it has.
    pub demonstrations: usize,
    /// How it did on train, holdout and test.
    pub evaluations: [Evaluation; 3],
    /// What trying it cost, in billionths of a dollar.
    pub cost: Amount,
}

/// What a job found.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CompileReport {
    /// Its id.
    pub report_id: String,
    /// The signature.
    pub signature_id: SignatureId,
    /// The term hash of the job.
    pub job_hash: Digest,
    /// The term hash of the splits.
    pub dataset_hash: Digest,
    /// The id of the first candidate with the best holdout score.
    pub selected: CompiledId,
    /// The digest of that artifact. The first release's reports have only its start, in the id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub selected_digest: Option<Digest>,
    /// Every candidate, in the order tried.
    pub candidates: Vec<Candidate>,
}

impl CompileReport {
    /// The run whose log has the job's receipts.
    pub fn run_id(&self) -> String {
        run_id(self.job_hash)
    }

    /// Whether `artifact`, by its content, is the one that was evaluated and selected.
    pub fn has_selected(&self, artifact: &Artifact) -> Result<bool> {
        let (digest, id) = (Digest::of(artifact)?, artifact.clone().with_content_id()?.compiled_id);
        Ok(id == self.selected && self.selected_digest.is_none_or(|selected| selected == digest))
    }

    /// The report as JSON.
    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string_pretty(self).map_err(Error::invalid)
    }
}

impl Journal {
    /// The report of the compile job that has this run, if one has finished here.
    #[boxed]
    pub async fn compile_report(&self, run_id: &str) -> Result<Option<CompileReport>> {
        let all = self.db.scan(Range::prefix(Table::Report.of(&self.tenant)));
        Ok(all.records::<CompileReport>().await?.into_iter().find(|it| it.run_id() == run_id))
    }
}

fn run_id(job_hash: Digest) -> String {
    format!("{RUN_PREFIX}{job_hash:.16}")
}

impl CompileJob {
    /// A job with the default search.
    pub fn new(
        signature_id: impl Into<SignatureId>,
        model: impl Into<String>,
        examples: Vec<Example>,
    ) -> Self {
        let (instructions, metric, (split, progress)) =
            (vec![String::new(), CAREFUL.into()], Arc::new(FieldMatch), Default::default());
        Self {
            signature_id: signature_id.into(),
            model: model.into(),
            examples,
            split,
            instructions,
            demonstration_sets: 2,
            demonstrations: 3,
            metric,
            progress,
        }
    }

    /// How many predictions have been scored, and how many there are in all.
    pub fn progress(&self) -> (u64, u64) {
        self.progress.each_ref().map(|count| count.load(Ordering::Relaxed)).into()
    }

    /// The [`CompileReport::run_id`] that it will have. The same job always has the same.
    pub fn run_id(&self) -> Result<String> {
        self.hash().map(run_id)
    }

    fn hash(&self) -> Result<Digest> {
        let examples: &BTreeMap<_, _> = &self.examples.iter().map(|it| (&it.id, it)).collect();
        let search_space = Value::from([
            ("metric", self.metric.name().into()),
            ("model", (&self.model).into()),
            ("examples", Digest::of(examples)?.into()),
            ("max_examples", self.split.max_examples.into()),
            ("instructions", self.instructions.iter().collect()),
            ("demonstration_sets", self.demonstration_sets.into()),
            ("demonstrations", self.demonstrations.into()),
        ]);
        Ok(term::hash(&Value::from([
            ("signature_id", (&self.signature_id).into()),
            ("compiler_version", COMPILER_VERSION.into()),
            ("split", Value::of(&self.split.split)?),
            ("split_seed", (&self.split.split_seed).into()),
            ("search_space", search_space),
        ]))?)
    }

    /// The plainest come first, so that they win ties.
    fn candidates(&self, signature: &Signature, train: &[&Example]) -> Result<Vec<Artifact>> {
        let mut candidates = Vec::new();
        for set in 0..=self.demonstration_sets {
            let mut shuffled = train.to_vec();
            shuffled.sort_by_cached_key(|example| {
                Digest::of_bytes(
                    format!("{}|{set}|{}", self.split.split_seed, example.id).as_bytes(),
                )
            });
            shuffled.truncate(if set == 0 { 0 } else { self.demonstrations });
            for instructions in &self.instructions {
                let mut artifact = Artifact::new(signature)?.with_instructions(instructions);
                artifact.model = Some(self.model.clone());
                artifact.demonstrations = shuffled
                    .iter()
                    .map(|it| Demonstration::new(it.input.clone(), it.output.clone()))
                    .collect();
                let artifact = artifact.with_content_id()?;
                if !candidates.contains(&artifact) {
                    candidates.push(artifact);
                }
            }
        }
        Ok(candidates)
    }
}

impl Predictor {
    /// Runs and scores every candidate, adds them to the catalog, and selects by holdout alone.
    ///
    /// A job that was interrupted goes on where it was, and one that has finished returns its
    /// report. If it is running elsewhere, this waits for it.
    #[boxed]
    pub async fn compile(&self, job: &CompileJob) -> Result<CompileReport> {
        let lease = Table::Lease.of(&self.journal.tenant).with(&job.hash()?);
        lease::alone(&self.journal.db, &lease, self.compile_alone(job)).await
    }

    async fn compile_alone(&self, job: &CompileJob) -> Result<CompileReport> {
        let signature = self.catalog().signature(&job.signature_id).await?;
        let examples = self.checked_examples(&signature, job)?;
        let (job_hash, dataset) = (
            job.hash()?,
            Dataset::new(examples.keys().map(|id| (*id).into()).collect(), &job.split)?,
        );
        let key = Table::Report.of(&self.journal.tenant).with(&job_hash);
        if let Some(report) = self.journal.db.get(&key).await? {
            return Ok(report);
        }
        let mut splits = dataset.ids.named().map(|(name, ids)| {
            (name, ids.iter().map(|id| examples[id.as_str()]).collect::<Vec<_>>())
        });
        if splits[1].1.is_empty() || job.instructions.is_empty() {
            return Err(Error::new(
                ErrorKind::InvalidSplit,
                "nothing falls in the holdout split; add examples, or give it a larger share with --split",
            ));
        }
        let artifacts = job.candidates(&signature, &splits[0].1)?;
        splits[0].1.truncate(TRAIN_EXAMPLES_SCORED);
        job.progress[1].store(
            (artifacts.len() * splits.iter().map(|(_, examples)| examples.len()).sum::<usize>())
                as u64,
            Ordering::Relaxed,
        );

        let (mut keeping, mut candidates) = (self.clone(), Vec::new());
        keeping.meter = keeping.meter.keeping_replies();
        for artifact in artifacts {
            candidates.push(keeping.evaluate(job, job_hash, &artifact, &splits).await?);
            self.catalog().add_artifact(&artifact).await?;
        }
        let holdout = |candidate: &Candidate| candidate.evaluations[1].score.unwrap_or(0.0);
        let selected = candidates
            .iter()
            .min_by(|a, b| holdout(b).total_cmp(&holdout(a)))
            .map(|best| best.compiled_id.clone())
            .unwrap_or_default();
        let identity = [
            ("signature_id", (&signature.id()).into()),
            ("job_hash", job_hash.into()),
            ("dataset_hash", dataset.dataset_hash.into()),
            ("selected", (&selected).into()),
        ];
        let report_id = format!("cmp_{:.20}", term::hash(&identity.into())?);
        for Candidate { compiled_id, evaluations, .. } in &mut candidates {
            for evaluation in evaluations {
                let identity = [
                    ("report_id", report_id.as_str()),
                    ("artifact_id", compiled_id.as_str()),
                    ("split", evaluation.split.as_str()),
                ]
                .map(|(key, text)| (key, text.into()));
                evaluation.eval_id = format!("eval_{:.20}", term::hash(&identity.into())?);
            }
        }
        let report = CompileReport {
            report_id,
            signature_id: signature.id(),
            job_hash,
            dataset_hash: dataset.dataset_hash,
            selected_digest: Some(Digest::of(&self.catalog().artifact(&selected).await?)?),
            selected,
            candidates,
        };
        Ok(self.journal.db.get_or_insert(&key, &report).await?)
    }

    /// Each example once. A fault in one is found before anything is paid for.
    fn checked_examples<'a>(
        &self,
        signature: &Signature,
        job: &'a CompileJob,
    ) -> Result<BTreeMap<&'a str, &'a Example>> {
        let (task, mut examples) = (self.task(signature)?, BTreeMap::new());
        for (number, example) in (1..).zip(&job.examples) {
            task.check_input(&example.input)
                .and_then(|()| task.check_label(&example.output))
                .map_err(|error| error.at(format!("example {number}")))?;
            if *examples.entry(example.id.as_str()).or_insert(example) != example {
                return Err(Error::invalid(format!(
                    "example {number} has the id or the input of an earlier one, but differs from it"
                )));
            }
        }
        Ok(examples)
    }

    async fn evaluate(
        &self,
        job: &CompileJob,
        job_hash: Digest,
        artifact: &Artifact,
        splits: &[(SplitName, Vec<&Example>); 3],
    ) -> Result<Candidate> {
        let mut evaluations = splits.each_ref().map(|(split, examples)| Evaluation {
            eval_id: String::new(),
            split: *split,
            examples: examples.len(),
            score: None,
        });
        let mut cost = Amount::ZERO;
        for (evaluation, (_, examples)) in evaluations.iter_mut().zip(splits) {
            for some in examples.chunks(4 * PREDICTIONS_AT_ONCE) {
                let scoring: Vec<_> = some
                    .iter()
                    .map(|example| Box::pin(self.score(job, job_hash, artifact, example)))
                    .collect();
                // All are awaited even if one fails, so that no hold is left open.
                for scored in
                    stream::iter(scoring).buffered(PREDICTIONS_AT_ONCE).collect::<Vec<_>>().await
                {
                    let (score, paid) = scored?;
                    *evaluation.score.get_or_insert(0.0) += score;
                    cost = cost.saturating_add(paid);
                }
            }
            evaluation.score = evaluation.score.map(|sum| sum / examples.len() as f64);
        }
        let Artifact { compiled_id, instructions, demonstrations, .. } = artifact.clone();
        Ok(Candidate {
            compiled_id,
            instructions,
            demonstrations: demonstrations.len(),
            evaluations,
            cost,
        })
    }

    /// A bad answer scores 0. Any other failure says nothing about the candidate, and stops the job.
    async fn score(
        &self,
        job: &CompileJob,
        job_hash: Digest,
        artifact: &Artifact,
        example: &Example,
    ) -> Result<(f64, Amount)> {
        let call = format!("{}/{:.16}", artifact.compiled_id, Digest::of(&example.id)?);
        let key = Table::Score.of(&self.journal.tenant).with(&job_hash).with(call.as_str());
        let mut scored = self.journal.db.get(&key).await?;
        if scored.is_none() {
            let request = Request::new(&job.signature_id, run_id(job_hash))
                .artifact(artifact.clone())
                .call_id(call);
            let new = match self.predict(&request, &example.input).await {
                Ok((output, receipt)) => {
                    (job.metric.score(&example.output, &output).max(0.0), receipt.cost)
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::InvalidOutput | ErrorKind::NoProgress) =>
                {
                    (0.0, error.receipt().map_or(Amount::ZERO, |it| it.cost))
                }
                Err(error) => return Err(error),
            };
            scored = Some(self.journal.db.get_or_insert(&key, &new).await?);
        }
        job.progress[0].fetch_add(1, Ordering::Relaxed);
        Ok(scored.unwrap_or_default())
    }
}
