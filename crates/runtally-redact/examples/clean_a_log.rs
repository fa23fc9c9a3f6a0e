//! Copies a job's output without its secrets, those of the environment included.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_redact::Redactor;

const OUTPUT: &str = "\
connecting to postgres://trainer:hunter2@db/runs
epoch 1: loss 0.52, 1200 tokens
retrying with a-long-value-of-our-own
";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let redactor = Redactor::from_env().knowing([("MIRROR_TOKEN", "a-long-value-of-our-own")]);
    let mut clean = Vec::new();
    redactor.hide_in_stream("the output", OUTPUT.as_bytes(), &mut clean)?;

    let clean = String::from_utf8(clean)?;
    assert!(!clean.contains("hunter2") && !clean.contains("of-our-own"));
    assert!(clean.contains("1200 tokens"));
    print!("{clean}");
    Ok(())
}
