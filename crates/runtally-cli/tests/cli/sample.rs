#![cfg(unix)]

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use runtally_tests::{Reply, Request, Server};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::Sandbox;

const KEY: &str = "sk-test-0123456789";

/// A sandbox with the quickstart's config, and no run.
fn configured() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(
        "runtally.sample.json",
        runtally::sample::Config::quickstart("Why?").unwrap().to_json().unwrap(),
    );
    sandbox
}

/// Answers that follow from the request alone.
fn answer(request: &Request) -> Reply {
    let Some(inputs) = request.body["input"].as_array() else {
        let rationale = "x".repeat(
            request.body["temperature"].to_string().bytes().map(usize::from).sum::<usize>() % 7 + 1,
        );
        let content = json!({"decision": "yes", "rationale": rationale}).to_string();
        return Reply::json(
            200,
            &json!({"choices": [{"message": {"content": content}}], "usage": {"prompt_tokens": 5}}),
        );
    };
    let vector = |text: &Value| json!({"embedding": [(text.to_string().len() as f64).sin(), (text.to_string().len() as f64).cos()]});
    Reply::json(
        200,
        &json!({"data": inputs.iter().map(vector).collect::<Vec<_>>(), "usage": {"prompt_tokens": 1}}),
    )
}

fn only_run(sandbox: &Sandbox, folder: &str) -> String {
    format!(
        "{folder}/{}",
        sandbox.path(folder).read_dir().unwrap().next().unwrap().unwrap().file_name().display()
    )
}

fn records(sandbox: &Sandbox, path: &str) -> Vec<Value> {
    serde_json::Deserializer::from_str(&sandbox.read(path))
        .into_iter()
        .map(Result::unwrap)
        .collect()
}

#[test]
fn the_quickstart_is_a_sealed_run_that_reports_and_verifies() {
    let sandbox = Sandbox::new();
    assert!(sandbox.ok("sample quickstart `<script>?`").contains("95% INTERVAL"));
    let run = only_run(&sandbox, "runs");
    sandbox.ok(&format!("sample report {run} --out report.html"));
    assert!(sandbox.read("report.html").contains("&lt;script&gt;?"));
    assert_eq!(sandbox.json("run list")[0]["artifact_count"], 14);
    for line in [
        &format!("sample verify {run}"),
        "verify",
        "compare --metric novelty_rate",
        "sample resolve",
        "sample quickstart",
    ] {
        sandbox.ok(line);
    }
    sandbox.write(&format!("{run}/trials.jsonl"), "");
    sandbox.run(&format!("sample verify {run}")).fails(1, "trials.jsonl");
    sandbox.run("sample run").fails(2, "no provider is set");
    sandbox.run("sample run --mock --max-usd 0.0005").fails(1, "budget_exhausted");
}

#[test]
fn every_fault_has_its_status_and_the_key_is_written_nowhere() {
    let sandbox = configured();
    let config = sandbox
        .read("runtally.sample.json")
        .replace("\"max_retries\": 2", "\"max_retries\": 0")
        .replace("90000", "1500");
    sandbox.write("runtally.sample.json", config);
    let server = Server::start(|request| match request.number {
        0 => Reply::json(404, &json!({"error": {"message": request.head}})),
        1 => Reply::Hang,
        2 => Reply::text(200, "{", &[]),
        _ => answer(request),
    });
    let mut command = sandbox.command("sample run --workers 1 --max-trials 4");
    let output = command
        .env("OPENROUTER_API_KEY", KEY)
        .env("OPENROUTER_BASE_URL", server.url())
        .output()
        .unwrap();
    let trials = records(&sandbox, &format!("{}/trials.jsonl", only_run(&sandbox, "runs")));
    assert!(
        trials.iter().map(|trial| &trial["status"]).eq(&[
            "model_unavailable",
            "timeout_exhausted",
            "error",
            "success"
        ]
        .map(Value::from))
    );

    assert!(server.requests()[0].head.contains(KEY) && !format!("{output:?}").contains(KEY));
    let search = std::process::Command::new("grep")
        .args(["-r", KEY])
        .arg(sandbox.path(""))
        .status()
        .unwrap();
    assert_eq!(search.code(), Some(1));
}

#[test]
fn a_run_reports_all_that_it_was_charged_and_a_new_budget_pays_for_nothing_twice() {
    let sandbox = configured();
    let server = Server::start(|request| match request.body.get("input") {
        Some(_) => Reply::text(404, "no such model", &[]),
        None => Reply::json(
            200,
            &json!({"choices": [{"message": {"content": "yes"}}], "usage": {"cost": 0.125}}),
        ),
    });
    let line = "--json sample run --workers 1 --max-trials 6 --max-usd 0.25 --base-url";
    let stopped = sandbox.run(&format!("{line} {}", server.url()));
    let report: Value = serde_json::from_str(&stopped.stdout).unwrap();
    assert_eq!(
        json!([stopped.code, report["k_attempted"], report["cost_usd"]]),
        json!([1, 0, 0.25])
    );

    let resumed =
        sandbox.run(&format!("--json sample resume {} --max-usd 1", only_run(&sandbox, "runs")));
    resumed.fails(1, "no answer could be measured");
    let report: Value = serde_json::from_str(&resumed.stdout).unwrap();
    let facts = ["cost_usd", "cost_is_estimated", "embedding_failures"].map(|key| &report[key]);
    assert_eq!(json!(facts), json!([0.75, false, 6]));
    assert_eq!(server.requests().len(), 6 + 1);
}

