use serde_json::json;

use crate::Sandbox;

fn fifty_processes_reserve(store: &str) {
    let sandbox = Sandbox::new();
    let id = sandbox.ok(&format!("--store {store} budget create --total 10"));
    let start = |n| {
        sandbox
            .command(&format!("--store {store} budget reserve {id} --run r --call c{n} --amount 1"))
            .spawn()
            .unwrap()
    };
    let children: Vec<_> = (0..50).map(start).collect();
    let mut codes: Vec<_> = children
        .into_iter()
        .map(|child| child.wait_with_output().unwrap().status.code().unwrap())
        .collect();
    codes.sort_unstable();
    assert_eq!(codes, [&[0; 10][..], &[1; 40]].concat());
    let shown = sandbox.json(&format!("--store {store} budget show {id}"));
    assert_eq!(json!([shown["spent"], shown["reserved"], shown["remaining"]]), json!([0, 10, 0]));
    sandbox.ok(&format!("--store {store} verify"));
}

#[test]
fn ten_of_fifty_processes_pass_on_sqlite() {
    fifty_processes_reserve("store");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn ten_of_fifty_processes_pass_on_postgres() {
    fifty_processes_reserve(&crate::stores::new_database());
}

#[test]
fn dollars_go_through_a_whole_life() {
    let sandbox = Sandbox::new();
    let id = sandbox.ok("budget create --unit usd --total 2.50 --threshold 1");
    let on = |verb: &str, rest: &str| {
        sandbox.run(&format!("budget {verb} {id} --run findable --call {rest}"))
    };
    on("reserve", "a --amount 1.10").fails(1, "consent_required");
    on("approve", "a --amount 1.10").ok();
    assert_eq!(on("reserve", "a --amount 1.10").ok(), "reserved $1.10");
    on("reserve", "a --amount 1.10").fails(1, "another caller");
    on("reserve", "b --amount -1").fails(2, "not an amount");
    assert_eq!(sandbox.json("budget recover --older-than 0s")[0]["state"], "reconcile_required");
    assert_eq!(on("reconcile", "a --amount 2.00").ok(), "committed $2.00");
    on("reserve", "b --amount 0.60").fails(1, "spent $2.00, held $0.00, remaining $0.50");
    assert_eq!(sandbox.json("budget list")[0]["spent"], 2_000_000_000);
    assert_eq!(sandbox.json(&format!("budget log {id}")).as_array().unwrap().len(), 7);

    crate::verify::damage(&sandbox.path(".runtally/store.db"), b"findable");
    sandbox.run("verify").fails(1, &format!("budget {id}: entry 1"));
}

#[test]
fn a_revoked_budget_takes_no_approval() {
    let sandbox = Sandbox::new();
    let budget = sandbox.ok("budget create --mode interactive --total 9");
    let approve = format!("budget approve {budget} --run r --call c --amount 1");
    sandbox.ok(&approve);
    sandbox.ok(&format!("budget revoke {budget}"));
    sandbox.run(&approve).fails(1, "authorization_revoked");
}

#[test]
fn of_five_processes_that_reserve_one_call_one_may_pay() {
    let sandbox = Sandbox::new();
    let budget = sandbox.ok("budget create --total 10");
    let codes = || {
        let reserve = || {
            sandbox
                .command(&format!("budget reserve {budget} --run r --call c --amount 10"))
                .spawn()
                .unwrap()
        };
        let mut codes = [(); 5]
            .map(|()| reserve())
            .map(|it| it.wait_with_output().unwrap().status.code().unwrap());
        codes.sort_unstable();
        codes
    };
    assert_eq!(codes(), [0, 1, 1, 1, 1]);
    sandbox
        .run(&format!("budget approve {budget} --run r --call d --amount 11"))
        .fails(1, "total limit");
    sandbox.ok(&format!("budget revoke {budget}"));
    assert_eq!(codes(), [1; 5]);
}
