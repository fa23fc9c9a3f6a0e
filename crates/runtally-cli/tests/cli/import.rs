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
fn logs_that_count_steps_and_logs_that_count_epochs_share_the_epoch_axis() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/a.csv", "epoch,loss\n0,4\n1,3\n");
    sandbox.write("logs/b.csv", "step,epoch,loss\n50,0,2\n100,1,1\n");
    sandbox.ok("import logs --name old");
    sandbox.ok("compare old/a old/b --metric loss --axis epoch --out both.csv");
    assert_eq!(sandbox.read("both.csv"), "epoch,old/a,old/b\n0,4,2\n1,3,1\n");
}

#[test]
fn what_may_be_misread_is_noted() {
    let sandbox = Sandbox::new();
    let late = format!("step,loss,acc\n{}300,1,x\n301,1,1\n302,1,1\n", "0,,\n".repeat(300));
    let files = [
        ("step,split,loss\n0,train,1\n0,val,2\n", "first at step 0 of \"loss\""),
        ("step;tokens\n1;12.500\n", "--decimal comma"),
        (&late, "\"acc\" has 2 numbers"),
    ];
    for (file, note) in files {
        sandbox.write("a.csv", file);
        sandbox.run("import a.csv --dry-run").fails(0, note);
    }
}

#[test]
fn a_flag_that_would_have_no_effect_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", "{\"step\": 0, \"loss\": 1}\n");
    sandbox.run("import a.jsonl --time-column nope").fails(2, "no record has \"nope\"");
    sandbox.ok("import a.jsonl");
    let refused = sandbox.run("--json metrics a --from-step 2");
    let json: serde_json::Value = serde_json::from_str(&refused.stdout).unwrap();
    assert_eq!((refused.code, &json["error"]["code"]), (2, &json!("invalid_input")));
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

#[test]
fn the_summary_says_what_was_decided_and_a_dry_run_says_the_same() {
    let sandbox = Sandbox::new();
    sandbox.write("exp/results.csv", "epoch,time,loss,note\n1,30,0.5,a\n2,60,0.25,b\n");
    sandbox.write("exp/args.yaml", "lr0: 0.01\n");
    let decided = "\nexp\n  steps     \"epoch\"\n  read      results.csv, args.yaml\n  \
                   left out  note (not a number)\n  left out  time (a counter, clock or id)";
    assert!(sandbox.ok("import exp --dry-run").ends_with(decided));
    assert!(!sandbox.path(".runtally").exists());
    assert!(sandbox.ok("import exp").ends_with(decided));

    let run = &sandbox.json("import exp")[0];
    let said = ["steps", "step_column", "files", "params"].map(|key| &run[key]);
    let files = ["exp/results.csv", "exp/args.yaml"];
    assert_eq!(json!(said), json!(["column", "epoch", files, {"lr0": 0.01}]));
    assert_eq!(run["left_out"][1], json!({"name": "time", "why": "bookkeeping"}));
}

#[test]
fn a_named_folder_that_grows_is_not_imported_twice() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/a.csv", "step,loss\n0,1\n");
    sandbox.ok("import logs --name sweep");
    sandbox.write("logs/b.csv", "step,loss\n0,2\n");
    sandbox.ok("import logs --name sweep");
    assert_eq!(sandbox.json("run list").as_array().unwrap().len(), 2);
}
