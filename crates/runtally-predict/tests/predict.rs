//! Predictions, tools and compile jobs, on scripted providers.
#![cfg(test)]
#![expect(clippy::result_large_err, reason = "a provider returns a `Fault`")]

use std::sync::{Arc, Mutex};
use std::time::Duration;

use runtally_canon::{Digest, Value};
use runtally_catalog::{Artifact, Signature};
use runtally_ledger::{Budget, Call, Charge, Ledger, Mode, RetryClass, Terms, Unit};
use runtally_llm::{ChatReply, ChatRequest, Meter, ModelCatalog, Scripted, Usage};
use runtally_predict::{
    CompileJob, Dataset, Example, Journal, Metric, Predictor, Request, RlmLite, TokenF1,
    ToolOutcome, ToolRunner, sanitize,
};
use runtally_store::{Blobs, Db, MemoryStore, Range, Store, Tenant};
use serde_json::json;

const MODEL: &str = "openai/gpt-4o-mini";
const ID: &str = "lab/Label.v1";

struct World {
    store: Arc<MemoryStore>,
    journal: Journal,
    budget: Budget,
    predictor: Predictor,
    sent: Arc<Mutex<Vec<ChatRequest>>>,
}

type Script = fn(&str) -> serde_json::Value;

#[expect(clippy::needless_pass_by_value, reason = "it is called with literals")]
fn value(json: serde_json::Value) -> Value {
    Value::of(&json).unwrap()
}

fn signature() -> Signature {
    let schema = |field: &str| {
        value(
            json!({"type": "object", "required": [field], "properties": {field: {"type": "string"}}}),
        )
    };
    Signature::new("lab", "Label", 1, schema("text"), schema("label"), "Label: {{ text }}")
}

fn terms() -> Terms {
    Terms::new("test", Unit::dollars())
}

async fn world(
    terms: Terms,
    script: impl Fn(&ChatRequest) -> String + Send + Sync + 'static,
) -> World {
    let (store, sent) = (Arc::new(MemoryStore::new()), Arc::<Mutex<Vec<_>>>::default());
    let (db, log) = (Db::open(Arc::clone(&store)).await.unwrap(), Arc::clone(&sent));
    let provider = Scripted::new(move |request| {
        log.lock().unwrap().push(request.clone());
        let mut reply = ChatReply::new(script(request));
        reply.usage = Some(Usage::new(10, 10));
        Ok(reply)
    });
    let budget = Ledger::new(db.clone(), Tenant::default()).authorize(terms).await.unwrap();
    let journal = Journal::new(db, Blobs::memory(), Tenant::default());
    let predictor = Predictor::new(
        journal.clone(),
        Meter::new(provider, budget.clone(), ModelCatalog::built_in().unwrap()).await.unwrap(),
    );
    predictor.catalog().add_signature(&signature()).await.unwrap();
    World { store, journal, budget, predictor, sent }
}

fn request() -> Request {
    Request::new(ID, "run").model(MODEL)
}

#[tokio::test]
async fn a_denied_prediction_sends_nothing_and_leaves_its_reason() {
    let mut stale = Artifact::new(&signature()).unwrap();
    stale.schema_hash = Some(Digest::ZERO);
    let cases = [
        (terms().mode(Mode::Deny), request(), json!("a"), "policy_denied.explicit_deny"),
        (terms().total(0_u32), request(), json!("a"), "policy_denied.budget_exhausted"),
        (terms().total(5_u32), request(), json!("a"), "policy_denied.budget_exhausted"),
        (terms().mode(Mode::Interactive), request(), json!("a"), "policy_denied.consent_required"),
        (terms(), request().artifact(stale), json!("a"), "manifest_validation.invalid_schema"),
        (terms(), request(), json!(1), "manifest_validation.invalid_schema"),
    ];
    for (terms, request, text, reason) in cases {
        let world = world(terms, |_| String::new()).await;
        let error =
            world.predictor.predict(&request, &value(json!({"text": text}))).await.unwrap_err();
        let (_, receipt) = world.journal.receipts(None).await.unwrap().remove(0);
        assert_eq!(
            (receipt.decision.reason_code.code(), error.receipt()),
            (reason, Some(&receipt))
        );
        assert_eq!(receipt.replay().unwrap(), receipt.decision.evaluation_hash);
        assert!(
            world.sent.lock().unwrap().is_empty()
                && world.journal.verify().await.unwrap().is_empty()
        );
    }
}

