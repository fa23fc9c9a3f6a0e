//! Averages a column of a table, however a spreadsheet has saved it.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use std::error::Error;
use std::io::Read;

use runtally_text::{Decoder, Table, TableOptions};

fn mean(file: impl Read, name: &str) -> Result<f64, Box<dyn Error>> {
    let mut table = Table::open(Decoder::new(file), &TableOptions::new())?;
    let column = table.header().iter().position(|header| header.eq_ignore_ascii_case(name));
    let column = column.ok_or_else(|| format!("there is no column {name}"))?;
    let (mut numbers, mut sum, mut count) = (table.numbers(), 0.0, 0.0);
    while let Some(row) = table.next_row()? {
        sum += numbers.float(row.cell(column))?;
        count += 1.0;
    }
    Ok(sum / count)
}

fn main() -> Result<(), Box<dyn Error>> {
    let from_a_script = mean(&b"step,loss\n1,0.5\n2,0.25\n"[..], "loss")?;
    let from_a_spreadsheet =
        mean(&b"\xef\xbb\xbfMy run\r\n\r\nStep;Loss\r\n1; 0,5\r\n;\r\n2; 0,25\r\n"[..], "loss")?;
    assert_eq!([from_a_script, from_a_spreadsheet], [0.375; 2]);
    println!("{from_a_script}");
    Ok(())
}
