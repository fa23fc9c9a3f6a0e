//! Lays out two curves and a table, for the terminal and as a page that needs no other file.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_report::{Chart, Line, Page, Table, TextStyle, row};

fn main() {
    let steps: Vec<f64> = (0..100).map(f64::from).collect();
    let curves = [("slow", 0.02), ("fast", 0.08)].map(|(name, rate)| {
        (name, steps.iter().map(|step| (-rate * step).exp()).collect::<Vec<_>>())
    });

    let lines = curves.iter().map(|(name, loss)| Line::new(name, &steps, loss)).collect();
    let last =
        curves.iter().map(|(name, loss)| row![name, runtally_report::text::number(loss[99])]);
    let page = Page::new()
        .chart(Chart::new("loss", "step", lines))
        .table(Table::new(["RUN", "LAST"]).with_rows(last));

    assert!(page.to_html("Two rates").contains("<svg"));
    print!("{}", page.to_text(TextStyle::new().width(72)));
}
