//! Two servers behind `PgBouncer`, while their primary is killed and its standby is promoted.
#![cfg(unix)]

use std::collections::BTreeSet;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use runtally_tests::{Reply, Server as Upstream};
use serde_json::json;

use crate::Sandbox;
use crate::gateway::{PRICES, ask, until};
use crate::serve::Server;

/// Each call costs a cent.
const CALLS_IN_THE_BUDGET: usize = 60;

fn variable(name: &str) -> String {
    std::env::var(format!("RUNTALLY_TEST_PAIR{name}")).unwrap()
}

fn control(name: &str) {
    let line = variable(name);
    let words: Vec<_> = line.lines().collect();
    assert!(Command::new(words[0]).args(&words[1..]).current_dir("/").status().unwrap().success());
}

#[test]
#[ignore = "needs PostgreSQL with a standby, and PgBouncer"]
fn a_failover_loses_nothing_and_passes_no_limit() {
    let sandbox = Sandbox::new();
    // The standby comes first in this URL, and both have a certificate of version 1.
    let direct = |line: &str| format!("--store {}/postgres {line}", variable(""));
    let budget = sandbox.ok(&direct("budget create --unit usd --total 0.60"));
    let key = sandbox.ok(&direct(&format!("gateway key {budget}")));
    let token = sandbox.ok(&direct("token create --name writer --role write"));
    sandbox.write("prices.json", PRICES);
    let upstream = Upstream::start(|_| {
        let usage = json!({"prompt_tokens": 5, "completion_tokens": 1000});
        Reply::events(&[json!({"choices": [{}], "usage": usage}).to_string(), "[DONE]".into()])
    });
    let servers = [(); 2].map(|()| {
        let flags =
            format!("--listen 127.0.0.1:0 --catalog prices.json --upstream {}", upstream.url());
        let line = format!("--store {}/postgres serve {flags}", variable("_POOLED"));
        Server::of(sandbox.command(&line).stderr(Stdio::null()))
    });
    let run = sandbox.ok(&direct("run create --name steady"));
    sandbox.ok(&direct(&format!("run start {run}")));

    let (stop, stored, answered) =
        (AtomicBool::new(false), [0, 1].map(AtomicU64::new), AtomicU64::new(0));
    let write = |place: usize| {
        let mut acknowledged = Vec::new();
        for step in (place as u64..).step_by(2).take_while(|_| !stop.load(Relaxed)) {
            let point =
                json!({"run_id": run, "key": "m", "value": 1, "step": step, "timestamp": 1});
            let answer =
                crate::serve::post_as(&servers[place].address, &token, "runs/log-metric", &point);
            acknowledged.extend(answer.map(|_| step));
            stored[place].store(acknowledged.len() as u64, Relaxed);
        }
        acknowledged
    };
    let spend = |place: usize| {
        while !stop.load(Relaxed) {
            let reply = std::io::read_to_string(ask(&servers[place], &key)).unwrap_or_default();
            answered.fetch_add(reply.contains("[DONE]").into(), Relaxed);
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    };
    let acknowledged = std::thread::scope(|threads| {
        let writers = [0, 1].map(|place| threads.spawn(move || write(place)));
        let _agents = [0, 1].map(|place| threads.spawn(move || spend(place)));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            until(|| answered.load(Relaxed) >= 10 && stored.iter().all(|it| it.load(Relaxed) > 20));
            control("_KILL");
            let before = stored.each_ref().map(|it| it.load(Relaxed));
            control("_PROMOTE");
            until(|| stored.iter().zip(before).all(|(now, then)| now.load(Relaxed) > then + 20));
            let log = || sandbox.ok(&direct(&format!("--json budget log {budget}")));
            until(|| log().contains("budget_exhausted"));
        }));
        stop.store(true, Relaxed);
        outcome.unwrap();
        writers.map(|writer| writer.join().unwrap()).concat()
    });

    let points = sandbox.json(&direct(&format!("metrics {run} m")));
    let steps: BTreeSet<_> =
        points.as_array().unwrap().iter().map(|it| it["step"].as_u64()).collect();
    assert!(acknowledged.iter().all(|step| steps.contains(&Some(*step))));
    let (balance, calls) =
        (sandbox.json(&direct(&format!("budget show {budget}"))), upstream.requests().len());
    let taken = balance["spent"].as_u64().unwrap() + balance["reserved"].as_u64().unwrap();
    assert!(calls <= CALLS_IN_THE_BUDGET && taken == 600_000_000, "{calls} calls, {balance}");
    assert!(balance["spent"].as_u64() >= Some(answered.into_inner() * 10_000_000), "{balance}");
    sandbox.ok(&direct("verify"));
}
