//! The formats that have their own structure, and what any text form shares.

use std::path::Path;

use runtally_import::{ErrorKind, Options};

use crate::{FIXTURES, describe, import, read, tracker};

#[tokio::test]
async fn every_text_form_gives_the_same_points() {
    let files = [
        "step,val/loss\n1,0.5\n2,nan\n",
        ",ITER,val/loss,note\n0,1,0.5,x\n1,2,nan,y\n",
        "step,val/loss,ratio\n1,0.5,#DIV/0!\n2,nan,#DIV/0!\n",
        "name;step;value\nval/loss;1;0,5\nval/loss;2;NaN\n",
        "Wall time,Step,val/loss\n1700000000.5,1,0.5\n1700000001,2,nan\n",
        "step,val/loss\n1,0.5\nstep,val/loss\n2,nan\n3,\n4,N/A\n",
        "{\"step\": 1, \"val\": {\"loss\": 0.5}}\n{\"step\": 2.0, \"val/loss\": NaN}\n{\"step\": 3, \"val/lo",
        "// log\n{\"step\": \"1\", \"name\": \"val/loss\", \"value\": \"0.5\",}\r\n{\"step\": 2, \"val/loss\": \"NaN\"}",
        "[\n{\"step\": 1, \"val/loss\": 0.5},\n{\"step\": 2, \"val/loss\": NaN},\n]",
        "{\"log_history\": [{\"step\": 1, \"val/loss\": 0.5}, {\"step\": 2, \"val/loss\": NaN}], \"epoch\": 3}",
        "```json\n{\n \"log_history\": [{\"step\": 1, \"val/loss\": 0.5},\n {\"step\": 2, \"val/loss\": NaN}]\n}\n```",
    ];
    for file in files {
        assert_eq!(read(file, Options::new()).await.unwrap(), "a: val/loss 1=0.5 2=NaN", "{file}");
    }
}

#[tokio::test]
async fn a_chart_export_is_several_runs() {
    let file = "Step,a - b - loss,a - b - loss__MIN,a - b - loss__MAX,c - loss,c - loss__MIN,c - loss__MAX\n0,1,0,9,,,\n1,,,,2,0,9";
    assert_eq!(read(file, Options::new()).await.unwrap(), "a - b: loss 0=1.0\nc: loss 1=2.0");
}

#[tokio::test]
async fn a_column_that_cannot_be_the_step_is_a_metric() {
    let history = "a: global_step 0=100.0; loss 0=1.0 1=2.0";
    let fractions = "a: epoch 0=0.5 1=1.0; loss 0=1.0 1=2.0";
    let files = [
        ("_step,global_step,loss\n0,100,1\n1,,2\n", history),
        (
            "{\"_step\": 0, \"global_step\": 100, \"loss\": 1}\n{\"_step\": 1, \"loss\": 2}\n",
            history,
        ),
        ("epoch,loss\n0.5,1\n1.0,2\n", fractions),
        (
            "{\"epoch\": 0.5, \"loss\": 1, \"id\": \"12e4567\"}\n{\"epoch\": 1.0, \"loss\": 2}\n",
            fractions,
        ),
        ("train/epoch,b - loss,b - loss__MIN\n0.5,1,0\n1,2,0\n", "b: loss 0=1.0 1=2.0"),
    ];
    for (file, expected) in files {
        assert_eq!(read(file, Options::new()).await.unwrap(), expected, "{file}");
    }
}

#[tokio::test]
async fn a_stream_with_fractions_of_epochs_is_counted() {
    let run = tracker().await.begin(runtally_track::Manifest::default()).await.unwrap();
    let lines = "{\"epoch\": 0.5, \"loss\": 1}\n{\"epoch\": 1.0, \"loss\": 2}\n\
                 {\"epoch\": 1.5, \"step\": 100, \"loss\": 3}\n";
    runtally_import::follow(&run, lines.as_bytes(), &Options::new(), std::future::pending())
        .await
        .unwrap();
    assert_eq!(run.points("loss").await.unwrap().steps(), [0, 1, 100]);
}

#[tokio::test]
async fn options_settle_what_is_ambiguous() {
    let mut options = Options::new();
    assert_eq!(
        read("n;loss\n5;1,234\n", options.clone()).await.unwrap_err().kind(),
        ErrorKind::Ambiguous
    );
    options.decimal_mark = "comma".parse().ok();
    assert_eq!(
        read("n;loss\n5;1,234\n", options.clone()).await.unwrap(),
        "a: loss 0=1.234; n 0=5.0"
    );
    options.step_column = Some("n".into());
    assert_eq!(read("n;loss\n5;1,234\n", options).await.unwrap(), "a: loss 5=1.234");
}

