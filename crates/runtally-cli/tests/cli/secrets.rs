//! What must not reach a store, stay in it, or be open to other users.
#![cfg(unix)]

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::serve::{Server, post};
use crate::{Outcome, Sandbox};

/// Every secret here has this in it.
const BODY: &str = "x7Kq2Lm9Zp4Rt8Vw1Yb6Nc3Hd5Jf0GsAe1";

#[test]
fn a_job_leaves_no_secret_and_loses_nothing_else() {
    let sandbox = Sandbox::new();
    let script = format!(
        "echo $SERVICE_PASSWORD $2 ghp_{BODY}; echo s3://data/$S3_KEY; echo bad hf_{BODY} >> $RUNTALLY_METRICS
         ls -ld $(dirname $RUNTALLY_METRICS) > folder.txt"
    );
    sandbox.write("job.sh", script);
    let mut exec = sandbox.command(&format!(
        "run exec --name a --param api_key=1{BODY} --param data=s3://data/train/2026.parquet -- sh job.sh \
         --db-password 2{BODY} --pad-token eos -H `Authorization: Bearer 3{BODY}` https://4{BODY}@127.0.0.1/a"
    ));
    exec.env("SERVICE_PASSWORD", format!("5{BODY}")).env("S3_KEY", "train/2026.parquet");
    let outcome = Outcome::of(&mut exec, b"");
    outcome.fails(
        0,
        "hid what looks like a secret in command, metrics.jsonl, output.log, params.api_key",
    );
    assert!(outcome.stdout.contains(BODY), "the job's own output passes through as it is");

    let run = sandbox.json("run show a");
    assert_eq!(run["params"], json!({"api_key": "***", "data": "s3://data/train/2026.parquet"}));
    let command = "sh|job.sh|--db-password|***|--pad-token|eos|-H|Authorization: Bearer ***|https://***@127.0.0.1/a";
    assert_eq!(run["manifest"]["command"], json!(command.split('|').collect::<Vec<_>>()));
    assert_eq!(
        sandbox.ok("artifact get a output.log -o -"),
        "*** *** ***\ns3://data/train/2026.parquet"
    );
    assert!(!sandbox.holds(".runtally", BODY));
    assert!(sandbox.read("folder.txt").starts_with("drwx------"));
}

#[test]
fn every_other_way_in_hides_them_too() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("run create --name a --tag wandb_token=1{BODY}"));
    for amendment in ["param a password=", "param a password=", "tag a note=hf_", "note a sk-"] {
        sandbox.run(&format!("run {amendment}{BODY}")).fails(0, "hid what looks like a secret");
    }

    let server = Server::anywhere(&sandbox);
    let call = |name, body| post(&server.address, name, &body).unwrap();
    let secret = json!([{"key": "api_key", "value": BODY}]);
    let run = call("runs/create", json!({"tags": secret}))["run"]["info"]["run_id"].take();
    for _ in 0..2 {
        call("runs/log-batch", json!({"run_id": run, "params": secret}));
        call("runs/log-parameter", json!({"run_id": run, "key": "hf_token", "value": BODY}));
    }
    call("experiments/create", json!({"name": "e", "tags": secret}));
    call("logged-models", json!({"experiment_id": "0", "params": secret}));
    let dataset = json!({"name": "d", "digest": "1", "source_type": "sql", "source": format!("mysql://a:{BODY}@db")});
    call("runs/log-inputs", json!({"run_id": run, "datasets": [{"dataset": dataset}]}));
    drop(server);

    let object = json!({"type": "object"});
    let signature = json!({"namespace": "n", "name": "S", "version": 1, "prompt_template": "{{ text }}", "input_schema": object, "output_schema": object});
    sandbox.write("signature.json", signature.to_string());
    sandbox.write(
        "input.json",
        json!({"text": format!("ghp_{BODY} hf_{BODY}"), "db_pass": BODY}).to_string(),
    );
    sandbox.ok("signature add signature.json");
    sandbox.ok("predict n/S.v1 --input input.json --mock --phase A --test T --condition C");
    let budget = sandbox.ok("budget create --total 1");
    let examples =
        (0..12).map(|n| json!({"input": {"text": n.to_string()}, "output": {"a": n}}).to_string());
    sandbox.write("examples.jsonl", examples.collect::<Vec<_>>().join("\n"));
    let compiled = sandbox.ok("compile n/S.v1 --examples examples.jsonl --split 50/25/25 --mock");
    let artifact = compiled.split_whitespace().find(|it| it.starts_with("art_")).unwrap();
    for line in [
        format!("budget revoke {budget} --reason hf_{BODY}"),
        format!("pointer set n/S.v1 {artifact} --reason hf_{BODY}"),
        format!("sample quickstart `Is hf_{BODY} valid?`"),
    ] {
        sandbox.run(&line).fails(0, "hid what looks like a secret");
    }
    assert!(!sandbox.holds(".runtally", BODY) && !sandbox.holds("results", BODY));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_job_that_prints_its_store_leaves_no_password() {
    let (sandbox, url) = (Sandbox::new(), crate::stores::new_database());
    sandbox.ok(&format!("--store {url} run exec --name a -- sh -c `echo $RUNTALLY_STORE; echo $RUNTALLY_STORE | tr :@ '  '`"));
    let output = sandbox.ok(&format!("--store {url} artifact get a output.log -o -"));
    assert!(output.contains("runtally:***@") && !output.contains("throwaway"), "{output}");
}

