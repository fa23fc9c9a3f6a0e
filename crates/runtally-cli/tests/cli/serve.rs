//! `serve`, `token`, `sync`, and the other commands through a server.
#![cfg(unix)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde_json::{Value, json};

use crate::Sandbox;

pub(crate) struct Server {
    process: Child,
    pub(crate) address: String,
}

impl Server {
    fn start(sandbox: &Sandbox, flags: &str) -> Self {
        Self::of(&mut sandbox.command(&format!("serve {flags}")))
    }

    pub(crate) fn of(command: &mut Command) -> Self {
        let (mut process, mut url) = (command.spawn().unwrap(), String::new());
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut url).unwrap();
        Self { process, address: url.trim().strip_prefix("http://").unwrap().into() }
    }

    pub(crate) fn anywhere(sandbox: &Sandbox) -> Self {
        Self::start(sandbox, "--listen 127.0.0.1:0")
    }

    pub(crate) fn flag(&self) -> String {
        format!("--store http://{}", self.address)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }
}

/// One of MLflow's calls; `None` unless it was acknowledged.
pub(crate) fn post(address: &str, call: &str, body: &Value) -> Option<Value> {
    post_as(address, "", call, body)
}

/// The same with a token, unless that is empty.
pub(crate) fn post_as(address: &str, token: &str, call: &str, body: &Value) -> Option<Value> {
    let (mut stream, body, mut reply) =
        (TcpStream::connect(address).ok()?, body.to_string(), String::new());
    let head = format!("Host: localhost\r\nConnection: close\r\nContent-Length: {}", body.len());
    let head =
        if token.is_empty() { head } else { format!("{head}\r\nAuthorization: Bearer {token}") };
    stream
        .write_all(
            format!("POST /api/2.0/mlflow/{call} HTTP/1.1\r\n{head}\r\n\r\n{body}").as_bytes(),
        )
        .ok()?;
    stream.read_to_string(&mut reply).ok()?;
    serde_json::from_str(reply.strip_prefix("HTTP/1.1 200")?.split_once("\r\n\r\n")?.1).ok()
}

fn wait_until(holds: impl Fn() -> bool) {
    let has_come =
        (0..6000).any(|_| holds() || (std::thread::sleep(Duration::from_millis(10)), false).1);
    assert!(has_come, "it did not happen");
}

#[test]
fn commands_give_the_same_answers_through_a_server() {
    let sandbox = Sandbox::new();
    let mut server = Server::anywhere(&sandbox);
    let remote = |line: &str| format!("{} {line}", server.flag());
    sandbox.write("grown.csv", "step,loss\n0,2\n");
    sandbox.ok(&remote("import grown.csv"));
    sandbox.write("grown.csv", "step,loss\n0,2\n1,1\n");
    assert_eq!(sandbox.json(&remote("import grown.csv"))[0]["segment_count"], 2);
    sandbox.ok(&remote(
        r#"run exec --name job -- sh -c `echo '{"step": 1, "loss": 3}' > $RUNTALLY_METRICS`"#,
    ));
    for line in ["run resume job", "artifact put job grown.csv", "run tag job k=v", "run end job"] {
        sandbox.ok(&remote(line));
    }
    let reads = [
        "run list --filter metrics.loss<2",
        "run show job",
        "run history job",
        "run diff job grown",
        "metrics grown loss --times",
        "compare",
        "artifact list job",
        "verify",
    ];
    for line in reads {
        assert_eq!(sandbox.json(&remote(line)), sandbox.json(line), "{line}");
    }
    assert_eq!(sandbox.ok(&remote("artifact get job grown.csv -o -")), "step,loss\n0,2\n1,1");
    sandbox.run(&remote("run start job")).fails(1, "cannot start again");
    for line in
        ["gc", "budget list", "copy --to backup", "token list", "bundle export job -o b", "serve"]
    {
        sandbox.run(&remote(line)).fails(2, "needs direct access");
    }

    let pid = rustix::process::Pid::from_child(&server.process);
    rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    assert!(server.process.wait().unwrap().success());
    sandbox.run(&format!("{} run list", server.flag())).fails(3, "cannot reach the server");
}

#[test]
fn a_token_takes_effect_at_once_and_is_the_author() {
    let sandbox = Sandbox::new();
    sandbox.run("serve --listen 0.0.0.0:0").fails(2, "token create");
    let server = Server::anywhere(&sandbox);
    let token = sandbox.ok("--tenant lab token create --name ci --role write");
    sandbox.run("--tenant lab token create --name ci --role read").fails(1, "already");
    assert!(!sandbox.ok("--tenant lab token list").contains(&token));
    let create = format!("{} run create --name r", server.flag());
    let code =
        || sandbox.command(&create).env("RUNTALLY_TOKEN", &token).output().unwrap().status.code();

    sandbox.run(&create).fails(1, "RUNTALLY_TOKEN");
    assert_eq!(code(), Some(0));
    assert_eq!(sandbox.json("--tenant lab run history r")[0]["author"], "ci");
    sandbox.run("token revoke ci").fails(2, "no token");
    sandbox.ok("--tenant lab token revoke ci");
    assert_eq!(code(), Some(1));
}