#[tokio::test]
async fn one_repair_is_tried_and_template_syntax_stays_text() {
    let world = world(terms(), |request| {
        if request.messages.len() > 2 { "```json\n{\"label\": \"x\"}\n```" } else { "x" }.into()
    })
    .await;
    let (output, receipt) = world
        .predictor
        .predict(&request(), &value(json!({"text": "{{ 7 * 7 }} {% if"})))
        .await
        .unwrap();
    assert_eq!(
        (output, receipt.cost),
        (value(json!({"label": "x"})), world.budget.balance().await.unwrap().spent)
    );
    assert_eq!(world.sent.lock().unwrap()[0].messages[1].content, "Label: {{ 7 * 7 }} {% if");
}

#[tokio::test]
async fn secrets_reach_no_receipt_trace_event_or_error() {
    let world = world(terms(), |_| json!({"label": "it is hunter2"}).to_string()).await;
    let mut shown = Vec::new();
    for text in [
        json!("use sk-hunter2"),
        json!("x".repeat(5000) + " hunter2@example.org"),
        json!(["hunter2"]),
    ] {
        let outcome = world
            .predictor
            .predict(&request(), &value(json!({"text": text, "db": {"Password": "hunter2"}})))
            .await;
        let receipt =
            outcome.as_ref().map_or_else(|error| error.receipt().unwrap(), |(_, receipt)| receipt);
        shown.push(format!(
            "{:?} {}",
            outcome.as_ref().err(),
            world.journal.payload(&receipt.trace).await.unwrap()
        ));
    }
    let rows = world.store.read(&[Range::all()]).await.unwrap().remove(0).into_entries();
    shown.extend(rows.iter().map(|(_, bytes)| String::from_utf8_lossy(bytes).into()));
    assert!(!shown.concat().contains("hunter2") && shown[1].len() > 5000);
    assert_eq!(world.journal.verify().await.unwrap(), [""; 0]);
}

#[test]
fn the_sanitizer_leaves_ordinary_text_whole() {
    let ordinary = Value::from(
        "task-list 2026-03-01T12:00:00+01:00 +0.123456789 12345678901234 e3b0c44298fc1c149afbf4c8996fb924",
    );
    assert_eq!(sanitize(&ordinary), ordinary);
    let secret = sanitize(&"(555) 123-4567, sk-a, aaaaaaaaaa.bbbbbbbbbb.cccccccccc".into());
    assert_eq!(secret, "[REDACTED_PHONE], [REDACTED], [REDACTED]".into());
    assert_eq!(TokenF1.score(&"a b b".into(), &"B c".into()), 0.4);
}

