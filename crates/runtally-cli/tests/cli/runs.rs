use std::io::Write;

use serde_json::json;

use crate::Sandbox;

#[test]
fn a_run_goes_from_creation_to_its_seal() {
    let sandbox = Sandbox::new();
    let id =
        sandbox.ok("run create --name base --param lr=1e-3 --param model=vit --param code=007");
    sandbox.feed("run log base", "{\"loss\": 1}").fails(1, "has not started");
    sandbox.ok("run start base");
    let lines = "{\"step\": 3, \"loss\": NaN, \"val\": {\"acc\": 0.5}}\n{\"step\": 4, \"loss\": -Infinity}\n";
    sandbox.feed(&format!("run log {}", &id[..6]), lines).ok();
    sandbox.write("model.bin", "weights");
    sandbox.ok("artifact put base model.bin");
    let seal = sandbox.ok("run end base --status failed");

    let run = sandbox.json("run show base");
    assert_eq!(run["params"], json!({"lr": 0.001, "model": "vit", "code": "007"}));
    let summary = ["run_id", "status", "metric_events", "artifact_count", "tracking_store_hash"]
        .map(|key| &run[key]);
    assert_eq!(json!(summary), json!([id, "failed", 3, 1, seal]));
    assert_eq!(sandbox.points("base", "loss"), "3:NaN 4:-Infinity");
    assert_eq!(sandbox.points("base", "val/acc"), "3:0.5");

    sandbox.ok("artifact tombstone base model.bin --reason stale");
    sandbox.ok("artifact get base model.bin -o copy.bin");
    assert_eq!(sandbox.read("copy.bin"), "weights");
    assert_eq!(sandbox.json("artifact list base")[0]["status"], "tombstoned");
    sandbox.ok(&format!("verify base --expect {seal}"));
    sandbox.run("run end base").fails(1, "already ended as failed");
}

#[test]
fn a_bad_line_is_named_and_nothing_of_it_is_stored() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "");
    for bad in [
        "oops",
        "[1]",
        "{\"step\": -1, \"loss\": 1}",
        "{\"step\": 1.5, \"loss\": 1}",
        "{\"a\\n\": 1}",
    ] {
        sandbox
            .feed("run log a", format!("{{\"step\": 0, \"loss\": 1}}\n{bad}\n"))
            .fails(2, "line 2");
    }
    assert_eq!(sandbox.points("a", "loss"), "0:1.0");
    assert_eq!(sandbox.json("run show a")["metric_events"], 1);
}

#[test]
fn lines_without_a_step_are_counted_on() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "{\"loss\": 1}\n{\"loss\": 1}\n");
    sandbox.feed("run log a", "{\"loss\": 2}\n").ok();
    assert_eq!(sandbox.points("a", "loss"), "0:1.0 1:1.0 2:2.0");
}

#[test]
fn a_live_stream_is_stored_while_it_is_open() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "");
    let mut logger = sandbox.command("run log a").spawn().unwrap();
    writeln!(logger.stdin.as_mut().unwrap(), "{{\"step\": 0, \"loss\": 1}}").unwrap();
    while sandbox.json("run show a")["metric_events"] == 0 {
        assert!(logger.try_wait().unwrap().is_none());
    }
    writeln!(logger.stdin.as_mut().unwrap(), "{{\"step\": 1, \"loss\": 2}}\noops").unwrap();
    assert_eq!(logger.wait().unwrap().code(), Some(2));
    assert_eq!(sandbox.points("a", "loss"), "0:1.0 1:2.0");
}

#[test]
fn reading_creates_no_store() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.json("run list"), json!([]));
    for line in ["run show x", "metrics x", "verify", "artifact list x"] {
        sandbox.run(line).fails(2, "there is no store");
    }
    assert!(!sandbox.path(".runtally").exists());
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let sandbox = Sandbox::new();
    let name = "a\u{1b}[2J\u{9b}\u{7f}";
    let id = sandbox.active_run(name, "");
    for line in
        ["run list", "run list --json", "verify", &format!("run show {id}"), "run show `\u{1b}[1m`"]
    {
        let outcome = sandbox.run(line);
        assert!(
            !(outcome.stdout + &outcome.stderr).contains(['\u{1b}', '\u{9b}', '\u{7f}']),
            "{line}"
        );
    }
    assert_eq!(sandbox.json("run list")[0]["name"], name);
}

#[test]
fn a_closed_pipe_is_quiet() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", &"{\"loss\": 0.123456789}\n".repeat(10_000));
    let mut child = sandbox.command("metrics a loss").spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}

