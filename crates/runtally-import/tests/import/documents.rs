//! The shapes of a JSON document.

use runtally_import::{ErrorKind, Options};

use crate::{Folder, each_reads_as, read};

#[tokio::test]
async fn every_shape_of_a_series_gives_the_same_points() {
    let shapes = [
        r#"{"step": [10, 20], "nll": [0.5, 0.25]}"#,
        "{\n \"history\": {\"epoch\": [10, 20],\n \"nll\": [0.5, 0.25]}\n}",
        r#"{"step": {"0": 10, "1": 20}, "nll": {"0": 0.5, "1": 0.25}}"#,
        r#"{"nll": {"10": 0.5, "20": 0.25}}"#,
        r#"{"10": {"nll": 0.5}, "20": {"nll": 0.25}}"#,
        r#"{"epoch_10": {"nll": 0.5}, "epoch_20": {"nll": 0.25}}"#,
        r#"{"columns": ["step", "nll"], "index": [0, 1], "data": [[10, 0.5], [20, 0.25]]}"#,
        r#"{"schema": {}, "data": [{"index": 0, "step": 10, "nll": 0.5}, {"index": 1, "step": 20, "nll": 0.25}]}"#,
        r#"{"nll": {"steps": [10, 20], "values": [0.5, 0.25]}}"#,
        r#"{"nll": [[10, 0.5], [20, 0.25]]}"#,
        r#"{"nll": [{"step": 10, "value": 0.5}, {"step": 20, "value": 0.25}]}"#,
        r#"{"logs": [{"step": 10, "nll": 0.5}, {"step": 20, "nll": 0.25}]}"#,
    ];
    each_reads_as(&shapes.map(|shape| (shape, "a: nll 10=0.5 20=0.25"))).await;
}

#[tokio::test]
async fn lists_are_counted_and_final_results_are_one_step() {
    each_reads_as(&[
        (
            r#"{"train": {"rmse": [2, 1]}, "eval": {"rmse": [3, null]}}"#,
            "a: eval/rmse 0=3.0; train/rmse 0=2.0 1=1.0",
        ),
        ("{\n\"eval_f1\": 0.5,\n\"per_class\": [1, 2],\n\"on\": \"dev\"\n}", "a: eval_f1 0=0.5"),
    ])
    .await;
    let folder = Folder::with([(
        "history.json",
        br#"{"loss": [2, 1], "params": {"lr": 0.1}, "net": "cnn"}"#,
    )]);
    assert_eq!(folder.read().await, "f: loss 0=2.0 1=1.0 {'lr': 0.1, 'net': 'cnn'}");
}

#[tokio::test]
async fn lists_that_do_not_fit_their_steps_are_refused() {
    let (file, mut options) =
        (r#"{"step": [5, 10], "loss": [2, 1], "val_loss": [3]}"#, Options::new());
    let refused = read(file, Options::new()).await.unwrap_err();
    assert!(refused.kind() == ErrorKind::Ambiguous && refused.to_string().contains("--row-steps"));
    options.row_steps = true;
    assert!(read(file, options).await.unwrap().ends_with("val_loss 0=3.0"));
}

#[tokio::test]
async fn a_download_from_tensorboard_is_named_by_its_file() {
    let (table, points) =
        (b"Wall time,Step,Value\n1700000000.5,10,0.5\n", b"[[1700000000.5, 10, 0.75]]");
    let folder = Folder::with([
        ("run-x-tag-loss.csv", table),
        ("run-x-tag-val_acc (1).json", points),
        ("run-y-tag-loss.csv", table),
    ]);
    assert_eq!(folder.read().await, "x: loss 10=0.5; val_acc 10=0.75\ny: loss 10=0.5");

    let mut options = Options::new();
    assert_eq!(read(points, options.clone()).await.unwrap(), "a: a 10=0.75");
    options.metric = Some("reward".into());
    assert_eq!(read(table, options).await.unwrap(), "a: reward 10=0.5");
}

#[tokio::test]
async fn a_document_may_hold_several_runs_or_named_lines() {
    each_reads_as(&[
        (
            r#"[{"name": "x", "loss": [1, 0.5]}, {"name": "y", "loss": [2, 1.5]}]"#,
            "x: loss 0=1.0 1=0.5\ny: loss 0=2.0 1=1.5",
        ),
        (
            r#"{"x": {"lr": 1, "acc": 0.5}, "y": {"lr": 2, "acc": 0.25}}"#,
            "x: acc 0=0.5\ny: acc 0=0.25",
        ),
        (r#"[{"name": "loss", "x": [5, 9], "y": [1, 0.5]}]"#, "a: loss 5=1.0 9=0.5"),
        (r#"{"loss": [[1700000000.5, 5, 1], [1700000001.5, 9, 0.5]]}"#, "a: loss 5=1.0 9=0.5"),
    ])
    .await;
}

#[tokio::test]
async fn settings_among_results_or_before_the_steps_are_parameters() {
    let results = b"{\n\"model\": \"vit\", \"seed\": 1, \"acc\": 0.5}";
    let read = Folder::with([("results.json", results)]).read().await;
    assert_eq!(read, "f: acc 0=0.5 {'model': 'vit', 'seed': 1}");
    let lines =
        b"{\"seed\":1,\"exp_name\":\"e\"}\n{\"iter\":5,\"loss\":1}\n{\"iter\":9,\"loss\":0.5}\n";
    let read = Folder::with([("t.jsonl", lines)]).read().await;
    assert_eq!(read, "t: loss 5=1.0 9=0.5 {'exp_name': 'e', 'seed': 1}");
}
