//! Studies on the mock and on scripted providers.
#![cfg(test)]
#![expect(clippy::result_large_err, reason = "a provider returns a `Fault`")]

use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use runtally_ledger::{Ledger, Terms, Unit};
use runtally_llm::{ChatReply, Fault, FaultKind, Meter, Mock, ModelCatalog, Provider, Scripted};
use runtally_sample::{
    Config, ContractFailure, Manifest, Monitor, Policy, Result, RunDirectory, Setup, Share,
    StopReason, Study,
};
use runtally_store::{Db, ManualClock, MemoryStore, Tenant, Timestamp};
use serde_json::{Value, json};

type Edit = fn(&str) -> String;

/// The quickstart config, with the values at some JSON pointers replaced.
fn config(changes: &[(&str, Value)]) -> Result<Config> {
    let mut json: Value = serde_json::from_str(&Config::quickstart("Why?")?.to_json()?).unwrap();
    for (pointer, value) in changes {
        let (parent, key) = pointer.rsplit_once('/').unwrap();
        json.pointer_mut(parent).unwrap()[key] = value.clone();
    }
    Config::read(json.to_string().as_bytes())
}

async fn meter(provider: impl Provider, nanodollars: u32) -> Meter {
    let db = Db::builder()
        .clock(ManualClock::new(Timestamp::EPOCH))
        .seed(1)
        .open(MemoryStore::new())
        .await
        .unwrap();
    let budget = Ledger::new(db, Tenant::default())
        .authorize(Terms::new("test", Unit::dollars()).total(nanodollars))
        .await
        .unwrap();
    Meter::new(provider, budget, ModelCatalog::built_in().unwrap()).await.unwrap()
}

/// Runs a study, and holds what it wrote to the schemas and to its own verification.
async fn run(
    folder: &Path,
    config: Config,
    setup: Setup,
    meter: Meter,
) -> (PathBuf, Result<Manifest>) {
    let study = Study::create(config, setup, meter, folder).await.unwrap();
    let path = study.path().to_owned();
    let outcome = study.run(&mut ()).await;
    for (file, _, schema) in runtally_sample::schemas() {
        let (text, validator) = (
            std::fs::read(path.join(file)).unwrap_or_default(),
            jsonschema::validator_for(&schema).unwrap(),
        );
        for record in serde_json::Deserializer::from_slice(&text).into_iter::<Value>() {
            assert_eq!(
                validator.iter_errors(&record.unwrap()).next().map(|error| error.to_string()),
                None,
                "{file}"
            );
        }
    }
    assert_eq!(RunDirectory::read(&path).unwrap().verify().unwrap().problems, [""; 0]);
    (path, outcome)
}

async fn run_scripted(
    config: Config,
    setup: Setup,
    reply: Result<ChatReply, Fault>,
) -> (runtally_sample::Report, Result<Manifest>) {
    let folder = tempfile::tempdir().unwrap();
    let (path, outcome) = run(
        folder.path(),
        config,
        setup,
        meter(Scripted::new(move |_| reply.clone()), u32::MAX).await,
    )
    .await;
    (RunDirectory::read(path).unwrap().report(), outcome)
}

#[tokio::test]
async fn the_files_do_not_depend_on_the_number_of_workers() {
    for protocol in ["independent", "debate_v1"] {
        let mut written = Vec::new();
        for workers in [1, 5] {
            let (folder, config) = (
                tempfile::tempdir().unwrap(),
                config(&[
                    ("/execution/workers", json!(workers)),
                    ("/protocol/type", json!(protocol)),
                ]),
            );
            let (path, _) = run(
                folder.path(),
                config.unwrap(),
                Setup::mock(),
                meter(Mock::new(), u32::MAX).await,
            )
            .await;
            written.push(
                ["trials.jsonl", "parsed.jsonl", "convergence_trace.jsonl", "embeddings.arrow"]
                    .map(|name| std::fs::read(path.join(name)).unwrap()),
            );
            let trials = std::fs::read_to_string(path.join("trials.jsonl")).unwrap();
            assert!(!trials.contains("\"error\":null"), "a field that does not apply is left out");
            assert_eq!(RunDirectory::read(path).unwrap().report().contract_failures, 0);
        }
        assert!(written[0] == written[1]);
    }
}

