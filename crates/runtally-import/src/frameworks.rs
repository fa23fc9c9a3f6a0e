//! What is known about particular tools. To support one more, describe it here.
//!
//! Most tools need no entry, because their names and behaviour say enough. A pattern's `*` stands
//! for any text, and in a path also for any folders.

/// How a tool names the columns of its log.
#[derive(Debug)]
pub(crate) struct Columns {
    /// A log is this tool's if it has a column for each of these.
    pub(crate) signs: &'static [&'static str],
    pub(crate) step: Option<&'static str>,
    /// Settings, results and labels, each called by what its `*` stands for, if it has one.
    pub(crate) params: &'static [&'static str],
    pub(crate) metrics: &'static [&'static str],
    pub(crate) tags: &'static [&'static str],
    /// Counters, clocks and ids.
    pub(crate) bookkeeping: &'static [&'static str],
    /// Set if each row is a whole run.
    pub(crate) rows: Option<Rows>,
}

/// The columns that describe a run that is one row.
#[derive(Debug)]
pub(crate) struct Rows {
    /// The first of these that has a value names the run.
    pub(crate) name: &'static [&'static str],
    pub(crate) status: &'static str,
    pub(crate) started: &'static str,
    pub(crate) ended: &'static str,
}

const PLAIN: Columns = Columns {
    signs: &[],
    step: None,
    params: &[],
    metrics: &[],
    tags: &[],
    bookkeeping: &[],
    rows: None,
};
const UNNAMED: Rows = Rows { name: &[], status: "", started: "", ended: "" };
const RAY_BOOKKEEPING: &[&str] = &[
    "*_since_restore",
    "checkpoint_dir_name",
    "date",
    "done",
    "episodes_total",
    "experiment_*",
    "hostname",
    "logdir",
    "node_ip",
    "should_checkpoint",
    "time_this_iter_s",
    "time_total_s",
    "timesteps_total",
    "trial_id",
    "warmup_time",
];

