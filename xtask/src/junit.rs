//! Results in the XML that CI services show as tests.

use std::path::Path;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

pub(crate) struct Case {
    pub(crate) file: String,
    pub(crate) id: String,
    pub(crate) failure: Option<String>,
}

/// Each file of vectors is a suite.
pub(crate) fn write(cases: &[Case], to: &Path) -> anyhow::Result<()> {
    let mut report = Report::new("conformance");
    for cases in cases.chunk_by(|a, b| a.file == b.file) {
        let mut suite = TestSuite::new(cases[0].file.as_str());
        for Case { file, id, failure } in cases {
            let status = failure.as_ref().map_or_else(TestCaseStatus::success, |why| {
                let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
                status.set_message(why.as_str());
                status
            });
            let mut case = TestCase::new(id.as_str(), status);
            case.set_classname(file.as_str());
            suite.add_test_case(case);
        }
        report.add_test_suite(suite);
    }
    Ok(report.serialize(std::fs::File::create(to)?)?)
}