#[test]
fn a_cost_that_is_guessed_or_unknown_is_marked() {
    let sandbox = configured();
    let server = Server::start(|_| Reply::json(200, &json!({"choices": [{"message": {}}]})));
    let line = format!("sample run --max-trials 2 --base-url {}", server.url());
    sandbox.run(&line).fails(1, "an estimate");
    let unpriced = sandbox.read("runtally.sample.json").replace("\"model\": \"", "\"model\": \"x-");
    sandbox.write("runtally.sample.json", unpriced);
    let report: Value =
        serde_json::from_str(&sandbox.run(&format!("--json {line}")).stdout).unwrap();
    assert_eq!(json!([report["k_attempted"], report["cost_usd"]]), json!([2, null]));
}

#[test]
fn a_stopped_or_killed_run_resumes_to_the_same_end_without_repeating_a_call() {
    let (sandbox, unbroken) = (configured(), Server::start(answer));
    let whole = sandbox
        .ok(&format!("sample run --max-trials 18 --out whole --base-url {}", unbroken.url()));

    for (signal, folder) in [(Signal::INT, "int"), (Signal::TERM, "term"), (Signal::KILL, "kill")] {
        let seen = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&seen);
        let server = Server::start(move |request| {
            if count.fetch_add(1, Ordering::SeqCst) == 10 { Reply::Hang } else { answer(request) }
        });
        let mut child = sandbox
            .command(&format!(
                "sample run --max-trials 18 --workers 1 --out {folder} --base-url {}",
                server.url()
            ))
            .spawn()
            .unwrap();
        while seen.load(Ordering::SeqCst) <= 10 {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        kill_process(Pid::from_child(&child), signal).unwrap();
        child.wait().unwrap();

        let run = only_run(&sandbox, folder);
        let manifest = records(&sandbox, &format!("{run}/manifest.json")).remove(0);
        assert_eq!(
            json!([manifest["incomplete"], manifest["stop_reason"] == "user_interrupt"]),
            json!([true, signal != Signal::KILL])
        );
        for verb in ["verify", "resume", "verify", "resume"] {
            sandbox.ok(&format!("sample {verb} {run}"));
        }
        assert_eq!(sandbox.json(&format!("sample report {run}"))["cost_is_estimated"], true);
        assert_eq!(
            server.requests().len(),
            unbroken.requests().len() + 1,
            "only the call that hung is made again"
        );
        for file in [
            "trial_plan.jsonl",
            "parsed.jsonl",
            "convergence_trace.jsonl",
            "clusters/online.state.json",
        ] {
            let [mut resumed, mut expected] =
                [&run, &whole].map(|run| records(&sandbox, &format!("{run}/{file}")));
            resumed
                .iter_mut()
                .chain(&mut expected)
                .for_each(|record| record["recorded_at"] = Value::Null);
            assert_eq!(resumed, expected);
        }
    }
    assert_eq!(sandbox.json("budget list")[0]["reserved"], 0);
}

#[test]
fn structured_output_is_a_choice_and_a_study_of_failures_says_so() {
    let sandbox = configured();
    let server = Server::start(|request| match request.body.get("response_format") {
        Some(_) => Reply::text(400, "response_format is not supported", &[]),
        None => answer(request),
    });
    let line = format!("sample run --max-trials 2 --base-url {}", server.url());
    assert!(!sandbox.run(&format!("{line} --fail-if-all-failed")).stderr.contains("every trial"));
    let held = format!("{line} --structured-output --out held");
    sandbox.run(&held).fails(1, "every trial failed");
    assert_eq!(sandbox.json("run list")[0]["status"], "failed");
    let run = only_run(&sandbox, "held");
    assert_eq!(
        records(&sandbox, &format!("{run}/config.resolved.json"))[0]["protocol"]["structured_output"],
        true
    );
    sandbox.ok(&format!("sample verify {run}"));
    sandbox.run(&format!("sample resume {run}")).fails(1, "every trial failed");

    let refusing = Server::start(|_| Reply::text(400, "no embeddings", &[]));
    let unmeasured = format!("{line} --embeddings-url {}", refusing.url());
    sandbox.run(&unmeasured).fails(1, "no answer could be measured");
    assert_eq!(sandbox.json("run list")[0]["status"], "failed");
}
