//! What `--expect` holds a run to.

use crate::Sandbox;

/// The run `a`, with its seal.
fn sealed() -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "{\"step\": 0, \"acc\": 0.5}\n");
    sandbox.write("model.bin", "first-weights");
    sandbox.ok("artifact put a model.bin --class ephemeral");
    let seal = sandbox.ok("run end a");
    (sandbox, seal)
}

/// Each command that takes `--expect` refuses `a` for `why`, and takes it with `flag`.
#[track_caller]
fn is_taken_only_with(sandbox: &Sandbox, seal: &str, flag: &str, why: &str) {
    sandbox.ok("bundle export a -o a.bundle");
    for command in
        ["verify a", "verify", "bundle verify a.bundle", "--store other bundle import a.bundle"]
    {
        sandbox.run(&format!("{command} --expect {seal}")).fails(1, why);
        assert!(!sandbox.path("other").exists());
        sandbox.ok(&format!("{command} --expect {seal} {flag}"));
    }
}

#[test]
fn a_run_that_went_on_is_not_what_its_old_seal_covers() {
    let (sandbox, seal) = sealed();
    sandbox.ok("bundle export a -o old.bundle");
    sandbox.ok("run resume a");
    sandbox.run(&format!("verify a --expect {seal}")).fails(1, "segment 2 was added");
    sandbox.feed("run log a", "{\"step\": 0, \"acc\": 0.99}\n").ok();
    sandbox.write("model.bin", "other-weights");
    sandbox.ok("artifact put a model.bin");
    sandbox.ok("run param a lr=1");
    let last = sandbox.ok("run end a");
    is_taken_only_with(
        &sandbox,
        &seal,
        "--or-later",
        "segment 2 was added, the parameter lr was added",
    );
    sandbox.ok(&format!("verify a --expect {last}"));
    sandbox
        .run(&format!("bundle import old.bundle --expect {seal}"))
        .fails(1, "has its run already");

    assert_eq!(sandbox.ok(&format!("artifact get {seal} model.bin -o -")), "first-weights");
    assert_eq!([sandbox.points(&seal, "acc"), sandbox.points(&last, "acc")], ["0:0.5", "0:0.99"]);
    assert_eq!(sandbox.json(&format!("run show {seal}"))["params"], serde_json::json!({}));
    sandbox.run(&format!("gate check {seal} --rule metrics.acc>0.9")).fails(1, "0.5 at step 0");
    sandbox.ok(&format!("bundle export {seal} -o again.bundle"));
    assert_eq!(
        sandbox.json("bundle verify again.bundle"),
        sandbox.json("bundle verify old.bundle")
    );
    sandbox.run(&format!("run tag {seal} a=b")).fails(2, "is a seal");
    sandbox.ok(&format!("verify {seal}"));
    sandbox.ok("verify");
}

#[test]
fn a_later_parameter_counts_but_a_name_a_tag_and_a_note_do_not() {
    let (sandbox, seal) = sealed();
    for amendment in ["rename a b", "rename b a", "tag a stage=paper", "note a good", "move a p"] {
        sandbox.ok(&format!("run {amendment}"));
    }
    sandbox.ok(&format!("verify a --expect {seal}"));
    sandbox.ok("run param a lr=1");
    is_taken_only_with(&sandbox, &seal, "--or-later", "the parameter lr was added");
}

#[test]
fn a_collected_file_cannot_be_vouched_for() {
    let (sandbox, seal) = sealed();
    sandbox.ok("gc policy --ephemeral 0s");
    sandbox.ok("gc --apply");
    is_taken_only_with(&sandbox, &seal, "--allow-collected", "model.bin");
    sandbox.ok("verify");
}

