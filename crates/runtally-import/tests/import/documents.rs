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
