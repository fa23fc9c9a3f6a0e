//! What the libraries tell a `tracing` subscriber, and what they keep from it.
//!
//! The subscriber is the whole process's, so that it also hears other threads.
#![cfg(test)]

use std::io;
use std::net::TcpListener;
use std::sync::{Mutex, Once};
use std::time::Duration;

use runtally::Runtally;
use runtally::import::{Importer, Options};
use runtally::ledger::{Call, Terms, Unit};
use runtally::llm::{Attempts, ChatRequest, Client, Endpoint, Message, Meter, Mock};
use runtally::llm::{Model, ModelCatalog, Price};
use runtally::query::Search;
use runtally::sample::{Config, Setup, Study};
use runtally::store::faults::{Fault, FaultyStore};
use runtally::store::{Db, ErrorKind, Key, MemoryStore};
use runtally::track::{End, Manifest, NewArtifact};
use runtally_tests::{Reply, Server, test_database};
use serde_json::json;

static HEARD: Mutex<Vec<u8>> = Mutex::new(Vec::new());

struct Capture;

impl io::Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        HEARD.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn listen() {
    static INSTALLED: Once = Once::new();
    let everything = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE);
    INSTALLED.call_once(|| everything.with_writer(|| Capture).init());
}

fn heard() -> String {
    String::from_utf8(HEARD.lock().unwrap().clone()).unwrap()
}

#[track_caller]
fn assert_event(parts: &[&str]) {
    let heard = heard();
    let is_there = heard.lines().any(|line| parts.iter().all(|part| line.contains(part)));
    assert!(is_there, "no event has {parts:?}:\n{heard}");
}

#[track_caller]
fn assert_unheard(secret: &str) {
    assert_eq!(heard().lines().find(|line| line.contains(secret)), None);
}

async fn store() -> (tempfile::TempDir, Runtally) {
    listen();
    let folder = tempfile::tempdir().unwrap();
    let store = Runtally::open(folder.path().join("store")).await.unwrap();
    (folder, store)
}

#[tokio::test]
async fn the_life_of_a_run_is_told_without_its_content() {
    let (folder, store) = store().await;
    let tracker = store.tracker();
    let manifest = Manifest::named("run").with_param("data", "private-parameter");
    let run = tracker.begin(manifest).await.unwrap();
    run.log("loss", 0, 0.5).await.unwrap();
    run.put_artifact(NewArtifact::named("notes"), &b"private-content"[..]).await.unwrap();
    let seal = run.end(End::success()).await.unwrap();
    tracker.verify(run.id()).await.unwrap();
    let filter = "params.data = 'private-parameter'".parse().unwrap();
    Search::new().filter(filter).run(&tracker).await.unwrap();
    tracker.collect().await.unwrap();

    let id = run.id().as_str();
    assert_event(&["INFO", "opened an SQLite store", folder.path().to_str().unwrap()]);
    assert_event(&["INFO", "created a run", id]);
    assert_event(&["DEBUG", "uploaded a blob", "bytes=15"]);
    assert_event(&["DEBUG", "commit", "outcome=\"committed\"", "writes=", "bytes="]);
    assert_event(&["INFO", "sealed a run", id, &seal.to_string(), "points=1"]);
    assert_event(&["INFO", "verified a run", id, "damage=0"]);
    assert_event(&["DEBUG", "searched runs", "hits=1"]);
    assert_event(&["INFO", "collected", "blobs=1", "deleted=0"]);
    assert_unheard("private-parameter");
    assert_unheard("private-content");
}

#[tokio::test]
async fn an_import_is_told_within_its_span() {
    let (folder, store) = store().await;
    let path = folder.path().join("history.csv");
    std::fs::write(&path, "step,loss\n0,0.5\n1,0.25\n").unwrap();
    let importer = Importer::new(store.tracker(), Options::default());
    let log = importer.find(&path).await.unwrap().logs.remove(0).unwrap();
    importer.import(&log).await.unwrap();

    assert_event(&["history.csv", "published a run", "is_new=true"]);
    assert_event(&["history.csv", "imported a log", "runs=1", "points=2"]);
}

#[tokio::test]
async fn an_outage_and_a_lost_acknowledgement_are_told() {
    listen();
    let mut faults = [Fault::FailBefore(ErrorKind::Unavailable), Fault::FailAfter].into_iter();
    let plan = move |call: runtally::store::faults::Call| {
        if call.is_commit { faults.next() } else { None }
    };
    let db = Db::open(FaultyStore::new(MemoryStore::new(), plan)).await.unwrap();
    db.get_or_insert(&Key::new("notes", "default"), &"private-value".to_owned()).await.unwrap();

    assert_event(&["DEBUG", "trying again", "store_unavailable", "attempt=1", "pause="]);
    assert_event(&["WARN", "a commit was not acknowledged"]);
    assert_event(&["INFO", "settled a commit of unknown outcome", "applied=true"]);
    assert_unheard("private-value");
}

