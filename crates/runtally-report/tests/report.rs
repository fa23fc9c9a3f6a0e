//! Tables and charts, with this crate alone.
#![cfg(test)]

use runtally_report::{Chart, Line, Page, Table, TextStyle, row, svg};

const HOSTILE: &str = "<script>\u{1b}[31m";

#[test]
fn a_name_stays_text_in_a_page_a_chart_and_a_terminal() {
    let chart = Chart::new(HOSTILE, HOSTILE, vec![Line::new(HOSTILE, &[0.0, 1.0], &[1.0, 2.0])]);
    assert!(!svg(std::slice::from_ref(&chart)).contains("<script>"));
    let page = Page::new().chart(chart).table(Table::new([HOSTILE]).with_rows([row![HOSTILE]]));
    assert!(page.to_html(HOSTILE).contains("&lt;script&gt;"));
    assert!(!page.to_html(HOSTILE).contains(HOSTILE));
    assert!(!page.to_text(TextStyle::new()).contains('\u{1b}'));
}

#[test]
fn values_that_cannot_be_drawn_leave_the_picture_valid() {
    for values in [[f64::NAN; 2], [f64::INFINITY, 1.0], [f64::MAX, f64::MIN], [0.0; 2]] {
        let picture =
            svg(&[Chart::new("loss", "step", vec![Line::new("a", &[0.0, 1.0], &values)])]);
        let mut attributes = picture.split('"').skip(1).step_by(2);
        assert!(attributes.all(|it| !it.contains("NaN") && !it.contains("inf")), "{picture}");
    }
}

#[test]
fn columns_line_up_by_the_width_on_screen() {
    let table = Table::new(["RUN", "NOTE"]).with_rows([row!["模型", "x"], row!["abcd", "y"]]);
    assert_eq!(Page::from(table).to_text(TextStyle::new()), "RUN   NOTE\n模型  x\nabcd  y\n");
}