#[test]
fn a_later_tombstone_cannot_put_another_file_in_a_names_place() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "");
    let put = |content| {
        sandbox.write("model.bin", content);
        sandbox.ok("artifact put a model.bin")
    };
    let (_, last) = (put("draft"), put("final"));
    let seal = sandbox.ok("run end a");
    sandbox.ok(&format!("artifact tombstone a {last} --reason swap"));
    sandbox.run(&format!("verify a --expect {seal}")).fails(1, "in favour of another");
    sandbox.run(&format!("artifact get {seal} model.bin -o -")).fails(2, "model.bin");
}

#[test]
fn no_run_stands_in_for_a_seal_by_its_name() {
    let (sandbox, seal) = sealed();
    sandbox.active_run("impostor", "{\"step\": 0, \"acc\": 0.99}\n");
    sandbox.write("model.bin", "other-weights");
    sandbox.ok("artifact put impostor model.bin");
    sandbox.ok("run end impostor");
    sandbox.ok(&format!("run rename impostor {seal}"));

    let get = format!("artifact get {seal} model.bin -o -");
    assert_eq!(sandbox.ok(&get), "first-weights");
    assert_eq!(sandbox.json(&format!("verify {seal}"))["runs"][0]["name"], "a");
    sandbox.run(&format!("run delete {seal}")).fails(2, "is a seal");
    sandbox.ok("run delete a");
    sandbox.ok("run purge a");
    sandbox.run(&get).fails(2, "was purged");
}

#[test]
fn a_run_is_told_from_its_earlier_state() {
    let (sandbox, first) = sealed();
    sandbox.ok("run resume a");
    sandbox.feed("run log a", "{\"step\": 0, \"acc\": 0.75}\n").ok();
    let last = sandbox.ok("run end a");
    sandbox.ok(&format!("compare {first} a --out both.csv"));
    let expected = format!("step,a (seal {first:.8}),a (seal {last:.8})\n0,0.5,0.75\n");
    assert_eq!(sandbox.read("both.csv"), expected);
}

#[test]
fn a_bundle_holds_no_tombstoned_content() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "");
    for name in ["early", "late", "kept"] {
        sandbox.write(name, format!("content-of-{name}"));
        sandbox.ok(&format!("artifact put a {name} --class golden"));
    }
    sandbox.ok("artifact tombstone a early --reason private");
    let seal = sandbox.ok("run end a");
    sandbox.ok("bundle export a -o a.bundle --plain");
    sandbox.ok(&format!("bundle verify a.bundle --expect {seal}"));

    sandbox.ok("artifact tombstone a late --reason private");
    sandbox.ok("bundle export a -o a.bundle --plain");
    let held = ["early", "late", "kept"]
        .map(|name| sandbox.holds("a.bundle", &format!("content-of-{name}")));
    assert_eq!(held, [false, false, true]);
    sandbox.run(&format!("bundle verify a.bundle --expect {seal}")).fails(1, "artifact late");
    sandbox.ok("--store other bundle import a.bundle");
    sandbox.ok("--store other verify");
}

#[test]
fn a_proof_that_was_edited_into_a_raw_one_vouches_for_nothing() {
    let (sandbox, seal) = sealed();
    let mut proof = sandbox.json("artifact prove a model.bin");
    (proof["artifact_digest"], proof["kind"]) = (proof["artifact_id"].clone(), "raw".into());
    sandbox.write("proof.json", proof.to_string());
    sandbox.run(&format!("artifact check-proof proof.json --expect {seal}")).fails(1, "--file");
}

#[test]
fn a_gate_fails_a_run_that_crashed() {
    let sandbox = Sandbox::new();
    sandbox.active_run("a", "{\"step\": 0, \"acc\": 0.99}\n");
    sandbox.ok("run end a --status failed");
    sandbox.run("gate check a --rule metrics.acc>0.9").fails(1, "the run failed");
    let gate = sandbox.ok("gate check a --rule metrics.acc>0.9 --any-status");
    assert!(sandbox.ok(&format!("gate show {gate}")).contains("the run failed"));
}
