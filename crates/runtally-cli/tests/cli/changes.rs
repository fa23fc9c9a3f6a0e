//! Amending, resuming and forking.

use std::fmt::Write;
use std::ops::RangeInclusive;

use serde_json::{Value, json};

use crate::Sandbox;

fn lines(steps: RangeInclusive<u32>, loss: u32) -> String {
    steps.fold(String::new(), |mut lines, step| {
        writeln!(lines, r#"{{"step": {step}, "loss": {loss}}}"#).unwrap();
        lines
    })
}

fn len(value: &Value) -> usize {
    value.as_array().unwrap().len()
}

/// The exit codes of `commands`, all started at once.
fn race(sandbox: &Sandbox, commands: impl IntoIterator<Item = String>) -> Vec<i32> {
    let children: Vec<_> =
        commands.into_iter().map(|line| sandbox.command(&line).spawn().unwrap()).collect();
    children
        .into_iter()
        .map(|child| child.wait_with_output().unwrap().status.code().unwrap())
        .collect()
}

#[cfg(unix)]
#[test]
fn the_manual_can_be_followed() {
    Sandbox::new().follow("changes.md");
}

#[test]
fn a_run_resumed_from_a_step_is_one_run_with_two_seals() {
    let sandbox = Sandbox::new();
    let id = sandbox.active_run("a", &lines(0..=100, 1));
    let first = sandbox.ok("run end a");
    sandbox.feed("run log a", lines(101..=101, 1)).fails(1, "has ended");
    assert_eq!(sandbox.ok("run resume a --from-step 50"), id);
    sandbox.feed("run log a", lines(51..=70, 2)).ok();
    let second = sandbox.ok("run end a");

    assert_eq!(len(&sandbox.json("metrics a loss")), 71);
    assert_eq!(len(&sandbox.json("metrics a loss --writes all")), 121);
    assert_eq!(len(&sandbox.json("run list --filter `metrics.loss = 2`")), 1);
    sandbox.ok("compare a --out a.csv");
    assert_eq!(sandbox.read("a.csv").lines().count(), 1 + 71);
    assert!(sandbox.ok(&format!("verify a --expect {first} --or-later")).contains("went on"));
    assert!(!sandbox.ok(&format!("verify a --expect {second}")).contains("went on"));

    let fork = sandbox.ok("run fork a --step 51 --name b");
    sandbox.feed(&format!("run log {fork}"), "{\"loss\": 3}\n").ok();
    assert!(sandbox.points("b", "loss").ends_with("50:1.0 51:2.0 52:3.0"));
}

#[test]
fn amendments_show_everywhere_and_in_the_history() {
    let sandbox = Sandbox::new();
    let id = sandbox.active_run("a", &lines(0..=0, 1));
    sandbox.ok("run param a lr=0.1");
    let seal = sandbox.ok("run end a");
    for line in [
        "rename a b",
        "move b paper",
        "note b `- the best`",
        "tag b x=1 y=2",
        "tag b --remove y",
        "param b lr=0.2 --replace",
    ] {
        sandbox.ok(&format!("run {line}"));
    }
    sandbox.run("run param b seed=1 lr=0.3").fails(1, "lr = 0.2");

    let run = sandbox.json("run list --filter `project = 'paper' AND params.lr = 0.2`")[0].take();
    let shown = ["name", "params", "tags", "note", "lost", "tracking_store_hash"]
        .map(|key| run[key].clone());
    assert_eq!(json!(shown), json!(["b", {"lr": 0.2}, {"x": "1"}, "- the best", false, seal]));
    assert_eq!(sandbox.json("run show b")["manifest"]["name"], "a");
    assert_eq!(sandbox.ok("run show b").matches("after the seal").count(), 6);
    assert_eq!(sandbox.json("verify b")["runs"][0]["amendments_after_seal"], 7);
    let history = sandbox.json("run history b");
    let entry = |seq: usize| {
        json!(["kind", "action", "author", "after_seal"].map(|key| &history[seq][key]))
    };
    assert_eq!(
        json!([entry(0), entry(1), entry(2)]),
        json!([
            ["segment", null, "user", false],
            ["amendment", "add_param", "user", false],
            ["amendment", "rename", "user", true]
        ])
    );

    sandbox.run("run purge b").fails(1, "is not deleted");
    sandbox.run("run delete b absent").fails(2, "absent");
    assert_eq!(sandbox.ok("run delete b"), id);
    assert_eq!((len(&sandbox.json("run list")), len(&sandbox.json("run list --deleted"))), (0, 1));
    for line in ["run undelete b", "run delete b", "run purge b", "verify"] {
        sandbox.ok(line);
    }
    assert_eq!(len(&sandbox.json("run list --deleted")), 0);
}

fn races(sandbox: &Sandbox, store: &str) {
    let ok = |line: &str| sandbox.ok(&format!("--store {store} {line}"));
    for line in ["run create --name a", "run start a", "run end a"] {
        ok(line);
    }
    assert_eq!(race(sandbox, (0..8).map(|_| format!("--store {store} run resume a"))), [0; 8]);
    assert_eq!(sandbox.json(&format!("--store {store} run show a"))["segment_count"], 2);

    for key in ["p", "q", "r", "s"] {
        let codes =
            race(sandbox, (0..2).map(|value| format!("--store {store} run param a {key}={value}")));
        let winner = sandbox.json(&format!("--store {store} run show a"))["params"][key].take();
        assert_eq!(codes, if winner == 0 { [0, 1] } else { [1, 0] });
    }
    ok("verify");
}

#[test]
fn racing_resumes_share_a_segment_and_of_two_parameters_one_wins() {
    races(&Sandbox::new(), "folder");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn racing_changes_on_postgres() {
    races(&Sandbox::new(), &crate::stores::new_database());
}

#[cfg(unix)]
#[test]
fn a_command_resumes_a_run_and_one_that_is_told_to_end_was_killed() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "train.sh",
        r#"echo "{\"loss\": $1}" >> "$RUNTALLY_METRICS"; [ "$1" = 2 ] || kill -TERM $$"#,
    );
    assert_eq!(sandbox.run("run exec --name a --param lr=1 -- sh train.sh 1").code, 143);
    assert_eq!(sandbox.json("run show a")["end_metadata"]["reason"], "killed");

    sandbox.run("run exec --resume a --param lr=2 -- touch ran").fails(1, "lr = 1");
    sandbox.run("run exec --resume a -- ./absent").fails(2, "cannot start");
    assert!(!sandbox.path("ran").exists());
    sandbox.ok("run exec --resume a --param lr=1 --tag try=2 -- sh train.sh 2");
    let run = sandbox.json("run show a");
    assert_eq!(
        json!([run["status"], run["tags"], run["segment_count"]]),
        json!(["success", {"try": "2"}, 2])
    );
    assert_eq!(run["segments"][1]["start_metadata"]["command"], json!(["sh", "train.sh", "2"]));
    assert_eq!(sandbox.points("a", "loss"), "0:1.0 1:2.0");
}

