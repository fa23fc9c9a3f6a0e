#![cfg(unix)]

use std::os::unix::fs::PermissionsExt;

use crate::Sandbox;

#[test]
fn the_manuals_evidence_checks_out_and_tampering_does_not() {
    let sandbox = Sandbox::new();
    sandbox.follow("evidence.md");
    let mode = sandbox.path("team.key").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    sandbox.run("key generate -o team.key").fails(2, "already exists");

    let failed = sandbox.run("gate check candidate --rule metrics.accuracy>0.99");
    failed.fails(1, "0.93 at step 1");
    assert_eq!(sandbox.json(&format!("gate show {}", &failed.stdout[..8]))["passed"], false);
    sandbox.run("gate check candidate --rule params.lr>0").fails(2, "compares a metric");

    sandbox.ok("key generate -o other.key");
    sandbox.run("bundle verify run.bundle --key other.key.pub").fails(1, "not signed by");
    let secret = sandbox.read("team.key");
    sandbox.run("bundle export candidate -o ./team.key --sign team.key").fails(2, "signing key");
    sandbox.run("gc policy --ephemeral 7").fails(2, "7d");
    let mistaken = sandbox.run("bundle verify run.bundle --key team.key");
    mistaken.fails(2, "not an Ed25519 public key");
    assert!(!mistaken.stderr.contains(secret.lines().nth(1).unwrap()));

    crate::verify::damage(&sandbox.path("run.bundle"), b"weights");
    sandbox.run("--store new bundle import run.bundle").fails(1, "model.bin");
    assert!(!sandbox.path("new").exists());
}

#[test]
fn collection_deletes_the_file_only_when_applied() {
    let sandbox = Sandbox::new();
    sandbox.follow("retention.md");
    assert_eq!(sandbox.json("artifact list trial")[0]["status"], "collected");
    assert_eq!(sandbox.path(".runtally/blobs/artifacts").read_dir().unwrap().count(), 0);
    assert_eq!(sandbox.json("gc log").as_array().unwrap().len(), 1);
    sandbox.run("artifact get trial scratch.bin -o out").fails(1, "was collected");

    sandbox.active_run("next", "{\"step\": 4, \"loss\": 1}\n");
    sandbox.ok("artifact put next scratch.bin --class ephemeral");
    sandbox.ok("run checkpoint next -o saved");
    assert_eq!(sandbox.json("run restore saved")["last_step"], 4);
    let certificate = "ab".repeat(32);
    sandbox.ok(&format!("run end next --certificate {certificate}"));
    assert_eq!(sandbox.json("gc --apply")["kept"][0]["root"]["certificate"], certificate);
    sandbox.ok("certificate revoke abab");
    assert_eq!(sandbox.json("gc")["bytes"], 8);
    sandbox.ok("artifact get next scratch.bin -o out");
}