#[test]
fn an_error_is_json_too() {
    let sandbox = Sandbox::new();
    sandbox.ok("run create --name a");
    let error: serde_json::Value =
        serde_json::from_str(&sandbox.run("run end a --json").stdout).unwrap();
    assert_eq!(error["error"]["code"], "invalid_transition");
    assert_eq!(error["error"]["record"]["failure_operator"], "UML_OS.Tracking.RunEnd_v1");
}

#[test]
fn the_demo_learns_and_can_be_run_twice() {
    let sandbox = Sandbox::new();
    sandbox.ok("demo");
    let runs = sandbox.json("demo");
    let metrics = sandbox.json(&format!("metrics {}", runs[1]["run_id"].as_str().unwrap()));
    assert_eq!(metrics[1]["name"], "val/accuracy");
    assert!(metrics[1]["last"].as_f64().unwrap() > 0.85);
    assert_eq!(sandbox.json("verify")["runs"].as_array().unwrap().len(), 6);
}

#[test]
fn a_file_is_hashed_as_git_hashes_it() {
    let sandbox = Sandbox::new();
    sandbox.write("hello", "hello\n");
    assert_eq!(sandbox.json("hash hello")["git_blob"], "ce013625030ba8dba906f756967f9e9ca394464a");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let script = Sandbox::new().ok(&format!("completions {shell}"));
        assert!(script.contains("quickstart") && script.contains("order-by"), "{shell}");
    }
}

#[test]
fn events_are_shown_only_when_asked_for_and_only_our_own() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.run("run create --name a").stderr, "");
    let verbose = sandbox.run("run create --param key=hunter2 -vvv").stderr;
    assert!(verbose.contains("runtally_track") && !verbose.contains("hunter2"), "{verbose}");

    let asked = sandbox.command("run list").env("RUST_LOG", "trace").output().unwrap();
    let asked = String::from_utf8(asked.stderr).unwrap();
    assert!(!asked.is_empty() && asked.lines().all(|line| line.contains("runtally")), "{asked}");
}

#[test]
fn a_parameter_is_a_number_only_if_that_loses_nothing() {
    let sandbox = Sandbox::new();
    let texts = ["1.10", "1234e5", "12e4567", "0.1234567890123456789", "1e-999"];
    let numbers = [
        ("1e-3", 0.001),
        ("1e6", 1e6),
        ("2.5E+3", 2500.0),
        ("-0.5", -0.5),
        ("2.0", 2.0),
        ("0.0", 0.0),
    ];
    let cases = texts
        .map(|it| (it, json!(it)))
        .into_iter()
        .chain(numbers.map(|(typed, it)| (typed, json!(it))));
    for (typed, stored) in cases {
        assert_eq!(
            sandbox.json(&format!("run create --param p={typed}"))["params"]["p"],
            stored,
            "{typed}"
        );
    }
    assert_eq!(sandbox.json("run list --filter `params.p = 1.1`")[0]["params"]["p"], "1.10");
}

#[test]
fn a_list_is_found_however_it_is_spaced() {
    let sandbox = Sandbox::new();
    sandbox.ok(r#"run create --name wide --param layers=[64,64] --param `names=["a, b","c"]`"#);
    sandbox.ok("run create --name narrow --param layers=[64]");
    for (filter, name) in [
        ("params.layers = '[64,64]'", "wide"),
        ("params.layers = '[ 64, 64 ]'", "wide"),
        ("params.layers IN ('[1]', '[64,64]')", "wide"),
        (r#"params.names = '["a, b","c"]'"#, "wide"),
        ("params.layers != '[64,64]'", "narrow"),
    ] {
        let found = sandbox.json(&format!("run list --filter `{filter}`"));
        assert_eq!(json!([found[0]["name"], found[1]]), json!([name, null]), "{filter}");
    }
}

#[test]
fn a_stray_line_loses_no_other() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "");
    let lines = |steps: std::ops::Range<u32>| {
        steps.map(|step| json!({"step": step, "x": 1}).to_string()).collect::<Vec<_>>().join("\n")
    };
    let input = format!("{}\nloading the data\n{}\n", lines(0..1000), lines(1000..20_000));
    sandbox.feed("run log a", &input).fails(2, "line 1001");
    assert_eq!(sandbox.json("run show a")["metric_events"], 20_000);
    sandbox.feed("run log a --skip-bad-rows", &input).fails(0, "line 1001");
}
