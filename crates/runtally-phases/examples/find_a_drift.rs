//! Sends one prompt in three ways, and finds the one that changes it.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_phases::{Check, Phase, Record};

fn script(text: &str) -> String {
    format!("Translate: {text}")
}

fn backend(text: &str) -> String {
    script(text)
}

fn app(text: &str) -> String {
    backend(&text.to_lowercase())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (results, text) = (tempfile::tempdir()?, "Good morning");
    for (phase, prompt) in
        [(Phase::A, script(text)), (Phase::B, backend(text)), (Phase::C, app(text))]
    {
        Record::builder(phase, "T01", "C1")
            .provider("example", "chat", "small")
            .user_text(text)
            .prompt("translate", "1", prompt.as_str())
            .response("Guten Morgen")
            .build()?
            .write_into(results.path())?;
    }
    let drifts = Check::new().folder(results.path())?.differences;
    for drift in &drifts {
        println!("{}: {} became {}", drift.field, drift.first.excerpt, drift.other.excerpt);
    }
    assert_eq!(drifts.iter().map(|drift| drift.other.phase).collect::<Vec<_>>(), [Phase::C]);
    Ok(())
}
