use runtally_import::Options;
use runtally_track::ArtifactFilter;

use crate::{Folder, import, tracker};

const LOSS: &[u8] = b"step,loss\n0,1\n";

/// The manifest of the folder's one run, and the names of its artifacts.
async fn stored(folder: &Folder) -> (String, Vec<String>) {
    let tracker = tracker().await;
    let runs = import(&tracker, &folder.path(), Options::new()).await.unwrap();
    let info = runs.values().next().unwrap();
    let artifacts = tracker.run(info).artifacts(&ArtifactFilter::all()).await.unwrap();
    let mut names: Vec<_> = artifacts.iter().filter_map(|it| it.name()).map(String::from).collect();
    names.sort_unstable();
    (format!("{:?}", info.manifest()), names)
}

#[tokio::test]
async fn files_of_settings_are_kept_unless_they_hold_a_secret() {
    let folder = Folder::with([
        ("metrics.csv", LOSS),
        ("args.yaml", b"pad_token: '[PAD]'\n"),
        (
            "config.json",
            br#"{"api": {"openai_api_key": "abc"}, "db": "postgres://me:pw@127.0.0.1/x"}"#,
        ),
    ]);
    assert!(
        folder
            .read()
            .await
            .ends_with("{'api': {'openai_api_key': '***'}, 'db': 'postgres://me:***@127.0.0.1/x', 'pad_token': '[PAD]'}")
    );
    let tracker = tracker().await;
    let run = tracker.run(&import(&tracker, &folder.path(), Options::new()).await.unwrap()["f"]);
    let artifacts = run.artifacts(&ArtifactFilter::all()).await.unwrap();
    let mut names: Vec<_> = artifacts.iter().filter_map(|it| it.name()).collect();
    names.sort_unstable();
    assert_eq!(names, ["args.yaml", "metrics.csv"]);
}

#[tokio::test]
async fn a_secret_is_found_wherever_settings_have_it() {
    for yaml in [
        "args: [--lr, '1', --api-key, hunter2]",
        "args: [--api-key=hunter2]",
        "cmd: train --hf_token=hunter2",
        "cmd: train --token hunter2 --lr 1",
        "env: {AWS_SESSION_TOKEN: hunter2}",
        "lr: {value: 1}\n_wandb: {value: {git: 'https://me:hunter2@127.0.0.1/x'}}",
    ] {
        let folder = Folder::with([("metrics.csv", LOSS), ("config.yaml", yaml.as_bytes())]);
        let (manifest, artifacts) = stored(&folder).await;
        assert!(!manifest.contains("hunter2"), "{yaml}");
        assert_eq!(artifacts, ["metrics.csv"], "{yaml}");
    }
    let harmless = b"args: [--use_auth_token, --pad_token, x]\ncmd: train --sort_key len";
    let folder = Folder::with([("metrics.csv", LOSS), ("config.yaml", harmless)]);
    assert_eq!(stored(&folder).await.1, ["config.yaml", "metrics.csv"]);
}

#[tokio::test]
async fn a_log_that_repeats_a_secret_setting_is_not_kept() {
    let state = br#"{"config": {"api_key": "hunter2"}, "history": [{"step": 0, "loss": 1}]}"#;
    let folder = Folder::with([("log.json", state), ("hparams.yaml", b"api_key: hunter2")]);
    let (manifest, artifacts) = stored(&folder).await;
    assert!(!manifest.contains("hunter2"));
    assert!(artifacts.is_empty(), "{artifacts:?}");
}

#[tokio::test]
async fn mlflow_parameters_and_tags_are_searched_too() {
    for place in ["r/params/api_key", "r/tags/password"] {
        let folder = Folder::with([
            ("r/meta.yaml", b"run_id: r\nrun_uuid: r\nexperiment_id: '0'\nstatus: 3\n"),
            ("r/metrics/loss", b"1700000000000 0.5 0\n"),
            (place, b"hunter2"),
        ]);
        let (manifest, artifacts) = stored(&folder).await;
        assert!(manifest.contains("***") && !manifest.contains("hunter2"), "{manifest}");
        assert!(artifacts.is_empty(), "{artifacts:?}");
    }
}

#[tokio::test]
async fn a_log_or_a_comment_that_holds_a_key_is_not_kept() {
    let key = ["hf_", "x7Kq2Lm9Zp4Rt8Vw1Yb6Nc3Hd5Jf0GsAe1"].concat();
    let printed =
        format!("logging in with {key}\nstep=1 loss=0.5\nstep=2 loss=0.4\nstep=3 loss=0.3\n");
    assert_eq!(stored(&Folder::with([("train.log", printed.as_bytes())])).await.1, [""; 0]);
    let yaml = format!("lr: 1 # was {key}");
    let folder = Folder::with([("metrics.csv", LOSS), ("config.yaml", yaml.as_bytes())]);
    assert_eq!(stored(&folder).await.1, ["metrics.csv"]);
}

#[tokio::test]
async fn a_log_with_a_secret_is_not_kept_in_any_encoding_or_column() {
    let printed = "\u{feff}api_key=hunter2\nstep=1 loss=0.5\nstep=2 loss=0.4\n";
    let utf16: Vec<_> = printed.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [("train.log", &utf16[..]), ("metrics.csv", b"step,loss,api_key\n1,0.5,hunter2\n")]
    {
        assert_eq!(stored(&Folder::with([file])).await.1, [""; 0], "{}", file.0);
    }
}
