//! Signs of life on standard error, for work that takes more than a moment.

use std::io::{IsTerminal, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use runtally::Status;
use runtally::report::text::printable;
use tokio::time::{Instant, interval_at};

const QUIET_AT_FIRST: Duration = Duration::from_millis(400);
const REDRAW: Duration = Duration::from_millis(100);
/// A log file gets a line this often instead of a bar.
const LOG_EVERY: Duration = Duration::from_secs(5);

/// Shows `what` is going on until `work` is done.
pub(crate) fn spin<T>(what: &str, work: impl Future<Output = T>) -> impl Future<Output = T> {
    show(move || Some(Status::new(what)), Box::pin(work))
}

/// Shows what `status` says, whenever it says anything, until `work` is done.
pub(crate) async fn show<T>(
    status: impl Fn() -> Option<Status>,
    work: impl Future<Output = T>,
) -> T {
    let on_terminal = std::io::stderr().is_terminal();
    let (first, every) =
        if on_terminal { (QUIET_AT_FIRST, REDRAW) } else { (LOG_EVERY, LOG_EVERY) };
    let mut ticks = interval_at(Instant::now() + first, every);
    let mut bar = ProgressBar::hidden();
    let mut work = Box::pin(work);
    loop {
        tokio::select! {
            biased;
            done = &mut work => {
                bar.finish_and_clear();
                return done;
            }
            _ = ticks.tick() => match status() {
                Some(status) if on_terminal => draw(&bar, &status),
                Some(status) => log(&status),
                None => std::mem::replace(&mut bar, ProgressBar::hidden()).finish_and_clear(),
            },
        }
    }
}

fn draw(bar: &ProgressBar, status: &Status) {
    let template = match status.share {
        Some(_) => "{bar:24} {percent:>3}% {elapsed:>3} {wide_msg}",
        None => "{spinner} {elapsed:>3} {wide_msg}",
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    if let Some((done, all)) = status.share {
        bar.set_length(all);
        bar.set_position(done.min(all));
    }
    bar.set_message(printable(&status.text).into_owned());
    if bar.is_hidden() {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
    bar.tick();
}

fn log(status: &Status) {
    let percent = status
        .share
        .map(|(done, all)| format!(" ({:.0}%)", 100.0 * done.min(all) as f64 / all.max(1) as f64));
    writeln!(std::io::stderr(), "{}{}", printable(&status.text), percent.unwrap_or_default()).ok();
}
