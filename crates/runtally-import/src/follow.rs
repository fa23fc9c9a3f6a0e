//! Storing JSON Lines while they are being written.

use std::future::poll_fn;
use std::io::Read;
use std::pin::pin;
use std::time::Duration;

use runtally_text::{Decoder, JsonLines};
use runtally_track::{MetricBatch, Point, Run};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::notes::Notes;
use crate::record::{Record, RecordReader};
use crate::{Error, Options, Result};

const STORE_AFTER: Duration = Duration::from_secs(1);
const MAX_HELD_POINTS: usize = 2_000_000;

/// What [`follow`] stored.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Followed {
    /// How many values were read, repeats included.
    pub points: u64,
    /// What was left out or assumed.
    pub notes: Vec<String>,
    /// Set if a metric was logged below its last step.
    pub warning: Option<String>,
}

/// Logs the JSON Lines of `input`, such as `{"step": 3, "loss": 0.5}`, to `run` until it ends.
///
/// Points are stored within about a second of their arrival. Every good line is stored, and the input
/// is read to its end whatever it holds, so that its writer lives. Bad lines are then an error that
/// names them, unless they are [to be skipped](Options::skip_bad_rows).
/// Records are counted on from the run's last step until one has a step; after that, a record
/// without one stays at the step before it.
///
/// Once `stop` completes, it stores what it has read and returns.
pub async fn follow(
    run: &Run,
    mut input: impl Read + Send + 'static,
    options: &Options,
    stop: impl Future<Output = ()>,
) -> Result<Followed> {
    run.require_active().await?;
    run.keep_alive();
    let last_step = run.summaries().await?.iter().map(|series| series.summary.last_step).max();
    let reader =
        RecordReader::for_stream(options, last_step.map_or(0, |step| step.saturating_add(1)));
    let ((sender, mut records), (done, outcome)) = (mpsc::channel(4096), oneshot::channel());
    let (encoding, skips) = (options.encoding, options.skip_bad_rows);
    let read_all = move || {
        let outcome =
            read(JsonLines::new(Decoder::with_encoding(&mut input, encoding)), reader, &sender);
        if outcome.is_err() {
            std::io::copy(&mut input, &mut std::io::sink()).ok();
        }
        match outcome {
            Ok(notes) if notes.bad_rows() > 0 && !skips => Err(Error::bad_row(format!(
                "{}; --skip-bad-rows allows such lines",
                notes.finish().join("; ")
            ))),
            outcome => outcome.map(Notes::finish),
        }
    };
    // Not one of the runtime's threads, which would keep it from shutting down while input is idle.
    std::thread::Builder::new().spawn(move || done.send(read_all()))?;

    let (mut batch, mut due, mut points, mut stored) = (MetricBatch::new(), None, 0, 0);
    let mut redoing = run.redoing().await?;
    let (mut stop, mut is_stopped) = (pin!(stop), false);
    loop {
        let receive = poll_fn(|context| {
            if !is_stopped && stop.as_mut().poll(context).is_ready() {
                // What is queued is still received.
                records.close();
                is_stopped = true;
            }
            records.poll_recv(context)
        });
        let next = match due {
            Some(due) => timeout_at(due, receive).await,
            None => Ok(receive.await),
        };
        if let Ok(next) = next {
            let Some(Record { step, time, values, .. }) = next else { break };
            let time = time.unwrap_or_else(|| run.tracker().now());
            points += values.len() as u64;
            values.iter().try_for_each(|(name, value)| {
                redoing.note(name, step.distance);
                batch.push(name, Point::new(step.distance, *value).at(time))
            })?;
            if redoing.take_need_of_a_segment() && run.is_a_rank() {
                run.supersede().await?;
            }
        }
        let now = Instant::now();
        if *due.get_or_insert(now + STORE_AFTER) <= now || batch.len() >= MAX_HELD_POINTS {
            store(run, &mut batch, &mut stored).await?;
            due = None;
        }
    }

    let outcome = if is_stopped {
        Ok(vec!["the input had not ended; what was read of it is stored".into()])
    } else {
        outcome.await.unwrap_or_else(|_| Err(Error::malformed("reading stopped")))
    };
    store(run, &mut batch, &mut stored).await?;
    let notes = outcome
        .map_err(|error| error.at(format!("{stored} points were stored, but not all was read")))?;
    Ok(Followed { points, notes, warning: redoing.take_warning() })
}

async fn store(run: &Run, batch: &mut MetricBatch, stored: &mut usize) -> Result<()> {
    let count = batch.len();
    let outcome = run.log_batch(batch).await;
    outcome.map_err(|error| Error::from(error).at(format!("after storing {stored} points")))?;
    *stored += count;
    Ok(())
}

fn read(
    mut lines: JsonLines<impl Read>,
    mut reader: RecordReader,
    records: &mpsc::Sender<Record>,
) -> Result<Notes> {
    let (mut notes, mut has_data) = (Notes::default(), false);
    for line in lines.by_ref() {
        match line
            .map(|(line, json)| reader.read(json, &mut notes).map_err(|error| error.on_line(line)))
        {
            Ok(Ok(None)) => {}
            Ok(Ok(Some(record))) => {
                has_data = true;
                if records.blocking_send(record).is_err() {
                    break;
                }
            }
            Ok(Err(error)) => notes.tolerate(error, true)?,
            Err(error) if error.kind() == runtally_text::ErrorKind::InvalidEncoding => {
                notes.tolerate(Error::bad_row(error), true)?;
            }
            Err(error) => notes.tolerate_text(error, true, has_data)?,
        }
    }
    reader.finish()?;
    Ok(notes)
}
