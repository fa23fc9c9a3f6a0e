//! What a name says about a column or a file, whichever tool wrote it.

/// What training counts, the finest first.
const COUNTERS: [&[&str]; 4] = [
    &["step", "steps", "timestep", "timesteps", "globalstep"],
    &[
        "iteration",
        "iterations",
        "iter",
        "iters",
        "itr",
        "it",
        "update",
        "updates",
        "batch",
        "batches",
    ],
    &["frame", "frames", "interacts", "interactions", "kimg", "samples", "tokens", "examples"],
    &[
        "epoch",
        "epochs",
        "ep",
        "round",
        "rounds",
        "episode",
        "episodes",
        "generation",
        "gen",
        "cycle",
        "tick",
        "trees",
    ],
];
/// Words that can stand beside a counter and leave it one.
const QUALIFIERS: &[&str] = &[
    "agent",
    "boosting",
    "comm",
    "communication",
    "completed",
    "consumed",
    "count",
    "cur",
    "curr",
    "current",
    "env",
    "environment",
    "global",
    "grad",
    "gradient",
    "id",
    "idx",
    "index",
    "lifetime",
    "n",
    "nb",
    "no",
    "nr",
    "num",
    "number",
    "optim",
    "optimizer",
    "sampled",
    "seen",
    "server",
    "total",
    "train",
    "trained",
    "trainer",
    "training",
];
const MEASURES: &[&str] = &[
    "acc",
    "accuracy",
    "ap",
    "auc",
    "auroc",
    "bleu",
    "bpc",
    "cer",
    "cost",
    "dice",
    "em",
    "entropy",
    "err",
    "error",
    "f",
    "fid",
    "fitness",
    "iou",
    "kl",
    "ll",
    "logloss",
    "loss",
    "losses",
    "mae",
    "map",
    "mape",
    "mcc",
    "metric",
    "miou",
    "mlogloss",
    "mrr",
    "mse",
    "ndcg",
    "nll",
    "objective",
    "perplexity",
    "ppl",
    "precision",
    "psnr",
    "recall",
    "return",
    "rew",
    "reward",
    "rmse",
    "rouge",
    "score",
    "ssim",
    "top",
    "value",
    "wer",
];
/// Settings that a schedule changes within a run, so that they are often logged as metrics.
const SCHEDULED: &[&str] = &[
    "alpha",
    "beta",
    "eps",
    "epsilon",
    "eta",
    "gamma",
    "lambda",
    "learning",
    "lr",
    "momentum",
    "temperature",
    "wd",
    "decay",
];
const FIXED: &[&str] = &[
    "activation",
    "arch",
    "batchsize",
    "bs",
    "channels",
    "depth",
    "dim",
    "dropout",
    "epochs",
    "estimators",
    "filters",
    "fold",
    "heads",
    "hidden",
    "kernel",
    "layers",
    "leaves",
    "optimizer",
    "patience",
    "scheduler",
    "seed",
    "size",
    "smoothing",
    "subsample",
    "units",
    "warmup",
    "width",
];
const SPLITS: &[&str] = &[
    "dev",
    "eval",
    "evaluation",
    "learn",
    "test",
    "testing",
    "train",
    "training",
    "val",
    "valid",
    "validation",
];
/// Words in the name of a file or a folder that say nothing about which run it is.
const GENERIC: &[&str] = &[
    "all",
    "board",
    "csv",
    "data",
    "events",
    "final",
    "history",
    "log",
    "logs",
    "metric",
    "metrics",
    "progress",
    "result",
    "results",
    "runs",
    "scalars",
    "scores",
    "stats",
    "summaries",
    "summary",
    "tb",
    "tensorboard",
];

/// The lower-case words of a name in any style: `TotalEnvSteps`, `total_env_steps`, `acc1`.
pub(crate) fn of(name: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut previous = ' ';
    for character in name.chars() {
        let begins_word = (character.is_uppercase() && previous.is_lowercase())
            || character.is_numeric() != previous.is_numeric();
        if begins_word || !character.is_alphanumeric() {
            words.push(String::new());
        }
        if let Some(word) = words.last_mut().filter(|_| character.is_alphanumeric()) {
            word.extend(character.to_lowercase());
        }
        previous = character;
    }
    words.retain(|word| !word.is_empty());
    words
}

fn has(name: &str, vocabulary: &[&str]) -> bool {
    of(name).iter().any(|word| vocabulary.contains(&word.as_str()))
}

/// How fine a unit of training a column with this name would count, from 0 for steps.
pub(crate) fn counter_rank(name: &str) -> Option<usize> {
    let (above, own) = name.rsplit_once(['/', '.']).unwrap_or(("", name));
    // As in `loss/epoch` and `ms/step`.
    let is_rate =
        is_measure(above) || has(above, &["s", "ms", "sec", "seconds", "tokens", "samples"]);
    let mut words = if is_rate { Vec::new() } else { of(own) };
    words.retain(|word| !QUALIFIERS.contains(&word.as_str()));
    let [unit] = &words[..] else { return None };
    COUNTERS.iter().position(|units| units.contains(&unit.as_str()))
}

/// Whether it counts whole passes, within which a finer counter may start again.
pub(crate) fn is_epoch(name: &str) -> bool {
    counter_rank(name) == Some(COUNTERS.len() - 1)
}

/// Whether it names something that is measured, such as `val_loss` or `mAP50`.
pub(crate) fn is_measure(name: &str) -> bool {
    has(name, MEASURES) || has(&name.to_lowercase(), MEASURES)
}

/// Whether it names something that is chosen, such as `lr` or `batch_size`.
pub(crate) fn is_setting(name: &str) -> bool {
    is_fixed_setting(name) || (has(name, SCHEDULED) && !is_measure(name))
}

/// Whether it names a setting that stays the same throughout a run.
pub(crate) fn is_fixed_setting(name: &str) -> bool {
    has(name, FIXED) && !is_measure(name)
}

pub(crate) fn is_split(word: &str) -> bool {
    SPLITS.contains(&word)
}

/// The split that `word` names, in any case.
pub(crate) fn split(word: &str) -> Option<&'static str> {
    SPLITS.iter().copied().find(|split| split.eq_ignore_ascii_case(word))
}

/// Whether a file with this name holds examples, or a model's answers to them.
pub(crate) fn is_about_examples(name: &str) -> bool {
    has(name, &["prediction", "predictions", "preds", "submission", "labels"]) && !is_measure(name)
}

pub(crate) fn is_generic(word: &str) -> bool {
    GENERIC.contains(&word)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_is_a_unit_of_training_with_nothing_but_qualifiers() {
        let names = ["time/total_timesteps", "numUpdates", "TotalEnvInteracts", "comm_round"];
        assert_eq!(names.map(counter_rank), [Some(0), Some(1), Some(2), Some(3)]);
        let others = ["steps_per_second", "batch_size", "max_steps", "ms/step", "episode_reward"];
        assert_eq!(others.map(counter_rank), [None; 5]);
    }
}
