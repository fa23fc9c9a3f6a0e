//! Signs of life on standard error, for work that takes more than a moment.

use std::io::{IsTerminal, Seek, Write};
use std::time::Duration;

use indicatif::{HumanBytes, ProgressBar, ProgressDrawTarget, ProgressStyle};
use runtally::Status;
use runtally::report::text::printable;
use tokio::fs::File;
use tokio::time::{Instant, interval_at};

const QUIET_AT_FIRST: Duration = Duration::from_millis(400);
const REDRAW: Duration = Duration::from_millis(100);
/// A log file gets lines instead of a bar, at pauses that grow from the one to the other.
const FIRST_LOG_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_LOG_PAUSE: Duration = Duration::from_mins(5);

/// Shows `what` is going on until `work` is done.
pub(crate) fn spin<T>(what: &str, work: impl Future<Output = T>) -> impl Future<Output = T> {
    show(move || Some(Status::new(what)), work)
}

/// The status of work that reads `file` from its start to its end.
pub(crate) async fn reading(what: &str, file: &File) -> impl Fn() -> Option<Status> + use<> {
    let size = file.metadata().await.map_or(0, |metadata| metadata.len());
    let (status, position) = (Status::new(what), position_in(file).await);
    move || Some(position().into_iter().fold(status.clone(), |it, done| it.at(done, size)))
}

/// The status of work that writes `file`, whose size is not known yet.
pub(crate) async fn writing(
    what: &'static str,
    file: &File,
) -> impl Fn() -> Option<Status> + use<> {
    let position = position_in(file).await;
    move || {
        let written = position().map(|bytes| format!("{what}, {} written", HumanBytes(bytes)));
        Some(Status::new(written.as_deref().unwrap_or(what)))
    }
}

/// A copy of a handle shares its position, so the work need not count. A pipe has none.
async fn position_in(file: &File) -> impl Fn() -> Option<u64> + use<> {
    let copy = file.try_clone().await.ok().and_then(|copy| copy.try_into_std().ok());
    move || copy.as_ref()?.stream_position().ok()
}

/// Shows what `status` says, whenever it says anything, until `work` is done.
pub(crate) fn show<T>(
    status: impl Fn() -> Option<Status>,
    work: impl Future<Output = T>,
) -> impl Future<Output = T> {
    show_pinned(status, Box::pin(work))
}

async fn show_pinned<T>(
    status: impl Fn() -> Option<Status>,
    mut work: impl Future<Output = T> + Unpin,
) -> T {
    let on_terminal = std::io::stderr().is_terminal();
    let (first, every) =
        if on_terminal { (QUIET_AT_FIRST, REDRAW) } else { (FIRST_LOG_PAUSE, FIRST_LOG_PAUSE) };
    let mut ticks = interval_at(Instant::now() + first, every);
    let (mut bar, mut log) = (ProgressBar::hidden(), Log::new());
    loop {
        tokio::select! {
            biased;
            done = &mut work => {
                bar.finish_and_clear();
                return done;
            }
            _ = ticks.tick() => match status() {
                Some(status) if on_terminal => draw(&bar, &status),
                Some(status) => {
                    log.line(&status).map(|line| writeln!(std::io::stderr(), "{line}"));
                }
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

struct Log {
    began: Instant,
    next_after: Duration,
}

impl Log {
    fn new() -> Self {
        Self { began: Instant::now(), next_after: Duration::ZERO }
    }

    /// The line for `status`, if one is due.
    fn line(&mut self, status: &Status) -> Option<String> {
        let so_far = Some(self.began.elapsed()).filter(|so_far| *so_far >= self.next_after)?;
        self.next_after = so_far + (3 * so_far).min(LONGEST_LOG_PAUSE);
        let percent = |(done, all): (u64, u64)| 100.0 * done.min(all) as f64 / all.max(1) as f64;
        let share = status.share.map(|it| format!("{:.0}%, ", percent(it))).unwrap_or_default();
        Some(format!("{} ({share}{} s so far)", printable(&status.text), so_far.as_secs()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};

    use super::{FIRST_LOG_PAUSE, File, Log, Status, reading, writing};

    #[tokio::test]
    async fn work_on_a_file_says_how_far_it_is() {
        let mut file = File::from_std(tempfile::tempfile().unwrap());
        let status = writing("fetching", &file).await;
        file.write_all(&[0; 2048]).await.unwrap();
        file.flush().await.unwrap();
        assert_eq!(status(), Some(Status::new("fetching, 2.00 KiB written")));

        file.rewind().await.unwrap();
        let status = reading("hashing", &file).await;
        file.read_exact(&mut [0; 512]).await.unwrap();
        assert_eq!(status(), Some(Status::new("hashing").at(512, 2048)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_log_gets_few_lines_and_each_says_how_far_the_work_is() {
        let (mut log, mut lines) = (Log::new(), Vec::new());
        for tick in 1..=100 {
            tokio::time::sleep(FIRST_LOG_PAUSE).await;
            lines.extend(log.line(&Status::new("scoring").at(tick, 100)));
        }
        let due = ["1%, 5", "4%, 20", "16%, 80", "64%, 320"];
        assert_eq!(lines, due.map(|it| format!("scoring ({it} s so far)")));
    }
}