#[test]
fn nothing_of_a_purged_run_stays_in_the_files_of_a_store_or_of_its_backup() {
    let sandbox = Sandbox::new();
    sandbox.ok("demo");
    // It keeps the write-ahead log in use.
    let _server = Server::anywhere(&sandbox);
    sandbox.ok("run create --name a --param patient=confidential-parameter");
    sandbox.ok("run start a");
    sandbox.feed("run log a", "{\"confidential-metric\": 1}\n").ok();
    sandbox.write("confidential-name", "confidential-content");
    sandbox.ok("artifact put a confidential-name");
    sandbox.ok(&format!("run note a {}", "confidential-note".repeat(1000)));
    for line in ["run end a", "copy --to backup", "run delete a", "run purge a"] {
        sandbox.ok(line);
        assert!(sandbox.holds(".runtally", "confidential"));
    }
    sandbox.ok("gc --apply");
    sandbox.ok("copy --to backup");
    assert_eq!([".runtally", "backup"].map(|it| sandbox.holds(it, "confidential")), [false; 2]);
    sandbox.ok("verify");
}

#[test]
fn a_new_store_is_closed_to_other_users_and_to_git() {
    let sandbox = Sandbox::new();
    sandbox.ok("run create");
    assert_eq!(sandbox.read(".runtally/.gitignore"), "*\n");
    assert_eq!(sandbox.path(".runtally").metadata().unwrap().permissions().mode() & 0o007, 0);

    sandbox.write("project/train.py", "");
    sandbox.ok("--store project run create");
    assert_eq!(
        sandbox.path("project/store.db").metadata().unwrap().permissions().mode() & 0o007,
        0
    );
    let ignored = sandbox.read("project/.gitignore");
    assert!(ignored.contains("/store.db\n") && !ignored.contains('*'), "{ignored}");
}

#[test]
#[ignore = "needs root, to act as another user"]
fn without_tokens_a_server_answers_no_other_user() {
    use std::os::unix::process::CommandExt;

    let sandbox = Sandbox::new();
    let server = Server::anywhere(&sandbox);
    let ask = |header: &str| {
        let script = format!(
            "exec 3<>/dev/tcp/{}; printf 'GET /api/v1/runs HTTP/1.0\r\nHost: localhost\r\n{header}\r\n' >&3; head -n 1 <&3",
            server.address.replace(':', "/")
        );
        let mut bash = std::process::Command::new("bash");
        String::from_utf8(
            bash.args(["-c", &script]).current_dir("/").uid(65534).output().unwrap().stdout,
        )
        .unwrap()
    };
    assert!(ask("").contains("403"));
    let token = sandbox.ok("token create --name guest --role read");
    assert!(ask(&format!("Authorization: Bearer {token}\r\n")).contains("200"));
}