#[test]
fn sync_sends_what_a_killed_writer_left_to_its_store_at_any_address() {
    let sandbox = Sandbox::new();
    let server = Server::anywhere(&sandbox);
    sandbox.active_run("r", "");
    let mut writer = sandbox.command(&format!("{} run log r", server.flag())).spawn().unwrap();
    let mut input = writer.stdin.take().unwrap();
    writeln!(input, r#"{{"step": 0, "loss": 1}}"#).unwrap();
    wait_until(|| sandbox.json("run show r")["metric_events"] == 1);
    drop(server);
    writeln!(input, r#"{{"step": 1, "loss": 2}}"#).unwrap();
    let inside =
        |folder| std::fs::read_dir(folder).into_iter().flatten().map(|it| it.unwrap().path());
    let is_a_parcel = |file: std::path::PathBuf| file.extension().is_some_and(|it| it == "parcel");
    wait_until(|| inside(sandbox.path(".runtally-spool")).flat_map(inside).any(is_a_parcel));
    writer.kill().and_then(|()| writer.wait()).unwrap();

    let server = Server::anywhere(&sandbox);
    for parcels in [1, 0] {
        assert_eq!(sandbox.json(&format!("{} sync", server.flag()))["parcels"], parcels);
    }
    assert_eq!(sandbox.points("r", "loss"), "0:1.0 1:2.0");
}

/// Sixteen writers, each of which repeats a batch until a server acknowledges it.
fn survive_kills(store: &str, servers: usize) {
    const POINTS: u64 = 50;
    const BATCHES: u64 = 24;
    let sandbox = Sandbox::new();
    let start = |address: &str| Server::start(&sandbox, &format!("{store} --listen {address}"));
    let mut all: Vec<_> = (0..servers).map(|_| start("127.0.0.1:0")).collect();
    let addresses: Vec<_> = all.iter().map(|server| server.address.clone()).collect();
    let create =
        |n| post(&addresses[0], "runs/create", &json!({"run_name": format!("r{n}")})).unwrap();
    let runs: Vec<_> = (0..8).map(|n| create(n)["run"]["info"]["run_id"].take()).collect();
    let acknowledged = AtomicU64::new(0);
    std::thread::scope(|scope| {
        for writer in 0..16 {
            let (run, addresses, acknowledged) = (&runs[writer / 2], &addresses, &acknowledged);
            scope.spawn(move || {
                for batch in 0..BATCHES {
                    let point = |step| json!({"key": format!("m{writer}"), "value": step, "step": step, "timestamp": 1});
                    let metrics: Vec<_> = (batch * POINTS..(batch + 1) * POINTS).map(point).collect();
                    let body = json!({"run_id": run, "metrics": metrics});
                    wait_until(|| post(&addresses[writer % servers], "runs/log-batch", &body).is_some());
                    acknowledged.fetch_add(1, Ordering::Relaxed);
                }
            });
        }
        for kill in 1..=3 {
            wait_until(|| acknowledged.load(Ordering::Relaxed) >= kill * 80);
            drop(all.remove(0));
            all.insert(0, start(&addresses[0]));
        }
    });
    for run in &runs {
        post(&addresses[servers - 1], "runs/update", &json!({"run_id": run, "status": "FINISHED"}))
            .unwrap();
    }
    let listed = sandbox.json(&format!("{store} run list"));
    let counts: Vec<_> =
        listed.as_array().unwrap().iter().map(|run| &run["metric_events"]).collect();
    assert_eq!(counts, [2 * POINTS * BATCHES; 8]);
    sandbox.ok(&format!("{} verify", all[0].flag()));
}

#[test]
fn a_killed_server_loses_and_doubles_nothing() {
    survive_kills("", 1);
}

#[test]
#[ignore = "needs PostgreSQL and S3: cargo xtask ci services"]
fn two_servers_share_postgres_and_s3() {
    let (database, bucket) =
        (crate::stores::new_database(), std::env::var("RUNTALLY_TEST_S3").unwrap());
    let store = format!("--store {database} --blobs {bucket}/served");
    survive_kills(&store, 2);

    let sandbox = Sandbox::new();
    let [a, b] =
        [(); 2].map(|()| Server::start(&sandbox, &format!("{store} --listen 127.0.0.1:0")));
    sandbox.write("f", "content");
    sandbox.ok(&format!("{} run resume r0", b.flag()));
    sandbox.ok(&format!("{} artifact put r0 f", a.flag()));
    assert_eq!(sandbox.ok(&format!("{} artifact get r0 f -o -", b.flag())), "content");
}

#[test]
fn a_scripts_background_job_counts_one_sigterm_once() {
    let (sandbox, mut shell) = (Sandbox::new(), Command::new("sh"));
    let script = r#"trap '' INT; exec "$0" serve --listen 127.0.0.1:0"#;
    shell.args(["-c", script, env!("CARGO_BIN_EXE_runtally")]).env_clear();
    let mut server = Server::of(shell.current_dir(sandbox.path("")).stdout(Stdio::piped()));
    let pid = rustix::process::Pid::from_child(&server.process);
    rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    assert!(server.process.wait().unwrap().success());
}
