#![cfg(unix)]

use runtally_tests::{Reply, Server};
use serde_json::json;

use crate::Sandbox;

#[test]
fn the_manuals_example_works_as_written() {
    let sandbox = Sandbox::new();
    sandbox.follow("predict.md");

    let log = sandbox.json("pointer log shop/Triage.v1");
    assert_eq!(
        json!([log[0]["action"], log[1]["action"], log[2]["action"]]),
        json!(["canary", "promote", "rollback"])
    );
    assert_eq!(sandbox.json("pointer show shop/Triage.v1")["canary_percent"], 10);
    assert_eq!(sandbox.json("run list")[0]["status"], "success");
    // Its two predictions have one input.
    let counts = &sandbox.json("dataset export")["counts"];
    assert_eq!([&counts["total"], &counts["skipped"]], [1, 1]);

    let passed = sandbox.json("gate list")[0].clone();
    assert_eq!(log[1]["evidence"], passed["policy_gate_hash"]);
    let check =
        format!("gate check {} --rule metrics.holdout>1", passed["run_id"].as_str().unwrap());
    let promote = |rest: &str| sandbox.run(&format!("pointer promote shop/Triage.v1 {rest}"));
    promote(&format!("--gate {}", sandbox.run(&check).stdout)).fails(1, "failed");
    let other =
        format!("catalog:shop/Triage.v1:direct.v1 --gate {}", log[1]["evidence"].as_str().unwrap());
    promote(&other).fails(1, "did not compile");

    sandbox
        .run("predict shop/Triage.v1 --input ticket.json --mock --max-usd 0 --run findable")
        .fails(1, "budget_exhausted");
    sandbox.ok("receipt replay findable:0");
    sandbox.run("dataset export shop/No.v1 -o examples.csv").fails(2, "no signature");
    let compile = "compile shop/Triage.v1 --examples other.csv --split 50/25/25 --mock";
    sandbox.write("other.csv", sandbox.read("examples.csv").replace("shipping", "Shipping"));
    sandbox.run(compile).fails(2, "example 2: the output does not fit");
    sandbox.write("other.csv", "id,text,team\na,same,billing\nb,same,billing\n");
    assert!(sandbox.run(compile).stderr.contains("under another id"));

    let before = sandbox.json("pointer show shop/Triage.v1");
    let set = format!("pointer set shop/Triage.v1 {}", before["canary_artifact"].as_str().unwrap());
    (0..2).for_each(|_| drop(sandbox.ok(&set)));
    assert_eq!(sandbox.json("pointer rollback shop/Triage.v1"), before);

    crate::verify::damage(&sandbox.path(".runtally/store.db"), b"trace:findable");
    sandbox.run("verify").fails(1, "the receipts of findable");
}

#[test]
fn a_receipt_says_whether_the_server_took_the_schema() {
    let sandbox = Sandbox::new();
    let task = "namespace = 'a'\nname = 'B'\nversion = 1\nprompt_template = 'Go'\n";
    sandbox.write(
        "b.toml",
        format!("{task}input_schema = {{}}\noutput_schema = {{ type = 'object' }}"),
    );
    let id = sandbox.ok("signature add b.toml");
    for (status, mode) in [(200, "json_schema"), (400, "prompt")] {
        let server = Server::start(move |request| {
            let status = if request.body.get("response_format").is_some() { status } else { 200 };
            Reply::json(status, &json!({"choices": [{"message": {"content": "{}"}}]}))
        });
        let line =
            format!("predict {id} --input - --run {mode} --model m --base-url {}", server.url());
        sandbox.feed(&line, "{}").ok();
        assert_eq!(sandbox.json(&format!("receipt show {mode}:0"))["output_mode"], mode);
        sandbox.ok(&format!("receipt replay {mode}:0"));
    }
}