/// The first that fits is taken.
pub(crate) const COLUMNS: &[Columns] = &[
    // Ray Tune's table of trials.
    Columns {
        signs: &["training_iteration", "trial_id", "logdir"],
        params: &["config/*"],
        bookkeeping: RAY_BOOKKEEPING,
        rows: Some(Rows { name: &["trial_id"], ..UNNAMED }),
        ..PLAIN
    },
    // One trial of Ray Tune, Train or RLlib.
    Columns {
        signs: &["training_iteration"],
        step: Some("training_iteration"),
        params: &["config/*"],
        bookkeeping: RAY_BOOKKEEPING,
        ..PLAIN
    },
    // Stable-Baselines3's logger, and its monitor of episodes.
    Columns {
        signs: &["time/total_timesteps"],
        step: Some("time/total_timesteps"),
        bookkeeping: &["time/iterations", "time/episodes", "time/time_elapsed", "train/n_updates"],
        ..PLAIN
    },
    Columns { signs: &["r", "l", "t"], bookkeeping: &["t"], ..PLAIN },
    // OpenAI Baselines.
    Columns {
        signs: &["misc/total_timesteps"],
        step: Some("misc/total_timesteps"),
        bookkeeping: &["misc/nupdates", "misc/serial_timesteps", "misc/time_elapsed"],
        ..PLAIN
    },
    // LLaMA-Factory.
    Columns {
        signs: &["current_steps", "total_steps"],
        step: Some("current_steps"),
        bookkeeping: &["total_steps", "percentage", "total_tokens"],
        ..PLAIN
    },
    // Optuna's trials.
    Columns {
        signs: &["number", "params_*"],
        params: &["params_*"],
        metrics: &["value", "values_*", "user_attrs_*"],
        bookkeeping: &["duration", "system_attrs_*"],
        rows: Some(Rows {
            name: &["number"],
            status: "state",
            started: "datetime_start",
            ended: "datetime_complete",
        }),
        ..PLAIN
    },
    // scikit-learn's `cv_results_`.
    Columns {
        signs: &["param_*", "mean_test_*"],
        params: &["param_*"],
        bookkeeping: &["params"],
        rows: Some(UNNAMED),
        ..PLAIN
    },
    // MLflow's `search_runs`, and the download from its table.
    Columns {
        signs: &["run_id", "metrics.*"],
        params: &["params.*"],
        metrics: &["metrics.*"],
        tags: &["tags.*"],
        bookkeeping: &["experiment_id", "artifact_uri"],
        rows: Some(Rows {
            name: &["tags.mlflow.runName", "run_id"],
            status: "status",
            started: "start_time",
            ended: "end_time",
        }),
        ..PLAIN
    },
    Columns {
        signs: &["Run ID", "Name", "Status"],
        tags: &["Run ID", "Source Type", "Source Name", "User"],
        bookkeeping: &["Duration"],
        rows: Some(Rows {
            name: &["Name", "Run ID"],
            status: "Status",
            started: "Start Time",
            ..UNNAMED
        }),
        ..PLAIN
    },
    // Neptune's table of runs.
    Columns {
        signs: &["sys/id"],
        params: &["parameters/*", "params/*", "config/*"],
        bookkeeping: &["sys/*_time", "sys/size", "monitoring/*"],
        tags: &["sys/*"],
        rows: Some(Rows { name: &["sys/id"], started: "sys/creation_time", ..UNNAMED }),
        ..PLAIN
    },
    // A trial of Keras Tuner.
    Columns {
        signs: &["trial_id", "hyperparameters/values/*"],
        params: &["hyperparameters/values/*"],
        bookkeeping: &["best_step", "hyperparameters/space", "metrics/*"],
        rows: Some(Rows { name: &["trial_id"], status: "status", ..UNNAMED }),
        ..PLAIN
    },
    // Runs from the API of Weights & Biases.
    Columns {
        signs: &["name", "summary/*"],
        params: &["config/*"],
        metrics: &["summary/*"],
        bookkeeping: &["summary/_*", "config/_*"],
        rows: Some(Rows { name: &["name"], ..UNNAMED }),
        ..PLAIN
    },
    // The export of a table of runs from Weights & Biases, whose columns people choose.
    Columns { signs: &["Name", "State"], ..WANDB_RUNS },
    Columns { signs: &["Name", "Created"], ..WANDB_RUNS },
    Columns { signs: &["Name", "Runtime"], ..WANDB_RUNS },
];

const WANDB_RUNS: Columns = Columns {
    tags: &["Notes", "User", "Tags", "Sweep", "Group", "Job Type", "ID", "Hostname", "Commit"],
    bookkeeping: &["Runtime", "Updated", "_step", "_runtime", "_timestamp", "_wandb*"],
    rows: Some(Rows { name: &["Name"], status: "State", started: "Created", ended: "End Time" }),
    ..PLAIN
};

/// How a tool spreads one run over a folder.
#[derive(Debug)]
pub(crate) struct Folder {
    /// A folder is this tool's if it has each of these.
    pub(crate) signs: &'static [&'static str],
    /// The files that make up the run.
    pub(crate) logs: &'static [(&'static str, Prefix)],
    /// Files that mostly say the same again, and give only the metrics that the others lack.
    pub(crate) supplements: &'static [&'static str],
    /// Files that add nothing.
    pub(crate) repeats: &'static [&'static str],
    /// A JSON file whose `status` says how the run ended.
    pub(crate) status: Option<&'static str>,
    /// Whether the run is named after its one file, as release 0.1.0 named it, and not its folder.
    pub(crate) is_named_by_file: bool,
}

/// What goes before the names of a file's metrics.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Prefix {
    None,
    /// What the `*` stands for.
    Match,
    /// The folders among what the `*` stands for.
    Folders,
}

const BARE: Folder = Folder {
    signs: &[],
    logs: &[],
    supplements: &[],
    repeats: &[],
    status: None,
    is_named_by_file: false,
};

