#![cfg(unix)]

use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::Sandbox;

#[test]
fn the_manuals_example_works_as_written() {
    let (sandbox, program) = (Sandbox::new(), Path::new(env!("CARGO_BIN_EXE_runtally")));
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/predict.md"))
            .unwrap();
    let script: String =
        manual.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let path =
        format!("{}:{}", program.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let output = Command::new("sh")
        .args(["-ec", &script])
        .env_clear()
        .env("PATH", path)
        .current_dir(sandbox.path(""))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");

    let log = sandbox.json("pointer log shop/Triage.v1");
    assert_eq!(
        json!([log[0]["action"], log[1]["action"], log[2]["action"]]),
        json!(["canary", "promote", "rollback"])
    );
    assert_eq!(sandbox.json("pointer show shop/Triage.v1")["canary_percent"], 10);
    assert_eq!(sandbox.json("run list")[0]["status"], "success");
    assert_eq!(sandbox.json("dataset export")["counts"]["total"], 2);

    sandbox
        .run("predict shop/Triage.v1 --input ticket.json --mock --max-usd 0 --run findable")
        .fails(1, "budget_exhausted");
    sandbox.ok("receipt replay findable:0");
    crate::verify::damage(&sandbox.path(".runtally/store.db"), b"trace:findable");
    sandbox.run("verify").fails(1, "the receipts of findable");
}
