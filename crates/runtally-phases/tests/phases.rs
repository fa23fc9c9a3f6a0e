//! Run logs, through the public API.
#![cfg(test)]

use std::path::Path;

use runtally_phases::{
    Check, DifferenceKind, ErrorKind, Found, Phase, Record, Report, Templates, Verdict,
};
use runtally_phases::{Media, MediaSource, MediaType};
use serde_json::{Value, json};

fn base() -> Value {
    json!({
        "run_id": "2026-01-12T14-22-31Z_a8f3", "timestamp_utc": "2026-01-12T14:22:31Z", "phase": "A",
        "test_id": "T01", "condition_id": "C1", "condition": {"context": true},
        "provider": "example", "provider_endpoint": "chat", "provider_endpoint_fixed": true, "model": "small",
        "input": {
            "modality": "image", "user_text": "Café?", "context": {"floor": 1, "lang": "en"},
            "media": [{"type": "image", "name": "door", "source": "local", "hash": "ab"}],
        },
        "prompt": {"template_id": "guide", "template_version": "1", "rendered_prompt": "Answer: Café?"},
        "output": {"response_text": "Left.", "references": []},
        "status": "success",
    })
}

fn edited(edits: &[(&str, Value)]) -> Value {
    let mut record = base();
    for (field, value) in edits {
        let place = field.split('.').fold(&mut record, |it, key| match key.parse::<usize>() {
            Ok(index) => &mut it[index],
            Err(_) => &mut it[key],
        });
        *place = value.clone();
    }
    record
}

fn read(json: &Value) -> runtally_phases::Result<Record> {
    Record::read(json.to_string().as_bytes())
}

/// The base record in phase A against an edited one in phase B.
fn compare(check: &Check, edits: &[(&str, Value)]) -> Report {
    let other = edited(
        &[&[("phase", json!("B")), ("run_id", json!("2026-01-13T00-00-00Z_1"))], edits].concat(),
    );
    check
        .run([base(), other].map(|it| Found::Record("file".into(), read(&it).unwrap().into())))
        .unwrap()
}

fn fields_at_fault(json: &Value) -> Vec<String> {
    read(json).unwrap_err().problems().iter().map(|it| it.field.clone().unwrap()).collect()
}

fn write(folder: &Path, name: &str, content: impl AsRef<[u8]>) {
    std::fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
    std::fs::write(folder.join(name), content).unwrap();
}

#[test]
fn each_field_that_must_be_identical_is_caught_alone() {
    let cases = [
        ("input.user_text", json!("Tea?")),
        ("input.context.lang", json!("de")),
        ("input.context.floor", json!("1")),
        ("input.context.extra", json!(null)),
        ("input.media.0.type", json!("video")),
        ("input.media.0.name", json!("gate")),
        ("input.media.0.source", json!("uploaded")),
        ("input.media.0.hash", json!("cd")),
        ("prompt.template_id", json!("other")),
        ("prompt.template_version", json!(2)),
        ("prompt.rendered_prompt", json!("Answer: Café? ")),
        ("prompt.rendered_prompt", json!("Answer: Cafe\u{301}?")),
        ("provider_endpoint", json!("references")),
        ("condition.context", json!(false)),
    ];
    for (field, value) in cases {
        let report = compare(&Check::new().lenient_text(true), &[(field, value)]);
        let found: Vec<_> =
            report.differences.iter().map(|it| it.field.replace("[0]", ".0")).collect();
        assert_eq!((report.verdict, found), (Verdict::Drift, vec![field.to_owned()]));
        assert!(
            report.rows[0].phases[&Phase::B].drifted && !report.rows[0].phases[&Phase::A].drifted
        );
    }
    for field in ["test_id", "condition_id"] {
        let report =
            compare(&Check::new().require([Phase::A, Phase::B]), &[(field, json!("other"))]);
        assert_eq!((report.verdict, report.rows.len()), (Verdict::Incomplete, 2));
    }
}

