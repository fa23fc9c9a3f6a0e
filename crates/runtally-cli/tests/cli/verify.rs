use std::path::Path;

use crate::Sandbox;

/// Changes the byte after every copy of `marker`, stale copies in free pages included.
pub(crate) fn damage(path: &Path, marker: &[u8]) {
    let mut bytes = std::fs::read(path).unwrap();
    let places: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(marker)).collect();
    assert!(!places.is_empty());
    for at in places {
        bytes[at + marker.len() - 1] ^= 1;
    }
    std::fs::write(path, bytes).unwrap();
}

fn two_runs() -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    sandbox.active_run("bystander", "{\"loss\": 1}\n");
    let id = sandbox.ok("run create --name victim --param note=findable");
    sandbox.ok("run start victim");
    sandbox.feed("run log victim", "{\"step\": 0, \"loss\": 0.1234}\n").ok();
    sandbox.write("model.bin", "weights");
    sandbox.ok("artifact put victim model.bin");
    sandbox.ok("run end victim");
    (sandbox, id)
}

#[test]
fn a_changed_byte_in_the_database_is_named() {
    let markers = [
        (&0.1234_f64.to_le_bytes()[..], "chunk 0 of the metric loss"),
        (b"findable", "`run` record"),
    ];
    for (marker, named) in markers {
        let (sandbox, id) = two_runs();
        damage(&sandbox.path(".runtally/store.db"), marker);
        for line in ["verify", "verify victim"] {
            sandbox.run(line).fails(1, named);
            sandbox.run(line).fails(1, &id);
        }
        sandbox.ok("verify bystander");
        assert!(sandbox.run("run list").stdout.contains("bystander"));
        sandbox.run("compare --metric loss").fails(1, "damaged data was left out");
    }
}

#[test]
fn a_changed_blob_is_named_and_never_handed_out() {
    let (sandbox, _) = two_runs();
    let blob =
        sandbox.path(".runtally/blobs/artifacts").read_dir().unwrap().next().unwrap().unwrap();
    damage(&blob.path(), b"wei");
    sandbox.run("verify").fails(1, "artifact model.bin");
    sandbox.run("artifact get victim model.bin -o model.bin").fails(1, "does not match its digest");
    assert_eq!(sandbox.read("model.bin"), "weights");
}

#[test]
fn another_seal_than_the_expected_one_fails() {
    let (sandbox, _) = two_runs();
    let zeros = "0".repeat(64);
    sandbox.run(&format!("verify victim --expect {zeros}")).fails(1, "not the expected");
    sandbox.run(&format!("verify bystander --expect {zeros}")).fails(1, "no seal");
}

#[test]
fn a_list_that_lacks_a_damaged_run_is_no_success() {
    let (sandbox, id) = two_runs();
    damage(&sandbox.path(".runtally/store.db"), b"findable");
    for line in ["run list", "--json run list"] {
        sandbox.run(line).fails(1, &id);
    }
}
