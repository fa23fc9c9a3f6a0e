//! Which files of a folder are one run, and the settings beside them.

use runtally_import::{Importer, Options, Why};

use crate::{Folder, import, make, tracker};

const LOSS: &[u8] = b"step,loss\n1,0.5\n2,0.25\n";
const OTHER_LOSS: &[u8] = b"step,loss\n1,4\n2,3\n";

#[tokio::test]
async fn one_run_in_several_files_is_one_run() {
    let expected = |a, b| format!("f: {a}loss 1=0.5 2=0.25; {b}loss 1=4.0 2=3.0");
    let boosted = Folder::with([
        ("catboost_info/learn_error.tsv", LOSS),
        ("catboost_info/test_error.tsv", OTHER_LOSS),
        ("catboost_info/time_left.tsv", b"iter\tPassed\n0\t1\n"),
    ]);
    assert_eq!(boosted.read().await, expected("learn/", "test/"));
    let live = Folder::with([
        ("dvclive/plots/metrics/a/loss.tsv", LOSS),
        ("dvclive/plots/metrics/b/c/loss.tsv", OTHER_LOSS),
        ("dvclive/metrics.json", br#"{"a": {"loss": 0.25}, "step": 2}"#),
    ]);
    assert_eq!(live.read().await, expected("a/", "b/c/"));
    assert_eq!(
        Folder::with([("train.csv", LOSS), ("val_log.csv", OTHER_LOSS)]).read().await,
        expected("train/", "val/")
    );
    assert_eq!(
        Folder::with([("train_loss.csv", LOSS), ("val_loss.csv", OTHER_LOSS)]).read().await,
        expected("train_", "val_")
    );
}

#[tokio::test]
async fn files_that_only_share_a_folder_are_runs_of_their_own() {
    let lines = b"{\"step\": 1, \"loss\": 0.5}\n{\"step\": 2, \"loss\": 0.3}\n";
    let folder = Folder::with([("a_train.csv", LOSS), ("b_train.csv", LOSS), ("c.jsonl", lines)]);
    let expected = "a_train: loss 1=0.5 2=0.25\nb_train: loss 1=0.5 2=0.25\nc: loss 1=0.5 2=0.3";
    assert_eq!(folder.read().await, expected);
}

#[tokio::test]
async fn a_run_that_was_logged_twice_has_each_metric_once() {
    let events =
        make::events(&[("train/loss", 1, 0.500_01), ("train/loss", 2, 0.25), ("gpu", 1, 9.0)]);
    let folder = Folder::with([
        ("metrics.csv", LOSS),
        ("runs/jan5/events.out.tfevents.1", &events),
        ("test_results.json", b"{\n\"test_acc\": 0.75,\n\"loss\": 0.25\n}"),
    ]);
    assert_eq!(folder.read().await, "f: gpu 1=9.0; loss 1=0.5 2=0.25; test_acc 2=0.75");

    let longer = make::events(&[("loss", 1, 0.5), ("loss", 2, 0.25), ("loss", 3, 0.125)]);
    let folder = Folder::with([("metrics.csv", LOSS), ("events.out.tfevents.1", &longer)]);
    assert_eq!(folder.read().await, "f: loss 1=0.5 2=0.25 3=0.125");
}

#[tokio::test]
async fn a_tool_s_own_bookkeeping_is_left_out_and_named() {
    let row = |step| {
        format!(
            r#"{{"x": {step}, "training_iteration": {step}, "time_total_s": 3, "config": {{"k": 2}}}}"#
        )
    };
    let folder = Folder::with([
        ("result.json", format!("{}\n{}", row(1), row(2)).as_bytes()),
        ("progress.csv", LOSS),
    ]);
    assert_eq!(folder.read().await, "f: x 1=1.0 2=2.0 {'k': 2}");

    let importer = Importer::dry_run(Options::new());
    let log = importer.find(folder.path()).await.unwrap().logs.remove(0).unwrap();
    let left_out = importer.import(&log).await.unwrap().left_out;
    let left_out: Vec<_> = left_out.iter().map(|it| (it.name.as_str(), it.why)).collect();
    assert_eq!(left_out, [("time_total_s", Why::Bookkeeping), ("progress.csv", Why::Repeat)]);
}

#[tokio::test]
async fn a_run_of_sacred_ends_as_its_record_says() {
    let folder = Folder::with([
        ("3/metrics.json", br#"{"loss": {"steps": [5], "values": [0.5], "timestamps": ["2026-01-05T10:00:00.5"]}}"#),
        ("3/run.json", br#"{"status": "INTERRUPTED"}"#),
        ("3/config.json", br#"{"seed": 4}"#),
    ]);
    assert_eq!(folder.read().await, "f/3: loss 5=0.5 {'seed': 4}");
    let run = &import(&tracker().await, &folder.path(), Options::new()).await.unwrap()["f/3"];
    assert_eq!((run.status().as_str(), run.created_at().date().as_str()), ("failed", "2026-01-05"));
}

async fn params(name: &str, content: &[u8]) -> String {
    let read = Folder::with([("metrics.csv", LOSS), (name, content)]).read().await;
    read.strip_prefix("f: loss 1=0.5 2=0.25").unwrap().trim().into()
}

#[tokio::test]
async fn settings_beside_a_log_are_its_parameters() {
    let yaml = "base: &b {n: 1, m: 2}\nnet: {<<: *b, m: 3}\nlr: 1e-5\nid: '007'\noff: ~\n\
        size: !!python/tuple [1, 2]\nact: !!python/name:torch.nn.ReLU ''\n\
        dir: !!python/object/apply:pathlib.PosixPath [/, data]\nrun: !!python/object/apply:os.system [exit]\n";
    let expected = "{'act': 'torch.nn.ReLU', 'base': {'m': 2, 'n': 1}, 'dir': '/data', 'id': '007', 'lr': 1e-5, \
        'net': {'m': 3, 'n': 1}, 'off': null, 'run': ['exit'], 'size': [1, 2]}";
    assert_eq!(params("hparams.yaml", yaml.as_bytes()).await, expected);
    let files: [(_, &[u8]); 5] = [
        ("opt.yaml", b"\xef\xbb\xbfk: 2\r\n"),
        ("params.json", b"{\"k\": 2,}"),
        (".hydra/config.yaml", b"k: 2"),
        ("config.yaml", b"wandb_version: 1\nk:\n  desc: null\n  value: 2\n"),
        ("events.out.tfevents.1", &make::hparams(&[("k", 2.0)])),
    ];
    for (name, content) in files {
        assert_eq!(params(name, content).await, "{'k': 2}", "{name}");
    }
}

#[tokio::test]
async fn settings_that_cannot_be_read_do_not_cost_the_points() {
    let levels = (1..40).map(|it| format!("a{it}: &a{it} [*a{0}, *a{0}]\n", it - 1));
    let swelling = format!("a0: &a0 [x]\n{}", levels.collect::<Vec<_>>().concat());
    for yaml in [&swelling, &"[".repeat(100_000), "a: [", "just words"] {
        assert_eq!(params("args.yaml", yaml.as_bytes()).await, "");
    }
}

#[tokio::test]
async fn a_lone_value_is_named_by_its_file_and_predictions_are_no_run() {
    let folder = Folder::with([
        ("val_loss.csv", b"step,value\n5,0.5\n"),
        ("predictions.csv", b"id,label,prob\n7,1,0.9\n"),
    ]);
    assert_eq!(folder.read().await, "val_loss: val_loss 5=0.5");
}