#[test]
fn nothing_that_may_vary_fails() {
    let edits = [
        (
            "output",
            json!({"response_text": "x".repeat(9000), "references": ["a"], "raw_response": {"id": 1}}),
        ),
        ("provider_request_id", json!("r2")),
        ("meta", json!({"latency_ms": 9, "cost": 0.5, "tokens": 7})),
        ("input.context", json!({"lang": "en", "floor": 1.0})),
        ("input.media.0.hash", json!(null)),
        ("prompt.template_version", json!(1)),
        ("condition", json!(null)),
        ("status", json!("error")),
        ("error.message", json!("timed out")),
        ("model", json!("large")),
    ];
    let report = compare(&Check::new(), &edits);
    assert_eq!((report.verdict, report.differences.len()), (Verdict::Equivalent, 1));
    assert_eq!(
        (report.differences[0].kind, &*report.differences[0].field),
        (DifferenceKind::Remark, "model")
    );

    let free = ["chat", "other"].map(|it| {
        edited(&[("provider_endpoint", json!(it)), ("provider_endpoint_fixed", json!(false))])
    });
    let verdict = |check: Check| {
        check
            .run(free.iter().map(|it| Found::Record("f".into(), read(it).unwrap().into())))
            .unwrap()
            .verdict
    };
    assert_eq!(
        [false, true].map(|it| verdict(Check::new().fixed_endpoint(it))),
        [Verdict::Equivalent, Verdict::Drift]
    );
}

#[test]
fn invisible_differences_are_shown_and_respelled_user_text_passes_on_request() {
    let shown = |prompt: Value| {
        let mut report = compare(&Check::new(), &[("prompt.rendered_prompt", prompt)]);
        report.differences.remove(0).other.excerpt
    };
    assert_eq!(shown(json!("Answer: Café? ")), "Answer: Café?⟦␠⟧");
    assert_eq!(shown(json!("Answer:\u{a0}Café?")), r"Answer:⟦\u{a0}⟧Café?");

    for (lenient, verdict) in [(false, Verdict::Drift), (true, Verdict::Equivalent)] {
        let report = compare(
            &Check::new().lenient_text(lenient),
            &[("input.user_text", json!(" Cafe\u{301}?\n"))],
        );
        assert_eq!(
            (report.verdict, report.differences[0].kind),
            (verdict, DifferenceKind::WhiteSpaceOrUnicodeForm)
        );
    }
}

