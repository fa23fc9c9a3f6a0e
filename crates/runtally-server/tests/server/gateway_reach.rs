//! What an agent that has a gateway's address and key can get at.

use runtally::track::{Comparison, End, Manifest, Reduction, Rule};
use runtally_server::{Access, Server};
use runtally_tests::Reply;
use serde_json::json;

use crate::answer;
use crate::gateway::Rig;

async fn rig() -> Rig {
    let usage = json!({"choices": [], "usage": {"prompt_tokens": 1, "completion_tokens": 1}});
    Rig::new(1_000_000, move |_| Reply::text(200, &usage.to_string(), &[])).await
}

#[tokio::test]
async fn beside_a_gateway_every_other_route_needs_the_login() {
    let mut rig = rig().await;
    for route in Server::routes().iter().filter(|it| matches!(it.access, Access::Role(_))) {
        let line = format!("{} {}", route.method, route.path.replace(['{', '}', '*'], ""));
        assert_eq!(answer(rig.served.request(&line)).await.0, 401, "{line}");
        assert_eq!(answer(rig.served.request(&line).bearer_auth(&rig.key)).await.0, 401, "{line}");
    }

    let link = rig.served.login_link.clone().unwrap();
    assert_eq!(answer(rig.served.http.get(format!("{link}0"))).await.0, 401);
    let followed = rig.served.http.get(&link).send().await.unwrap();
    assert_eq!(followed.headers()["location"], "/");
    let cookie = followed.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
    let token = link.split_once("token=").unwrap().1;
    let runs = || rig.served.request("GET /api/v1/runs");
    assert_eq!(answer(runs().header("cookie", cookie)).await.0, 200);
    assert_eq!(answer(runs().bearer_auth(token)).await.0, 200);

    rig.served.stop().await;
    rig.served.start().await;
    assert_eq!(answer(rig.served.request("GET /api/v1/runs").bearer_auth(token)).await.0, 401);
}

#[tokio::test]
async fn a_label_reaches_only_the_run_that_it_names_and_reopens_none_that_is_held() {
    let mut rig = rig().await;
    let (tracker, mut runs) = (rig.served.store.tracker(), Vec::new());
    for name in ["pinned", "gated", "plain", "named"] {
        let run = tracker.begin(Manifest::named(name)).await.unwrap();
        runs.push((run.end(End::success()).await.unwrap(), run));
    }
    runs[0].1.pin("v1").await.unwrap();
    let rule = Rule::new("loss", Reduction::Last, Comparison::Less, 1.0).unwrap();
    runs[1].1.check_gate(&[rule]).await.unwrap();

    for label in
        ["pinned", runs[0].1.id().as_str(), "gated", &runs[2].1.id().as_str()[..8], "named"]
    {
        assert_eq!(answer(rig.chat(&json!({})).header("x-runtally-run", label)).await.0, 200);
    }
    rig.served.stop().await;
    for (seal, run) in runs {
        let now = run.info().await.unwrap();
        assert_eq!(now.seal() == Some(&seal), now.label() != "named", "{}", now.label());
    }
}
