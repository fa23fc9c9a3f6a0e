use serde_json::json;

use crate::Sandbox;

#[test]
fn a_table_becomes_one_sealed_run_however_often_it_is_imported() {
    let sandbox = Sandbox::new();
    sandbox.write("version_3/metrics.csv", "epoch,Step,loss,note\n0,0,1.5,a\n0,1,nan,b\n1,1,,c\n");
    let outcome = sandbox.run("import version_3/metrics.csv");
    assert!(outcome.stderr.contains("not a number: note"), "{outcome:?}");

    let again = &sandbox.json("import version_3/metrics.csv")[0];
    let summary =
        ["name", "status", "metric_events", "artifact_count", "is_new"].map(|key| &again[key]);
    assert_eq!(json!(summary), json!(["version_3", "success", 5, 1, false]));
    assert_eq!(sandbox.points("version_3", "loss"), "0:1.5 1:NaN");
    assert_eq!(sandbox.json("verify")["runs"].as_array().unwrap().len(), 1);
}

#[test]
fn a_bad_row_is_named_and_leaves_no_run() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "step,loss\n0,1\n<<<<<<< HEAD\n1,2\n2,oops\n");
    sandbox.run("import a.csv").fails(2, "a.csv: line 3");
    assert_eq!(sandbox.json("run list"), json!([]));

    let skipping = sandbox.run("import a.csv --skip-bad-rows");
    assert!(skipping.stderr.contains("line 3") && skipping.stderr.contains("line 5"));
    assert_eq!(sandbox.points("a", "loss"), "0:1.0 1:2.0");
}

#[test]
fn one_bad_file_does_not_stop_the_others() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/bad.csv", [0; 64]);
    sandbox.write("logs/good.csv", "step,loss\n0,1\n");
    sandbox.run("import logs --dry-run").fails(2, "would import");
    assert!(!sandbox.path(".runtally").exists());
    sandbox.run("import logs").fails(2, "bad.csv: the file is binary");
    assert_eq!(sandbox.points("good", "loss"), "0:1.0");
}