#[test]
fn a_version_renders_one_input_one_way_and_has_a_changelog_entry() {
    let report = compare(
        &Check::new(),
        &[("test_id", json!("T02")), ("prompt.rendered_prompt", json!("Say: Café?"))],
    );
    assert_eq!(
        (report.verdict, report.differences[0].kind),
        (Verdict::Drift, DifferenceKind::TemplateRendersTwoWays)
    );

    let listed = Check::new()
        .templates(Templates::read(&br#"{"guide": {"1": "The first.", "2": " "}}"#[..]).unwrap());
    assert_eq!(compare(&listed, &[]).verdict, Verdict::Equivalent);
    let report =
        compare(&listed, &[("test_id", json!("T02")), ("prompt.template_version", json!(2))]);
    assert_eq!(
        (report.verdict, &*report.unlisted_templates[0].template_version),
        (Verdict::Drift, "2")
    );
}

#[test]
fn every_spelling_reads_as_the_clean_record_which_fits_the_schema() {
    let clean = read(&edited(&[("input.own", json!(1)), ("vendor.field", json!([2]))])).unwrap();
    let text = clean.to_json().unwrap();
    let schema = jsonschema::validator_for(&runtally_phases::schema()).unwrap();
    assert!(schema.is_valid(&serde_json::from_str(&text).unwrap()) && text.contains("\"own\": 1"));
    assert!(!schema.is_valid(&edited(&[("status", json!("error"))])));

    let mut flat: Value = serde_json::from_str(&text).unwrap();
    for section in ["input", "prompt", "output"] {
        for (key, value) in
            flat.as_object_mut().unwrap().remove(section).unwrap().as_object().unwrap()
        {
            flat[format!("{section}.{key}")] = value.clone();
        }
    }
    (flat["phase"], flat["timestamp_utc"]) = (json!("phase-a"), json!("2026-01-12T15:22:31+01:00"));
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [flat.to_string().into_bytes(), windows.into_bytes(), utf16] {
        assert_eq!(Record::read(&bytes[..]).unwrap(), clean);
    }
}

#[test]
fn every_problem_is_named_and_nothing_is_invented() {
    let mut faulty = edited(&[
        ("run_id", json!("../x")),
        ("status", json!("error")),
        ("input.media.0.type", json!("gif")),
    ]);
    faulty["output"].as_object_mut().unwrap().remove("references");
    assert_eq!(
        fields_at_fault(&faulty),
        ["run_id", "input.media[0].type", "output.references", "error.message"]
    );
    assert_eq!(fields_at_fault(&json!({})).len(), 18);
}

#[test]
fn raw_media_are_refused_wherever_they_are() {
    let wrapped = "q83vASNFZ4mrze8BI0VniavN7wEjRWeJq83vASNFZ4mrze8BI0VniavN7wEjRWeJ\r\n".repeat(9);
    let cases = [
        ("input.user_text", json!("see DATA:image/png;base64,AAAA"), "input.user_text"),
        ("input.media.0.data", json!("AAAA"), "input.media[0].data"),
        (
            "input.context.logo",
            json!("iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAA"),
            "input.context.logo",
        ),
        ("output.raw_response", json!({"images": [wrapped]}), "output.raw_response.images[0]"),
        (
            "prompt.rendered_prompt",
            json!([{"url": "data:audio/wav,%00"}]),
            "prompt.rendered_prompt[0].url",
        ),
        (
            "output.raw_response",
            json!(r#"{"url": "data:image\/jpeg;base64,\/9j\/4A"}"#),
            "output.raw_response",
        ),
        ("meta.file", json!({"type": "Buffer", "data": [1]}), "meta.file"),
    ];
    for (field, value, named) in cases {
        assert_eq!(fields_at_fault(&edited(&[(field, value)])), [named]);
    }
    let ordinary = [
        "GATTACA".repeat(200),
        "0f".repeat(900),
        "Word\n".repeat(500),
        "data:image/png;base64,...".into(),
    ];
    assert!(!ordinary.iter().any(|text| runtally_phases::has_raw_media(text)));
}

#[test]
fn no_id_leads_out_of_the_folder_and_no_file_is_replaced() {
    let scratch = tempfile::tempdir().unwrap();
    let results = scratch.path().join("results");
    for id in ["../x", "..", "/etc/x", "a\\..\\b", ".hidden", "50%", "nul\0"] {
        let record = read(&edited(&[("test_id", json!(id)), ("condition_id", json!(id))])).unwrap();
        let path = record.write_into(&results).unwrap().canonicalize().unwrap();
        assert_eq!(path.ancestors().nth(4).unwrap(), results.canonicalize().unwrap());
    }
    assert_eq!(Check::new().folder(&results).unwrap().records, 7);

    let mut record = read(&base()).unwrap();
    assert_eq!(record.write_into(&results).unwrap(), record.write_into(&results).unwrap());
    record.model = "other".into();
    assert_eq!(record.write_into(&results).unwrap_err().kind(), ErrorKind::RecordExists);
}

#[cfg(unix)]
#[test]
fn a_link_to_a_phase_is_not_passed_over() {
    let (folder, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    read(&base()).unwrap().write_into(folder.path()).unwrap();
    read(&base()).unwrap().write_into(elsewhere.path()).unwrap();
    std::os::unix::fs::symlink(elsewhere.path(), folder.path().join("phase-C")).unwrap();
    assert_eq!(Check::new().folder(folder.path()).unwrap().verdict, Verdict::Invalid);
}

#[test]
fn a_folder_hides_nothing() {
    let scratch = tempfile::tempdir().unwrap();
    let (folder, record) = (scratch.path(), base().to_string());
    write(folder, "package.json", r#"{"name": "app"}"#);
    assert_eq!(Check::new().folder(folder).unwrap_err().kind(), ErrorKind::NoRecords);

    read(&base()).unwrap().write_into(folder).unwrap();
    let report = Check::new().folder(folder).unwrap();
    assert!(
        report.verdict == Verdict::NothingCompared
            && report.other_files[0].ends_with("package.json")
    );

    write(folder, "phase-B/2026-01-13/T02/C2_2026-01-12T14-22-31Z_a8f3.json", &record);
    write(folder, "truncated.json", &record[..40]);
    write(folder, "z/.twin.json", &record);
    let report = Check::new().folder(folder).unwrap();
    let fields: Vec<_> =
        report.problems.iter().map(|it| it.field.as_deref().unwrap_or("file")).collect();
    assert_eq!(fields, ["phase", "timestamp_utc", "test_id", "condition_id", "file", "run_id"]);
    assert_eq!((report.verdict, report.records), (Verdict::Invalid, 1));
}

#[test]
fn messages_beside_a_rendered_prompt_are_compared_too() {
    let door = Media::new(MediaType::Image, "door", MediaSource::Local).with_hash("ab");
    let record = |system: &str| {
        let record = Record::builder(Phase::A, "T01", "C1").provider("p", "e", "m").user_text("hi");
        let record = record.media(door.clone()).prompt("t", "1", "hi").failure("down");
        Found::Record(
            "file".into(),
            record.with("prompt.rendered_messages", vec![system.into()]).build().unwrap().into(),
        )
    };
    let report = Check::new().run(["be kind", "be brief"].map(record)).unwrap();
    assert_eq!(report.differences[0].field, "prompt.rendered_messages[0]");
}

#[test]
fn redacted_text_is_noticed_in_a_key_too() {
    for context in [json!({"to": ["[REDACTED_EMAIL]"]}), json!({"to": {"[REDACTED_EMAIL]": 1}})] {
        let folder = tempfile::tempdir().unwrap();
        let json = edited(&[("input.context", context)]).to_string();
        std::fs::write(folder.path().join("a.json"), json).unwrap();
        assert!(Check::new().folder(folder.path()).unwrap().rows[0].is_redacted);
    }
}

#[test]
fn a_folder_read_by_digests_gives_the_report_of_one_compared_by_values() {
    let edits = [
        ("model", json!("large")),
        ("provider_endpoint", json!("other")),
        ("provider_endpoint_fixed", json!(false)),
        ("condition", json!(null)),
        ("input.context.floor", json!(1.0)),
        ("input.context.lang", json!("[REDACTED]")),
        ("input.media.0.hash", json!(null)),
        ("prompt.rendered_prompt", json!("Another")),
        ("prompt.template_version", json!("2")),
    ];
    let mut seed = 1_usize;
    let mut draw = |below: usize| {
        seed = seed.wrapping_mul(1_103_515_245).wrapping_add(12_345) % (1 << 31);
        (seed >> 8) % below
    };
    let mut verdicts = std::collections::BTreeSet::new();
    for _ in 0..60 {
        let folder = tempfile::tempdir().unwrap();
        for file in 0..8 {
            let mut own = vec![
                ("test_id", json!(format!("T{}", draw(4)))),
                ("phase", json!(["A", "B", "C"][draw(3)])),
                ("run_id", json!(format!("2026-01-12T14-22-31Z_{}", draw(30)))),
            ];
            own.extend((0..2).filter_map(|_| edits.get(draw(5 * edits.len())).cloned()));
            std::fs::write(folder.path().join(format!("{file}.json")), edited(&own).to_string())
                .unwrap();
        }
        let check = Check::new().fixed_endpoint(draw(2) == 0);
        let report = check.folder(&folder).unwrap();
        assert_eq!(report, check.run(runtally_phases::scan(&folder).unwrap()).unwrap());
        verdicts.insert(report.verdict);
    }
    assert_eq!(verdicts.len(), 3);
}