#[tokio::test]
async fn what_is_no_log_is_refused() {
    let files: [(&[u8], _); 8] = [
        (b"step,loss,acc\n0,1,#DIV/0!\n1,1,#DIV/0!\n2,1,0.5\n", ErrorKind::BadRow),
        (b"", ErrorKind::NoData),
        (b"step,loss\n", ErrorKind::NoData),
        (b"\x00\x01\x02\x03\xff\xfe\x04", ErrorKind::UnknownFormat),
        (b"step,loss,loss\n0,1,2\n", ErrorKind::Malformed),
        (b"step,loss\n0,1\n=======\n", ErrorKind::BadRow),
        (b"step,loss\n0,1\n1,#DIV/0!\n", ErrorKind::BadRow),
        (b"{\"step\": 0, \"loss\": 1}\n{\"loss\": 2}\n", ErrorKind::BadRow),
    ];
    for (file, kind) in files {
        assert_eq!(
            read(file, Options::new()).await.unwrap_err().kind(),
            kind,
            "{}",
            file.escape_ascii()
        );
    }
}

#[tokio::test]
async fn both_mlflow_stores_keep_every_value() {
    for store in ["mlruns", "mlflow.db"] {
        let (tracker, path) = (tracker().await, Path::new(FIXTURES).join(store));
        let runs = import(&tracker, &path, Options::new()).await.unwrap();
        let expected = ["deleted", "finished", "killed", "running"]
            .map(|name| format!("{name}: val/loss 0=2.5 1=0.1 2=NaN 3=-1e-300"));
        assert_eq!(describe(&tracker, &runs).await, expected.join("\n"));
        let shown = runs.values().filter(|run| !run.is_deleted());
        assert!(shown.map(|run| run.status().as_str()).eq(["success", "failed", "active"]));

        let (run, manifest) = (&runs["finished"], runs["finished"].manifest());
        assert_eq!(manifest.project(), Some("étude: 1"));
        assert_eq!(
            [&manifest.params()["optimizer/lr"], &manifest.tags()["note"]]
                .map(|it| it.as_str().unwrap()),
            ["0.01", "two\nlines"]
        );
        assert_eq!(run.ended_at().unwrap().since(run.created_at()).as_secs(), 9);
        assert_eq!(import(&tracker, &path, Options::new()).await.unwrap(), runs);
    }
}

#[tokio::test]
async fn event_files_keep_every_scalar() {
    let (tracker, events) = (tracker().await, Path::new(FIXTURES).join("events"));
    let runs = import(&tracker, &events, Options::new()).await.unwrap();
    let loss = format!("loss 0=2.5 1={:?} 2=NaN", f64::from(0.1_f32));
    let types = "float16 0=3.0; float64 0=3.0; int32 0=3.0; int64 0=3.0";
    assert_eq!(describe(&tracker, &runs).await, format!("own: {loss}\ntypes: {types}\nx: {loss}"));
    assert_eq!(
        tracker.run(&runs["x"]).points("loss").await.unwrap().time(1).unwrap().as_millis(),
        1_700_000_001_000
    );

    let mut file = std::fs::read(events.join("own/events.out.tfevents.1")).unwrap();
    assert!(!read(&file[..file.len() - 3], Options::new()).await.unwrap().contains("NaN"));
    *file.last_mut().unwrap() ^= 1;
    assert!(read(&file, Options::new()).await.unwrap_err().to_string().contains("checksum"));
}

#[tokio::test]
async fn a_folder_is_searched_by_content() {
    let (folder, tracker) = (tempfile::tempdir().unwrap(), tracker().await);
    let history = |steps| format!("{{\"log_history\": [{{\"step\": {steps}, \"loss\": 1}}]}}");
    let files = [
        ("a/log.txt", "{\"epoch\": 0, \"loss\": 1}\n{\"epoch\": 1, \"loss\": 2}\n".into()),
        ("a/config.json", "{\"epoch\": 3, \"lr\": 0.1}".into()),
        ("a/notes.md", "step, by step\nfirst, 1\n".into()),
        ("b/checkpoint-9/trainer_state.json", history(9)),
        ("b/checkpoint-10/trainer_state.json", history(10)),
    ];
    for (name, content) in files {
        std::fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    let runs = import(&tracker, folder.path(), Options::new()).await.unwrap();
    assert_eq!(describe(&tracker, &runs).await, "a: loss 0=1.0 1=2.0\nb: loss 10=1.0");
}
