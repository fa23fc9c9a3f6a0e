//! The two promises: the released docs' examples still work, and what that release stored still opens.
#![cfg(unix)]

use serde_json::{Value, json};

use crate::serve::Server;
use crate::{Outcome, Sandbox};

const TESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests");

#[test]
fn the_shell_examples_work() {
    let folder = std::fs::read_dir(format!("{TESTS}/examples/shell")).unwrap();
    let paths = folder.map(|entry| entry.unwrap().path());
    let scripts: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|it| it == "sh")).collect();
    assert!(!scripts.is_empty());
    for script in scripts {
        Sandbox::new().shell("bash", &["-euo", "pipefail", script.to_str().unwrap()]);
    }
}

/// A copy of the store that every face wrote, with what the released program said of it.
fn faces() -> (Sandbox, Value) {
    let sandbox = Sandbox::new();
    sandbox.shell(
        "sh",
        &["-c", r#"cp -R "$0"/. . && mv store .runtally"#, &format!("{TESTS}/format-2/faces")],
    );
    let expected = serde_json::from_str(&sandbox.read("expected.json")).unwrap();
    (sandbox, expected)
}

fn each(list: &Value) -> &[Value] {
    list.as_array().filter(|items| !items.is_empty()).unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[track_caller]
fn has_run(sandbox: &Sandbox, tenant: &str, expected: &Value) {
    let ask = |command| {
        sandbox.json(&format!("--tenant {tenant} {command} {}", text(&expected["run_id"])))
    };
    let (run, verified) = (ask("run show"), ask("verify"));
    for key in ["name", "status", "metric_events"] {
        assert_eq!(run[key], expected[key], "{key} of {expected}");
    }
    assert_eq!(verified["runs"][0]["tracking_store_hash"], expected["seal"]);
    let names = |all: &Value| {
        let mut names: Vec<_> = all
            .as_array()
            .unwrap()
            .iter()
            .map(|it| json!([it["name"], it["status"]]).to_string())
            .collect();
        names.sort();
        names
    };
    assert_eq!(names(&ask("artifact list")), names(&expected["artifacts"]));
}

#[test]
fn the_store_and_its_copy_open_whole() {
    let (sandbox, expected) = faces();
    for (tenant, expected) in expected["tenants"].as_object().unwrap() {
        let verified = sandbox.json(&format!("--tenant {tenant} verify"));
        assert_eq!(each(&verified["runs"]).len(), each(&expected["runs"]).len());
        for run in each(&expected["runs"]) {
            has_run(&sandbox, tenant, run);
        }
        for budget in each(&expected["budgets"]) {
            let found =
                sandbox.json(&format!("--tenant {tenant} budget show {}", text(&budget["id"])));
            assert_eq!(
                [&found["spent"], &found["reserved"]],
                [&budget["spent"], &budget["reserved"]]
            );
        }
    }
    let calls =
        sandbox.json(&format!("gateway calls {} --bodies", text(&expected["gateway"]["budget"])));
    assert_eq!(json!(each(&calls).len()), expected["gateway"]["calls"]);
    assert!(calls.to_string().contains(text(&expected["gateway"]["kept_prompt"])));
    assert_eq!(sandbox.json("copy --to backup")["tenants"], 2);

    let Value::Object(param) = &expected["clear_param"] else { panic!("no parameter") };
    let [run, key, value] = ["run_id", "key", "value"].map(|it| text(&param[it]));
    assert_eq!(sandbox.json(&format!("run param {run} {key}={value}"))["params"][key], value);
}

#[test]
fn a_stored_gate_is_checked_by_the_rules_that_decided_it() {
    let (sandbox, expected) = faces();
    for gate in each(&expected["gates"]) {
        let hash = &gate["policy_gate_hash"];
        assert_eq!(
            sandbox.json(&format!("gate show {}", text(hash)))["passed"],
            gate["verdict"] == "pass"
        );
        let again = sandbox.run(&format!(
            "gate check {} --rule `{}`",
            text(&gate["run"]),
            text(&gate["rule"])
        ));
        if ["failed", "tiny"].contains(&text(&gate["run"])) {
            again.fails(1, "fail");
        } else {
            assert_eq!(again.stdout.trim(), hash);
        }
    }
    sandbox.ok("verify");
}

#[test]
fn the_bundles_verify_and_import() {
    let (sandbox, expected) = faces();
    for (file, bundle) in expected["bundles"].as_object().unwrap() {
        let key = if bundle["signed"] == true { "--key team.key.pub" } else { "" };
        let seal = text(&bundle["seal"]);
        let imported =
            sandbox.json(&format!("--store other bundle import {file} --expect {seal} {key}"));
        assert_eq!(imported["content_hash"], bundle["content_hash"]);
        sandbox.ok(&format!("--store other verify {} --expect {seal}", text(&bundle["run_id"])));
    }
    assert!(sandbox.ok("bundle verify fork.bundle").contains("with its files"));
}

#[test]
fn the_tokens_let_in_and_the_spool_arrives() {
    let (sandbox, expected) = faces();
    let server = Server::anywhere(&sandbox);
    let as_token = |token: &Value, line: &str| {
        let mut command = sandbox.command(&format!("{} {line}", server.flag()));
        Outcome::of(
            command.env("RUNTALLY_TOKEN", text(&token["secret"])).env("RUNTALLY_SPOOL", "spool"),
            b"",
        )
    };
    let tokens = each(&expected["tokens"]);
    for token in tokens {
        assert_eq!(
            as_token(token, "verify").code == 0,
            token["revoked"] == false,
            "{}",
            token["name"]
        );
    }
    let writer = tokens
        .iter()
        .find(|it| it["role"] == "write" && it["revoked"] == false && it["tenant"] == "default");
    as_token(writer.unwrap(), "sync").ok();
    has_run(&sandbox, "default", &expected["spool"]["run"]);
}
