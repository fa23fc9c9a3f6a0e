use std::path::Path;
use std::time::Instant;

use runtally::phases::{Check, Phase, Record, Verdict};

use crate::report;

/// 100,000 records, each test with one run in each phase.
pub(crate) fn fill(folder: &Path, scale: u64) {
    for (number, phase) in (0..100_000 * scale).zip(Phase::ALL.into_iter().cycle()) {
        let question = format!("Where is room {}?", number / 3);
        let record =
            Record::builder(phase, &format!("T{}", number / 30), &format!("C{}", number / 3 % 10))
                .provider("example", "chat", "small")
                .user_text(&question)
                .prompt(
                    "guide",
                    "1",
                    "You guide visitors through a building. ".repeat(20) + &question,
                )
                .response("Upstairs, on the left.")
                .build()
                .unwrap();
        let path = folder.join("results").join(record.path().unwrap());
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, record.to_json().unwrap()).unwrap();
    }
}

pub(crate) fn check(folder: &Path) {
    let start = Instant::now();
    assert_eq!(Check::new().folder(folder.join("results")).unwrap().verdict, Verdict::Equivalent);
    report("phases", start.elapsed().as_secs_f64(), None);
}
