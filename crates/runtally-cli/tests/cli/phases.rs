use serde_json::json;

use crate::Sandbox;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../runtally-phases/examples/results");

#[test]
fn the_example_folder_has_drifted_and_imports_as_searchable_runs() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("phases check `{EXAMPLE}`")).fails(1, "prompt.rendered_prompt differs");
    assert_eq!(sandbox.ok(&format!("phases validate `{EXAMPLE}`")), "5 valid records");
    sandbox.run(&format!("phases check `{EXAMPLE}/phase-A`")).fails(1, "nothing was compared");
    sandbox.run(&format!("phases check `{EXAMPLE}/phase-A` --require A,B")).fails(1, "MISSING");
    sandbox.run("phases check .").fails(2, "no record");

    for is_new in [true, false] {
        assert_eq!(sandbox.json(&format!("import `{EXAMPLE}`"))[4]["is_new"], is_new);
    }
    let found = sandbox.json("run list --filter `params.phase = 'B' AND params.test_id = 'T01'`");
    assert_eq!(
        json!([found.as_array().unwrap().len(), found[0]["params"]["condition_id"]]),
        json!([1, "C1"])
    );
    sandbox.ok("verify");
}

#[test]
fn a_prediction_leaves_a_record_even_if_it_fails() {
    let sandbox = Sandbox::new();
    let schema = json!({"type": "object"});
    let signature = json!({
        "namespace": "shop", "name": "Triage", "version": 1, "prompt_template": "Sort: {{ text }} {{ password }}",
        "input_schema": schema, "output_schema": schema,
    });
    sandbox.write("signature.json", signature.to_string());
    sandbox.write("input.json", r#"{"text": "late", "password": "hunter2-hunter2"}"#);
    sandbox.ok("signature add signature.json");
    let predict = "predict shop/Triage.v1 --input input.json --test T01 --condition C1";
    let path =
        sandbox.json(&format!("{predict} --phase A --mock"))["record"].as_str().unwrap().to_owned();
    let record = sandbox.read(&path);
    assert!(record.contains("Sort: late") && !record.contains("hunter2"));
    sandbox.run("phases check results").fails(1, "nothing was compared");
    sandbox.run(&format!("{predict} --phase B --mock --max-usd 0")).fails(1, "its record is");
    sandbox
        .run(&format!("{predict} --phase C --model m --base-url http://127.0.0.1:9"))
        .fails(3, "its record is");

    let report = sandbox.json("phases check results --require A,B,C");
    assert_eq!(
        ["A", "B", "C"].map(|phase| report["rows"][0]["phases"][phase]["errors"].clone()),
        [0, 1, 1]
    );

    let mut fields: serde_json::Value = serde_json::from_str(&record).unwrap();
    (fields["run_id"], fields["test_id"]) = (json!(null), json!("../x"));
    assert!(sandbox.feed("phases log --out other", fields.to_string()).ok().contains("%2E.%2Fx"));
    fields["input"]["user_text"] = json!("data:image/png;base64,AAAA");
    sandbox.feed("phases log --out refused", fields.to_string()).fails(2, "input.user_text");
    assert!(!sandbox.path("refused").exists());
}

#[test]
fn drift_inside_redacted_text_is_seen() {
    let sandbox = Sandbox::new();
    let schema = json!({"type": "object"});
    let signature = json!({
        "namespace": "shop", "name": "Mail", "version": 1, "prompt_template": "To: {{ text }}",
        "input_schema": schema, "output_schema": schema,
    });
    sandbox.write("signature.json", signature.to_string());
    sandbox.ok("signature add signature.json");
    let predict = |test: &str, phase: &str, address: &str| {
        sandbox.write("input.json", json!({"text": address}).to_string());
        let line = format!(
            "predict shop/Mail.v1 --input input.json --mock --condition C --test {test} --phase {phase}"
        );
        sandbox.json(&line)["record"].as_str().unwrap().to_owned()
    };
    for (test, phase, address) in
        [("1", "A", "a@example.org"), ("1", "B", "a@example.org"), ("2", "A", "b@example.org")]
    {
        predict(test, phase, address);
    }
    assert!(sandbox.ok("phases check results").contains("nothing compared"));

    let path = predict("2", "B", "c@example.org");
    assert!(!sandbox.holds("results", "example.org"));
    sandbox.run("phases check results").fails(1, "input.user_text differs inside redacted text");

    let mut record: serde_json::Value = serde_json::from_str(&sandbox.read(&path)).unwrap();
    record.as_object_mut().unwrap().remove("redactions").unwrap();
    sandbox.write(&path, record.to_string());
    sandbox.run("phases check results").fails(1, "INCONCLUSIVE");

    // As another logger would write it, in clear.
    sandbox.write(&path, record.to_string().replace("[REDACTED_EMAIL]", "b@example.org"));
    sandbox.ok("phases check results");
}
