#![cfg(unix)]

use serde_json::json;

use crate::Sandbox;

#[test]
fn a_command_is_tracked_with_its_output_and_exit_code() {
    let sandbox = Sandbox::new();
    let script = r#"echo out; echo err >&2; mkdir model; echo w > model/w.bin
        printf '{"step": 0, "loss": 1}\noops\n{"step": 1, "loss": NaN}\n' >> "$RUNTALLY_METRICS"; exit 7"#;
    sandbox.write("train.sh", script);
    let git =
        "git init -q && git add . && git -c user.name=a -c user.email=a@example.org commit -qm a";
    assert!(
        std::process::Command::new("sh")
            .args(["-c", git])
            .current_dir(sandbox.path(""))
            .status()
            .unwrap()
            .success()
    );

    let outcome = sandbox.run("run exec --name a --artifact model --artifact absent -- sh train.sh --api-key hunter2 X_TOKEN=hunter2");
    assert_eq!((outcome.code, outcome.stdout.as_str()), (7, "out\n"));
    assert!(
        ["err\n", "line 2", "absent"].iter().all(|text| outcome.stderr.contains(text)),
        "{outcome:?}"
    );
    assert_eq!(sandbox.points("a", "loss"), "0:1.0 1:NaN");

    let run = sandbox.json("run show a");
    assert_eq!(
        json!([run["status"], run["end_metadata"]["exit_code"], run["artifact_count"]]),
        json!(["failed", 7, 3])
    );
    assert_eq!(
        run["manifest"]["command"],
        json!(["sh", "train.sh", "--api-key", "***", "X_TOKEN=***"])
    );
    assert_eq!(
        run["manifest"]["source"]["files"]["train.sh"],
        sandbox.json("hash train.sh")["git_blob"]
    );
    assert_eq!(sandbox.ok("artifact get a model/w.bin -o -"), "w");
    assert_eq!(sandbox.ok("artifact get a output.log -o -").len(), "out\nerr".len());
}