#[tokio::test]
async fn identical_answers_converge() {
    let answer = ChatReply::new(r#"{"decision": "yes", "rationale": "It is so."}"#);
    let (report, _) = run_scripted(config(&[]).unwrap(), Setup::mock(), Ok(answer)).await;
    assert_eq!(
        (report.stop_reason, report.k_attempted, report.clusters.len()),
        (StopReason::Converged, 36, 1)
    );
}

#[tokio::test]
async fn each_contract_failure_policy_does_what_it_says() {
    for (policy, eligible, code) in [
        (ContractFailure::Warn, 12, None),
        (ContractFailure::Exclude, 0, None),
        (ContractFailure::Fail, 6, Some("policy_refused")),
    ] {
        let mut setup = Setup::mock();
        setup.policy.contract_failure_policy = policy;
        let (report, outcome) = run_scripted(
            config(&[("/execution/k_max", json!(12))]).unwrap(),
            setup,
            Ok(ChatReply::new("Maybe.")),
        )
        .await;
        assert_eq!((report.k_eligible, outcome.err().map(|error| error.code())), (eligible, code));
    }
}

#[tokio::test]
async fn a_refusal_is_measured_only_if_the_strategy_says_so() {
    let mut refusal = ChatReply::new("");
    refusal.refusal = Some("I will not say.".into());
    for (strategy, eligible) in [("outcome_only", 0), ("outcome_or_raw_assistant", 2)] {
        let config = config(&[
            ("/execution/k_max", json!(2)),
            ("/measurement/embed_text_strategy", json!(strategy)),
        ])
        .unwrap();
        assert_eq!(
            run_scripted(config, Setup::mock(), Ok(refusal.clone())).await.0.k_eligible,
            eligible
        );
    }
}

#[tokio::test]
async fn a_refused_key_stops_the_run() {
    let (report, outcome) = run_scripted(
        config(&[]).unwrap(),
        Setup::mock(),
        Err(Fault::new(FaultKind::Unauthorized, "no")),
    )
    .await;
    assert_eq!(
        (report.incomplete, report.k_attempted, outcome.unwrap_err().code()),
        (true, 0, "provider_refused")
    );
}

#[tokio::test]
async fn an_exhausted_budget_stops_the_run_with_nothing_held() {
    let (folder, meter) = (tempfile::tempdir().unwrap(), meter(Mock::new(), 600_000).await);
    let (path, outcome) =
        run(folder.path(), config(&[]).unwrap(), Setup::mock(), meter.clone()).await;
    assert_eq!(outcome.unwrap().stop_reason(), StopReason::BudgetExhausted);
    let balance = meter.budget().replay().await.unwrap();
    assert!(
        balance.reserved.get() == 0
            && balance.remaining >= Some(0)
            && RunDirectory::read(path).unwrap().report().k_attempted > 0
    );
}

#[tokio::test]
async fn tampering_is_found_even_without_the_digests() {
    let folder = tempfile::tempdir().unwrap();
    let (path, _) =
        run(folder.path(), config(&[]).unwrap(), Setup::mock(), meter(Mock::new(), u32::MAX).await)
            .await;
    let edits: [(_, Edit, _); 4] = [
        ("config.resolved.json", |text| text.replace("\"seed\": 1", "\"seed\": 2"), "plan_sha256"),
        ("trials.jsonl", |text| text.split_once('\n').unwrap().1.into(), "a trial is missing"),
        (
            "convergence_trace.jsonl",
            |text| text.replace("\"novelty_rate\":0,", "\"novelty_rate\":0.5,"),
            "not what the vectors give",
        ),
        (
            "parsed.jsonl",
            |text| text.replace("\"outcome\":\"no\"", "\"outcome\":\"yes\""),
            "does not follow",
        ),
    ];
    for (file, edit, complaint) in edits {
        let original = std::fs::read_to_string(path.join(file)).unwrap();
        std::fs::write(path.join(file), edit(&original)).unwrap();
        let problems = RunDirectory::read(&path).unwrap().verify().unwrap().problems.join("\n");
        assert!(problems.contains("digest") && problems.contains(complaint), "{problems}");
        std::fs::write(path.join(file), original).unwrap();
    }
}

#[test]
fn a_bad_config_is_refused_with_its_place() {
    let cases = [
        ("/execution/batch_size", json!(0), "execution.batch_size"),
        ("/execution/wrokers", json!(2), "wrokers"),
        ("/sampling/decode/temperature", json!({"min": 2, "max": 1}), "min is above its max"),
        ("/sampling/models", json!([{"model": "m", "weight": 0}]), "sampling.models"),
        ("/sampling/personas", json!([{"persona": "absent", "weight": 1}]), "no prompt is called"),
        (
            "/protocol/decision_contract/schema",
            json!({"$ref": "file:///other.json"}),
            "is not valid",
        ),
    ];
    for (pointer, value, complaint) in cases {
        let error = config(&[(pointer, value)])
            .and_then(|config| config.resolve(&ModelCatalog::default()))
            .unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
}

#[test]
fn a_fault_among_alternatives_is_named() {
    let faults = [
        ("/sampling/decode/temprature", json!(1), "sampling.decode: ", "'temprature'"),
        ("/sampling/decode/temperature", json!("0.7"), "decode.temperature: ", "\"number\""),
        ("/protocol/type", json!("debate"), "protocol.type: ", "\"debate_v1\""),
    ];
    for (pointer, value, place, cause) in faults {
        let message = config(&[(pointer, value)]).unwrap_err().to_string();
        assert!(message.contains(place) && message.contains(cause), "{message}");
    }
}

#[test]
fn strict_policy_refuses_each_doubt_unless_it_is_allowed() {
    let (catalog, mut policy) = (ModelCatalog::built_in().unwrap(), Policy::default());
    let config = config(&[(
        "/sampling/models",
        json!([{"model": "x:free", "weight": 1}, {"model": "openai/gpt-4o", "weight": 1}]),
    )])
    .unwrap();
    assert_eq!(policy.check(&config, &catalog).unwrap().len(), 3);
    (policy.strict, policy.allow_free, policy.allow_aliased) = (true, true, true);
    assert_eq!(policy.check(&config, &catalog).unwrap_err().code(), "policy_refused");
    policy.allow_unknown = true;
    assert!(policy.check(&config, &catalog).unwrap().is_empty());
}

#[test]
fn intervals_are_wilsons() {
    let share = Share::new("x", 8, 10);
    assert!((share.low - 0.4902).abs() < 1e-4 && (share.high - 0.9433).abs() < 1e-4);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 50, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// The vectors differ by less than single precision can tell apart in a cosine.
    #[test]
    fn screening_never_changes_a_cosine(offsets in prop::collection::vec(prop::collection::vec(-1e-3_f32..1e-3, 37), 2..30)) {
        let vectors: Vec<Vec<f32>> = offsets.iter().map(|offset| offset.iter().map(|value| 1.0 + value).collect()).collect();
        let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| f64::from(*a) * f64::from(*b)).sum::<f64>();
        let cosine = |a: &[f32], b: &[f32]| (dot(a, b) / (dot(a, a).sqrt() * dot(b, b).sqrt())).min(1.0);
        let nearest = (0..vectors.len()).map(|at| vectors[..at].iter().map(|earlier| cosine(earlier, &vectors[at])).fold(0.0, f64::max));
        let expected = nearest.sum::<f64>() / vectors.len() as f64;

        let mut monitor = Monitor::new((&config(&[]).unwrap()).into());
        prop_assert_eq!(monitor.observe(vectors.into_iter().map(Some).collect()).unwrap().0.mean_max_sim_to_prior(), Some(expected));
    }
}