#[tokio::test]
async fn a_model_call_is_told_without_its_key_prompt_or_reply() {
    const KEY: &str = "sk-test-0123456789";
    let (_folder, store) = store().await;
    let server = Server::start(|request| {
        let refusal = json!({"error": {"message": format!("{KEY} asked private-prompt")}});
        let answer = json!({
            "choices": [{"message": {"content": "private-reply"}}],
            "usage": {"prompt_tokens": 3, "completion_tokens": 150},
        });
        if request.number == 0 { Reply::json(429, &refusal) } else { Reply::json(200, &answer) }
    });
    let client = Client::new(Endpoint::new(&server.url()).unwrap().with_key(KEY).unwrap()).unwrap();
    let budget = store.ledger().authorize(Terms::new("team", Unit::dollars()).total(200_u32)).await;
    let price = Price::new(1_000_000.into(), 1_000_000.into());
    let catalog = ModelCatalog::default().with(Model::new("tiny", Some(price)));
    let meter = Meter::new(client, budget.unwrap(), catalog).await.unwrap();
    let mut request = ChatRequest::new("tiny", vec![Message::user("private-prompt")]);
    request.decoding.max_tokens = Some(150);
    let attempts = Attempts::new().backoff(Duration::ZERO);

    let paid = meter.chat(&Call::new("run", "paid"), &request, attempts).await.unwrap();
    assert!(paid.outcome.is_ok() && server.requests()[0].head.contains(KEY));
    meter.chat(&Call::new("run", "over"), &request, attempts).await.unwrap_err();

    assert_event(&["DEBUG", "reserved", "paid/1", "amount=180"]);
    assert_event(&["DEBUG", "the provider replied", &server.url(), "status=429"]);
    assert_event(&["INFO", "called a model", "tiny", "attempt=1", "provider_busy", "latency="]);
    assert_event(&["DEBUG", "trying again", "paid/1", "pause="]);
    assert_event(&["INFO", "called a model", "tiny", "attempt=2", "status=\"ok\""]);
    assert_event(&["DEBUG", "settled a hold", "paid/2", "state=committed", "cost=153"]);
    assert_event(&["INFO", "did not reserve", "over/1", "budget_exhausted"]);
    for secret in [KEY, "private-prompt", "private-reply"] {
        assert_unheard(secret);
    }
}

#[tokio::test]
async fn a_study_is_told_batch_by_batch_without_its_question() {
    let (folder, store) = store().await;
    let budget = store.ledger().system(Unit::dollars()).await.unwrap();
    let meter = Meter::new(Mock::new(), budget, ModelCatalog::built_in().unwrap()).await.unwrap();
    let config = Config::quickstart("private-question").unwrap();
    let config = config.with_max_trials(2.try_into().unwrap()).unwrap();
    let study = Study::create(config, Setup::mock(), meter, folder.path()).await.unwrap();
    study.run(&mut ()).await.unwrap();

    assert_event(&["INFO", "study{run=", "measured a batch", "batch=0", "trials=2"]);
    assert_event(&["INFO", "study{run=", "the study stopped", "k_max_reached"]);
    assert_unheard("private-question");
}

#[tokio::test]
async fn a_failed_connection_to_postgres_is_told_without_its_password() {
    listen();
    let hanging_up = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = hanging_up.local_addr().unwrap().to_string();
    std::thread::spawn(move || hanging_up.incoming().for_each(drop));
    for url in [
        format!("postgres://ada:private-password@{address}/runs"),
        format!("postgres://ada@{address}/runs?password=private-password"),
    ] {
        Runtally::open(url).await.unwrap_err();
    }

    assert_event(&["DEBUG", "connecting", &address, "as ada"]);
    assert_unheard("private-password");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_postgres_store_is_told_without_its_password() {
    listen();
    let url = test_database().await.unwrap();
    let (credentials, place) = url.rsplit_once('@').unwrap();
    let (_, password) = credentials.rsplit_once(':').unwrap();
    let (_, database) = place.rsplit_once('/').unwrap();
    let store = Runtally::open(&url).await.unwrap();
    store.tracker().begin(Manifest::named("run")).await.unwrap();

    assert_event(&["INFO", "opened a PostgreSQL store", database]);
    assert_unheard(password);
}
