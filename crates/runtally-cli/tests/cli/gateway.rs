//! Gateways as processes: several on one store, and killed.
#![cfg(unix)]

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, RwLock};
use std::time::Duration;

use runtally_tests::{Reply, Server as Upstream};
use serde_json::{Value, json};

use crate::Sandbox;
use crate::serve::Server;

const UPSTREAM_KEY: &str = "sk-upstream-0123456789";
/// Only the reply costs anything, so a call's worst case is one cent.
pub(crate) const PRICES: &str =
    r#"{"m": {"input_cost_per_token": 0, "output_cost_per_token": 1e-5}}"#;

/// The budget's id, and a key to it.
fn fund(sandbox: &Sandbox, dollars: &str) -> (String, String) {
    sandbox.write("prices.json", PRICES);
    let budget = sandbox.ok(&format!("budget create --unit usd --total {dollars}"));
    (budget.clone(), sandbox.ok(&format!("gateway key {budget} --name agent")))
}

fn start(sandbox: &Sandbox, upstream: &Upstream) -> Server {
    let flags = "--listen 127.0.0.1:0 --catalog prices.json --upstream-key-env KEY -vvv --upstream";
    let mut command = sandbox.command(&format!("serve {flags} {}", upstream.url()));
    let log = std::fs::File::options().append(true).create(true).open(sandbox.path("log")).unwrap();
    Server::of(command.env("KEY", UPSTREAM_KEY).stderr(log))
}

pub(crate) fn ask(server: &Server, key: &str) -> TcpStream {
    let body = json!({"model": "m", "max_tokens": 1000, "stream": true}).to_string();
    let mut stream = TcpStream::connect(&server.address).unwrap();
    let head = format!("Host: localhost\r\nConnection: close\r\nContent-Length: {}", body.len());
    let request =
        format!("POST /v1/chat/completions HTTP/1.1\r\nAuthorization: Bearer {key}\r\n{head}");
    stream.write_all(format!("{request}\r\n\r\n{body}").as_bytes()).unwrap();
    stream
}

pub(crate) fn until(is_so: impl Fn() -> bool) {
    for _ in 0..1200 {
        if is_so() {
            return;
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    panic!("it has not happened");
}

fn balance(sandbox: &Sandbox, budget: &str) -> [Value; 2] {
    let shown = sandbox.json(&format!("budget show {budget}"));
    [shown["spent"].clone(), shown["reserved"].clone()]
}

#[test]
fn two_hundred_streams_through_two_gateways_get_twenty_holds() {
    let (sandbox, gate) = (Sandbox::new(), Arc::new(RwLock::new(())));
    let ((budget, key), shut, waiting) =
        (fund(&sandbox, "0.20"), gate.write().unwrap(), Arc::clone(&gate));
    let upstream = Upstream::start(move |_| {
        drop(waiting.read());
        let usage = json!({"prompt_tokens": 5, "completion_tokens": 999});
        let last = json!({"choices": [{"finish_reason": "length"}], "usage": usage});
        Reply::events(&[last.to_string(), "[DONE]".into()])
    });
    let gateways = [start(&sandbox, &upstream), start(&sandbox, &upstream)];
    let streams: Vec<_> = (0..200).map(|number| ask(&gateways[number % 2], &key)).collect();
    // The others wait, since those twenty might cost less than they hold.
    until(|| upstream.requests().len() >= 20);
    assert_eq!(balance(&sandbox, &budget), [0, 200_000_000]);
    drop(shut);

    let replies: Vec<_> =
        streams.into_iter().map(|it| std::io::read_to_string(it).unwrap()).collect();
    let with = |text: &str| replies.iter().filter(|reply| reply.contains(text)).count();
    assert_eq!(
        (with("[DONE]"), with("insufficient_quota"), upstream.requests().len()),
        (20, 180, 20)
    );
    assert_eq!(balance(&sandbox, &budget), [199_800_000, 0]);
    assert!(sandbox.ok("spend").contains("agent     20  $0.1998"));
    sandbox.ok("verify");

    let stored = [".runtally/store.db", ".runtally/store.db-wal", "log"];
    let stored = stored.map(|name| std::fs::read(sandbox.path(name)).unwrap()).concat();
    let stored = String::from_utf8_lossy(&stored);
    assert!(
        stored.contains("settled a hold")
            && !stored.contains(UPSTREAM_KEY)
            && !stored.contains(&key)
    );
}

#[test]
fn a_killed_gateways_hold_is_charged_and_a_live_ones_is_left() {
    let sandbox = Sandbox::new();
    let (budget, key) = fund(&sandbox, "1");
    let upstream = Upstream::start(|_| Reply::events(&[json!({"choices": [{}]})]).stalling());
    let (live, doomed) = (start(&sandbox, &upstream), start(&sandbox, &upstream));
    let _streams = [&live, &doomed].map(|gateway| {
        let mut stream = ask(gateway, &key);
        stream.read_exact(&mut [0; 12]).unwrap();
        stream
    });
    drop(doomed);
    let _restarted = start(&sandbox, &upstream);
    until(|| balance(&sandbox, &budget)[0] != 0);
    assert_eq!(balance(&sandbox, &budget), [10_000_000, 10_000_000]);
    assert!(
        sandbox.ok(&format!("gateway calls {budget}")).ends_with("the gateway died, estimated")
    );
    sandbox.ok("verify");
}

#[test]
fn keys_are_listed_and_revoked_and_mistakes_are_named() {
    let sandbox = Sandbox::new();
    let (budget, key) = fund(&sandbox, "1");
    sandbox.run(&format!("gateway key {budget} --name agent")).fails(1, "already");
    sandbox.run("gateway key nothing").fails(2, "no budget");
    let sats = sandbox.ok("budget create --total 5");
    sandbox.run(&format!("gateway key {sats}")).fails(2, "--unit usd");
    assert_eq!(sandbox.ok(&format!("gateway revoke {key}")), "revoked agent");
    sandbox.run(&format!("gateway revoke {key}")).fails(2, "no such key");
    assert!(sandbox.json("gateway list")[0]["revoked_at"].is_string());

    let serve = "serve --listen 127.0.0.1:0";
    sandbox
        .run(&format!("{serve} --upstream http://127.0.0.1:1 --upstream-key-env NONE"))
        .fails(2, "is not set");
    sandbox.write("g.json", r#"{"upstreams": [{"url": "http://127.0.0.1:1", "key": "k"}]}"#);
    sandbox.run(&format!("{serve} --gateway g.json")).fails(2, "g.json: unknown field `key`");

    let prices = sandbox.json("prices m-2026-01-31 gpt-4o --catalog prices.json");
    assert_eq!(prices[0]["price"], json!({"input": "0.00", "output": "10.00"}));
    let sources = [0, 1].map(|at| prices[at]["source"]["name"].clone());
    assert_eq!(
        (sources, &prices[0]["age_days"]),
        (["prices.json".into(), "built in".into()], &json!(0))
    );
    sandbox.run("prices m").fails(1, "has no price");
    let mixed = sandbox.run("prices m gpt-4o");
    mixed.fails(1, "m has no price");
    assert!(mixed.stdout.contains("gpt-4o"));
}