#[test]
fn a_refresh_brings_all_that_changed_and_never_goes_back() {
    let sandbox = Sandbox::new();
    sandbox.active_run("open", &lines(0..=0, 1));
    sandbox.active_run("sealed", &lines(0..=0, 1));
    sandbox.ok("run end sealed");
    let budget = sandbox.ok("budget create --total 10");
    sandbox.ok("copy --to backup");
    let changes = [
        ("run log open".into(), "more of run"),
        ("run tag sealed a=1".into(), "more of run"),
        ("run resume sealed".into(), "more of run"),
        ("run end sealed".into(), "more of run"),
        (format!("budget reserve {budget} --run r --call c --amount 1"), "`budget_log` log"),
        ("pin add open".into(), "`run_audit` log"),
        ("run delete sealed".into(), "more of run"),
        ("run purge sealed".into(), "`run_audit` log"),
    ];
    for (change, refusal) in changes {
        sandbox.write("older/store.db", std::fs::read(sandbox.path(".runtally/store.db")).unwrap());
        sandbox.feed(&change, lines(1..=1, 2)).ok();
        sandbox.ok("copy --to backup");
        sandbox.run("--store older copy --to backup").fails(1, refusal);
        for line in ["run list", "run list --deleted", "budget list", "pin list"] {
            assert_eq!(
                sandbox.json(&format!("--store backup {line}")),
                sandbox.json(line),
                "{change}"
            );
        }
    }
}
