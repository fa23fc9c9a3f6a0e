//! Watches answers that were embedded elsewhere, and sees batch by batch how many are still new.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_sample::{Config, Monitor, MonitorSettings, Result};

fn main() -> Result<()> {
    let mut monitor = Monitor::new(MonitorSettings::from(&Config::quickstart("Is it a fruit?")?));
    let [yes, no, both] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    let mut rates = Vec::new();
    for batch in [[yes, yes], [yes, no], [both, no], [no, yes]] {
        let (record, _) = monitor.observe(batch.map(|answer| Some(answer.to_vec())).into())?;
        println!("new answers: {:?}", record.novelty_rate());
        rates.push(record.novelty_rate());
    }
    assert_eq!(rates[1..], [Some(0.5), Some(0.5), Some(0.0)]);
    Ok(())
}
