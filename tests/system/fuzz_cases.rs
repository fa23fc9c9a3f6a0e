#[test]
fn every_kept_case_passes() {
    for (name, target) in runtally_tests::fuzz::TARGETS {
        let folder = format!("{}/fuzz/cases/{name}", env!("CARGO_MANIFEST_DIR"));
        let cases: Vec<_> =
            std::fs::read_dir(folder).unwrap().map(|case| case.unwrap().path()).collect();
        assert!(!cases.is_empty(), "{name} has no case");
        for case in cases {
            let bytes = std::fs::read(&case).unwrap();
            assert!(std::panic::catch_unwind(|| target(&bytes)).is_ok(), "{}", case.display());
        }
    }
}