#[test]
fn points_are_stored_while_it_runs_and_a_signal_reaches_it() {
    let sandbox = Sandbox::new();
    sandbox.write("train.sh", r#"trap 'exit 0' TERM; echo '{"loss": 1}' >> "$RUNTALLY_METRICS"; while :; do sleep 0.05; done"#);
    let mut exec = sandbox.command("run exec --name a -- sh train.sh").spawn().unwrap();
    while !sandbox.run("metrics a").stdout.contains("loss") {
        assert!(exec.try_wait().unwrap().is_none());
    }
    rustix::process::kill_process(
        rustix::process::Pid::from_child(&exec),
        rustix::process::Signal::TERM,
    )
    .unwrap();
    assert_eq!(exec.wait().unwrap().code(), Some(0));
    assert_eq!(sandbox.json("run show a")["status"], "success");
}

#[test]
fn a_replaced_metrics_file_is_followed_and_a_rewritten_one_is_reported() {
    let sandbox = Sandbox::new();
    let script = format!(
        r#"program='{}'; file=$RUNTALLY_METRICS; cd /
        echo '{{"step": 0, "loss": 1}}' > "$file.new"; mv "$file.new" "$file"
        until "$program" metrics "$RUNTALLY_RUN" loss; do sleep 0.1; done
        echo '{{"step": 1, "loss": 2}}' > "$file""#,
        env!("CARGO_BIN_EXE_runtally")
    );
    sandbox.write("train.sh", script);
    sandbox.run("run exec --name a -- sh train.sh").fails(0, "was rewritten");
    assert_eq!(sandbox.points("a", "loss"), "0:1.0");
    assert!(sandbox.ok("artifact get a metrics.jsonl -o -").contains("\"step\": 1"));

    let moving = r#"echo '{"loss": 1}' >> "$RUNTALLY_METRICS"; mv "$RUNTALLY_METRICS" kept"#;
    sandbox.ok(&format!("run exec --name moved -- sh -c `{moving}`"));
    assert_eq!(sandbox.points("moved", "loss"), "0:1.0");

    let removing =
        r#"run exec --name b -- sh -c `echo oops > "$RUNTALLY_METRICS"; rm "$RUNTALLY_METRICS"`"#;
    sandbox.ok(removing);
    assert_eq!(sandbox.json("run show b")["status"], "success");
}

#[test]
fn a_signal_to_run_log_loses_no_line() {
    use std::io::Write;

    let sandbox = Sandbox::new();
    sandbox.active_run("a", "");
    let mut log = sandbox.command("run log a").spawn().unwrap();
    let mut input = log.stdin.take().unwrap();
    writeln!(input, r#"{{"step": 0, "loss": 1}}"#).unwrap();
    while !sandbox.run("metrics a").stdout.contains("loss") {
        assert!(log.try_wait().unwrap().is_none());
    }
    writeln!(input, r#"{{"step": 1, "loss": 2}}"#).unwrap();
    let pid = rustix::process::Pid::from_child(&log);
    rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    assert_eq!(log.wait().unwrap().code(), Some(130));
    assert_eq!(sandbox.points("a", "loss"), "0:1.0 1:2.0");
}

#[test]
fn a_killed_command_fails_and_one_that_cannot_start_leaves_no_run() {
    let sandbox = Sandbox::new();
    sandbox.run("run exec -- ./absent").fails(2, "cannot start");
    assert_eq!(sandbox.run("run exec -- sh -c `kill -9 $$`").code, 137);
    let runs = sandbox.json("run list");
    assert_eq!(json!([runs[0]["status"], runs[1]]), json!(["failed", null]));
}

#[test]
fn a_failure_to_track_keeps_the_contracts_error_record() {
    let sandbox = Sandbox::new();
    let program = env!("CARGO_BIN_EXE_runtally");
    sandbox.write(
        "train.sh",
        format!(
            r#"
        until '{program}' run end "$RUNTALLY_RUN" --status success; do sleep 0.05; done"#
        ),
    );
    let mut exec = sandbox.command("--json run exec -- sh train.sh");
    let output = exec.env("TMPDIR", sandbox.path("")).output().unwrap();
    let printed: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let record = &printed["error"]["record"];
    assert_eq!(
        json!([output.status.code(), record["failure_code"], record["failure_operator"]]),
        json!([1, "run_not_active", "UML_OS.Tracking.ArtifactPut_v1"])
    );
}

#[test]
fn a_missing_artifact_fails_the_run() {
    let sandbox = Sandbox::new();
    sandbox
        .run("run exec --name a --artifact absent -- true")
        .fails(1, "absent is not a readable file");
    let run = sandbox.json("run show a");
    assert_eq!(
        json!([run["status"], run["end_metadata"]["reason"]]),
        json!(["failed", "missing_artifact"])
    );
}

#[test]
fn a_folder_is_stored_whole_and_replaces_its_earlier_self() {
    let sandbox = Sandbox::new();
    for file in ["out/index/store.db", "out/index/words", "out/old", "elsewhere/shard"] {
        sandbox.write(file, file);
    }
    for (target, link) in [("../elsewhere", "out/linked"), ("..", "out/index/up")] {
        std::os::unix::fs::symlink(target, sandbox.path(link)).unwrap();
    }
    let names = || {
        let listed = sandbox.json("--store out/store artifact list a");
        let mut names: Vec<_> = listed
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["metadata"]["name"].as_str().unwrap().to_owned())
            .collect();
        names.retain(|name| !name.ends_with(".gitignore"));
        names.sort();
        names.join(" ")
    };
    sandbox.ok("--store out/store run exec --name a --artifact out -- true");
    let all = "out/index/store.db out/index/words out/linked/shard out/old output.log";
    assert_eq!(names(), all);

    sandbox.ok("--store out/store run exec --resume a --artifact out -- rm out/old");
    assert_eq!(names(), all.replace(" out/old", ""));
    sandbox.run("--store out/store artifact get a out/old -o -").fails(2, "out/old");
    sandbox.ok("--store out/store verify");
}