#[tokio::test]
async fn rlm_finds_a_fact_far_beyond_its_prompt_limit_and_keeps_its_limits() {
    let mut artifact = Artifact::new(&signature()).unwrap();
    artifact.strategy_id = "rlm_lite.v1".into();
    let input =
        value(json!({"text": format!("{0} The code is zebra. {0}", "é hay ".repeat(50_000))}));
    let scripts: [(Script, _, _); 3] = [
        (
            |prompt| {
                if prompt.contains("is zebra") {
                    json!({"action": "finish", "output": {"label": "zebra"}})
                } else {
                    json!({"action": "search", "query": "THE CODE"})
                }
            },
            None,
            2,
        ),
        (|_| json!({"action": "read", "start": 1}), Some("loop_detected.no_progress"), 2),
        (
            |prompt| json!({"action": "ask", "start": prompt.len(), "question": "?"}),
            Some("loop_detected.no_progress"),
            4,
        ),
    ];
    for (script, reason, calls) in scripts {
        let world =
            world(terms(), move |request| script(&request.messages[0].content).to_string()).await;
        let predictor = world
            .predictor
            .with_strategy(RlmLite::default().max_prompt_bytes(4000).max_sub_calls(1));
        let outcome = predictor.predict(&request().artifact(artifact.clone()), &input).await;
        assert_eq!(
            outcome.err().map(|error| error.receipt().unwrap().decision.reason_code.code()),
            reason
        );
        let sent = world.sent.lock().unwrap();
        assert!(
            sent.len() == calls
                && sent.iter().all(|request| request.messages[0].content.len() <= 4000)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_tool_of_unknown_outcome_is_not_run_again_until_it_is_reconciled() {
    let world = world(terms(), |_| String::new()).await;
    let request = |id| {
        runtally_ledger::Request::new(Call::new("run", id), 5_u32)
            .retry_class(RetryClass::DedupeReconcileRequired)
    };
    let restarted = async || {
        let ledger =
            Ledger::new(Db::open(Arc::clone(&world.store)).await.unwrap(), Tenant::default());
        ToolRunner::new(world.journal.clone(), ledger.budget(world.budget.id().clone()))
    };
    let (runner, second) = (restarted().await, Duration::from_secs(1));
    let (hang, done) = (
        |_| std::future::pending(),
        async |key: String| ToolOutcome::Done(key.into(), Charge::new(2_u32)),
    );

    let (first, duplicate) = tokio::join!(
        runner.run(request("timed out"), second, hang),
        runner.run(request("timed out"), second, done)
    );
    assert_eq!(
        [first, duplicate].map(|outcome| outcome.unwrap_err().code()),
        ["tool_outcome_unknown", "in_flight"]
    );
    runner.run(request("panicked"), second, async |_| panic!("on purpose")).await.unwrap_err();
    tokio::time::timeout(second / 2, runner.run(request("dropped"), second, hang))
        .await
        .unwrap_err();
    tokio::time::sleep(second).await;
    for id in ["timed out", "panicked", "dropped"] {
        assert_eq!(
            restarted().await.run(request(id), second, done).await.unwrap_err().code(),
            "reconcile_required"
        );
    }
    world
        .budget
        .reconcile(&Call::new("run", "timed out"), Some(Charge::new(1_u32).with_result(7.into())))
        .await
        .unwrap();
    assert_eq!(runner.run(request("timed out"), second, done).await.unwrap(), 7.into());

    let result = runner.run(request("fine"), second, done).await.unwrap();
    assert_eq!(runner.run(request("fine"), second, hang).await.unwrap(), result);
    assert_eq!(world.budget.balance().await.unwrap().spent.get(), 3);
}

fn job() -> CompileJob {
    let table: String = ["Text;label\n".into()]
        .into_iter()
        .chain((0..60).map(|n| format!("item {n};good\n")))
        .collect();
    CompileJob::new(ID, MODEL, Example::read_all(table.as_bytes(), &signature()).unwrap())
}

fn needs_demonstrations(request: &ChatRequest) -> String {
    json!({"label": if request.messages.len() > 2 { "good" } else { "bad" }}).to_string()
}

#[tokio::test]
async fn compile_picks_demonstrations_by_holdout_alone() {
    let (world, mut job) = (world(terms(), needs_demonstrations).await, job());
    let report = world.predictor.compile(&job).await.unwrap();
    assert_eq!(
        world.predictor.catalog().artifact(&report.selected).await.unwrap().demonstrations.len(),
        3
    );

    let test =
        Dataset::new(job.examples.iter().map(|example| example.id.clone()).collect(), &job.split)
            .unwrap()
            .ids
            .test;
    job.examples
        .iter_mut()
        .filter(|example| test.contains(&example.id))
        .for_each(|example| example.output = value(json!({"label": "bad"})));
    let relabelled = world.predictor.compile(&job).await.unwrap();
    assert_eq!(
        (relabelled.selected, relabelled.candidates[0].evaluations[2].score),
        (report.selected, Some(1.0))
    );
}

#[tokio::test(start_paused = true)]
async fn one_job_begun_twice_runs_once() {
    let (world, job) = (world(terms(), needs_demonstrations).await, job());
    let (first, second) =
        tokio::join!(world.predictor.compile(&job), world.predictor.compile(&job));
    assert_eq!(first.unwrap(), second.unwrap());
    assert_eq!(world.sent.lock().unwrap().len() as u64, job.progress().1);
}

#[tokio::test(start_paused = true)]
async fn a_retried_tool_frees_nothing_in_doubt_and_runs_once() {
    let world = world(terms(), |_| String::new()).await;
    let (runner, second) =
        (ToolRunner::new(world.journal.clone(), world.budget.clone()), Duration::from_secs(1));
    let request = |id| runtally_ledger::Request::new(Call::new("run", id), 5_u32);
    runner.run(request("a"), second, |_| std::future::pending()).await.unwrap_err();
    runner
        .run(request("a"), second, async |_| ToolOutcome::Rejected("no".into()))
        .await
        .unwrap_err();
    assert_eq!(world.budget.balance().await.unwrap().reserved.get(), 5);

    let runs = std::cell::Cell::new(0);
    let done = async |_| {
        runs.update(|runs| runs + 1);
        tokio::time::sleep(second / 2).await;
        ToolOutcome::Done(7.into(), Charge::new(2_u32))
    };
    let (a, b) = tokio::join!(
        runner.run(request("a"), second, done),
        runner.run(request("a"), second, done)
    );
    let (done, refused) = if a.is_ok() { (a, b) } else { (b, a) };
    assert_eq!(
        (done.unwrap(), refused.unwrap_err().code(), runs.get()),
        (7.into(), "in_flight", 1)
    );

    let huge = async |_| ToolOutcome::Done("x".repeat(5 << 20).into(), Charge::new(1_u32));
    runner.run(request("b"), second, huge).await.unwrap();
    assert_eq!(world.budget.balance().await.unwrap().spent.get(), 3);
}

#[tokio::test]
async fn secrets_stay_out_of_keys_numbers_and_escaped_prompts() {
    let world = world(terms(), |_| json!({"label": "x", "id": 123_456_789}).to_string()).await;
    let mut whole = signature();
    (whole.version, whole.prompt_template) = (2, "Label this.".into());
    let request =
        Request::new(world.predictor.catalog().add_signature(&whole).await.unwrap(), "run");
    let input = value(
        json!({"text": "t", "ssn": 123_456_789, "password": "ab\"cd12", "seen": {"eve@example.com": 1}}),
    );
    let (outcome, exchange) = world.predictor.predict_observed(&request.model(MODEL), &input).await;
    let kept = format!("{:?} {exchange:?}", outcome.unwrap().1.trace);
    assert!(!["123456789", "cd12", "eve@"].iter().any(|secret| kept.contains(secret)), "{kept}");
}

#[tokio::test]
async fn rlm_takes_an_input_of_many_short_parts() {
    let world =
        world(terms(), |_| json!({"action": "finish", "output": {"label": "x"}}).to_string()).await;
    let mut looping = signature();
    (looping.version, looping.program_template) = (2, "rlm_lite.v1".into());
    looping.prompt_template = "{% for doc in docs %}{{ doc.text }}{% endfor %} Label them.".into();
    let request =
        Request::new(world.predictor.catalog().add_signature(&looping).await.unwrap(), "run");
    let input = value(json!({"text": "t", "docs": vec![json!({"text": "some hay"}); 5000]}));
    world.predictor.predict(&request.model(MODEL), &input).await.unwrap();
    let prompt = &world.sent.lock().unwrap()[0].messages[0].content;
    assert!(prompt.len() < 16_000 && prompt.contains("Label them."));
}

#[tokio::test(start_paused = true)]
async fn a_job_that_is_dropped_halfway_pays_for_nothing_twice() {
    let (world, job) = (world(terms(), needs_demonstrations).await, job());
    let halfway = async {
        while world.sent.lock().unwrap().len() < 50 {
            tokio::task::yield_now().await;
        }
    };
    tokio::select! {
        _ = world.predictor.compile(&job) => unreachable!(),
        () = halfway => {}
    }
    let report = world.predictor.compile(&job).await.unwrap();
    assert_eq!(world.predictor.compile(&job).await.unwrap(), report);
    assert_eq!(world.sent.lock().unwrap().len() as u64, job.progress().1);
}