pub(crate) const FOLDERS: &[Folder] = &[
    // CatBoost.
    Folder {
        signs: &["learn_error.tsv"],
        logs: &[("*_error.tsv", Prefix::Match)],
        repeats: &["time_left.tsv", "catboost_training.json", "*tfevents*"],
        ..BARE
    },
    // DVCLive.
    Folder {
        signs: &["plots/metrics"],
        logs: &[("plots/metrics/*.tsv", Prefix::Folders)],
        repeats: &["plots/*"],
        ..BARE
    },
    // Sacred.
    Folder {
        signs: &["run.json", "metrics.json"],
        logs: &[("metrics.json", Prefix::None)],
        status: Some("run.json"),
        ..BARE
    },
    // A trial of Ray Tune.
    Folder {
        signs: &["result.json", "progress.csv"],
        logs: &[("result.json", Prefix::None)],
        repeats: &["progress.csv", "events.out.tfevents*"],
        ..BARE
    },
    // Ultralytics, and YOLOv5 before it.
    Folder { signs: &["results.csv", "args.yaml"], ..ULTRALYTICS },
    Folder { signs: &["results.csv", "opt.yaml"], ..ULTRALYTICS },
    Folder { signs: &["results.csv", "events.out.tfevents*"], ..ULTRALYTICS },
    // MMEngine.
    Folder {
        signs: &["vis_data/scalars.json"],
        logs: &[("vis_data/scalars.json", Prefix::None)],
        repeats: &["vis_data/*"],
        ..BARE
    },
    // A trial of Keras Tuner.
    Folder { signs: &["trial.json"], logs: &[("trial.json", Prefix::None)], ..BARE },
    // Weights & Biases before 0.10.
    Folder {
        signs: &["wandb-history.jsonl", "wandb-events.jsonl"],
        logs: &[("wandb-history.jsonl", Prefix::None)],
        repeats: &["wandb-*"],
        is_named_by_file: true,
        ..BARE
    },
    // Weights & Biases, offline or synced.
    Folder {
        signs: &["run-*.wandb"],
        logs: &[("run-*.wandb", Prefix::None)],
        repeats: &["files/*", "logs/*", "tmp/*"],
        ..BARE
    },
];

const ULTRALYTICS: Folder = Folder {
    logs: &[("results.csv", Prefix::None)],
    supplements: &["events.out.tfevents*"],
    ..BARE
};

/// Files of settings, as `.yaml`, `.yml` or `.json`. Where two disagree, the later wins.
pub(crate) const SETTINGS: &[&str] = &[
    ".hydra/config",
    "cfg",
    "config",
    "configs",
    "run_config",
    "train_config",
    "training_config",
    "settings",
    "options",
    "variant",
    "flags",
    "hyp",
    "hyperparameters",
    "hyperparams",
    "training_args",
    "train_args",
    "training_options",
    "params",
    "opt",
    "opts",
    "args",
    "hparams",
];

/// What the `*` of `pattern` stands for in `text`, or all of it if there is none.
pub(crate) fn matched<'a>(pattern: &str, text: &'a str) -> Option<&'a str> {
    let Some((start, end)) = pattern.split_once('*') else {
        return (pattern == text).then_some(text);
    };
    let rest = text.strip_prefix(start)?;
    match end.strip_suffix('*') {
        Some(inner) => rest.contains(inner).then_some(rest),
        None => rest.strip_suffix(end),
    }
}

/// What the first of `patterns` to fit `text` makes of it.
pub(crate) fn first_match<'a>(patterns: &[&str], text: &'a str) -> Option<&'a str> {
    patterns.iter().find_map(|pattern| matched(pattern, text))
}

/// The tool whose log has columns with these `names`.
pub(crate) fn by_columns(names: &[&str]) -> Option<&'static Columns> {
    let has = |sign: &&str| names.iter().any(|name| matched(sign, name).is_some());
    COLUMNS.iter().find(|tool| tool.signs.iter().all(has))
}
