//! Where a format's reader puts what it finds. Readers block; the sink hands their work, in
//! bounded pieces, to the task that stores it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use runtally_canon::{Digest, Value};
use runtally_store::Timestamp;
use runtally_track::{End, Manifest, MetricBatch, Point, Points, Series};
use tokio::sync::mpsc;

use crate::notes::Notes;
use crate::record::Record;
use crate::source::SourceFile;
use crate::{Error, ErrorKind, Format, Options, Result};

/// About what one commit takes.
const POINTS_A_BATCH: usize = 500_000;
/// Far more than any real log has; a file beyond it has values where its names should be.
const MAX_SERIES: usize = 100_000;

/// A run of the log that is being read, numbered from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct RunRef(usize);

#[derive(Debug, Clone, Copy)]
pub(crate) struct SeriesRef(RunRef, usize);

pub(crate) enum Event {
    Begin(RunRef, Manifest),
    Points(RunRef, MetricBatch),
    Finish(RunRef, Box<Closing>),
}

/// Content to keep as an artifact, under a name.
#[derive(Clone)]
pub(crate) enum Attachment {
    File(String, SourceFile),
    Bytes(String, Vec<u8>),
}

impl Attachment {
    pub(crate) fn identity(&self) -> (&str, Digest) {
        match self {
            Self::File(name, file) => (name, file.digest),
            Self::Bytes(name, bytes) => (name, Digest::of_bytes(bytes)),
        }
    }
}

impl From<&SourceFile> for Attachment {
    fn from(file: &SourceFile) -> Self {
        Self::File(file.file_name(), file.clone())
    }
}

/// All that is known about a run once its points have been read.
pub(crate) struct Closing {
    pub(crate) started_at: Option<Timestamp>,
    pub(crate) ended_at: Option<Timestamp>,
    /// `None` for a run that its log shows as still running.
    pub(crate) end: Option<End>,
    pub(crate) attachments: Vec<Attachment>,
    pub(crate) metrics: usize,
    pub(crate) points: u64,
}

#[derive(Default)]
struct Draft {
    columns: Vec<(Series, Points)>,
    places: HashMap<String, usize>,
    started_at: Option<Timestamp>,
    ended_at: Option<Timestamp>,
    /// Each column's greatest step, once it has had a point.
    reached: Vec<Option<u64>>,
    points: u64,
}

pub(crate) struct Sink {
    pub(crate) options: Options,
    pub(crate) notes: Notes,
    pub(crate) progress: Arc<AtomicU64>,
    format: Format,
    events: mpsc::Sender<Event>,
    drafts: Vec<Draft>,
    buffered: usize,
}

impl Sink {
    pub(crate) fn new(
        options: Options,
        format: Format,
        progress: Arc<AtomicU64>,
        events: mpsc::Sender<Event>,
    ) -> Self {
        Self {
            options,
            notes: Notes::default(),
            progress,
            format,
            events,
            drafts: Vec::new(),
            buffered: 0,
        }
    }

    /// The name for a run that its log calls `own`, where the log may have `several` runs.
    pub(crate) fn name(&self, own: &str, several: bool) -> String {
        match &self.options.name {
            Some(given) if several || self.options.name_is_prefix => format!("{given}/{own}"),
            Some(given) => given.clone(),
            None => own.into(),
        }
    }

    /// Begins a run. With `manifest`, the digest of its `content` makes its id.
    pub(crate) fn begin(&mut self, mut manifest: Manifest, content: Digest) -> Result<RunRef> {
        let mut import = self.options.reading();
        import.extend([
            ("format".into(), self.format.as_str().into()),
            ("sha256".into(), content.into()),
        ]);
        if let Some(project) = &self.options.project {
            manifest = manifest.with("project", project);
        }
        let run = RunRef(self.drafts.len());
        self.drafts.push(Draft::default());
        self.send(Event::Begin(run, manifest.with("import", Value::Map(import))))?;
        Ok(run)
    }

    pub(crate) fn series(&mut self, run: RunRef, name: &str) -> Result<SeriesRef> {
        let draft = &mut self.drafts[run.0];
        if let Some(&place) = draft.places.get(name) {
            return Ok(SeriesRef(run, place));
        }
        let place = draft.columns.len();
        if place == MAX_SERIES {
            let message = format!("a run has more than {MAX_SERIES} metrics");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        draft.columns.push((Series::new(name).map_err(Error::bad_row)?, Points::new()));
        draft.reached.push(None);
        draft.places.insert(name.into(), place);
        Ok(SeriesRef(run, place))
    }

    #[inline]
    pub(crate) fn push(&mut self, SeriesRef(run, place): SeriesRef, point: Point) -> Result<()> {
        if let Some(time) = point.time {
            self.saw_time(run, time);
        }
        let draft = &mut self.drafts[run.0];
        let reached = &mut draft.reached[place];
        if *reached < Some(point.step) {
            *reached = Some(point.step);
        } else {
            self.notes.went_back(draft.columns[place].0.name(), point.step);
        }
        draft.columns[place].1.push(point);
        draft.points += 1;
        self.buffered += 1;
        if self.buffered >= POINTS_A_BATCH {
            (0..self.drafts.len()).try_for_each(|run| self.flush(RunRef(run)))?;
        }
        Ok(())
    }

    pub(crate) fn push_record(&mut self, run: RunRef, record: Record) -> Result<()> {
        record.run_started.into_iter().for_each(|time| self.saw_time(run, time));
        for (name, value) in record.values {
            let series = self.series(run, &name)?;
            self.push(series, Point::new(record.step, value).at(record.time))?;
        }
        Ok(())
    }

    /// Widens the run's span to include `time`.
    pub(crate) fn saw_time(&mut self, run: RunRef, time: Timestamp) {
        let draft = &mut self.drafts[run.0];
        draft.started_at = Some(draft.started_at.map_or(time, |first| first.min(time)));
        draft.ended_at = draft.ended_at.max(Some(time));
    }

    pub(crate) fn tolerate_text(&mut self, error: runtally_text::Error) -> Result<()> {
        let has_data = self.has_points();
        self.notes.tolerate_text(error, self.options.skip_bad_rows, has_data)
    }

    fn has_points(&self) -> bool {
        self.drafts.iter().any(|draft| draft.points > 0)
    }

    /// Ends every run of a log that is made of `files` and has been read without an error.
    pub(crate) fn finish_all(&mut self, files: &[SourceFile]) -> Result<()> {
        if !self.has_points() {
            return Err(Error::new(ErrorKind::NoData, "there are no rows with a metric's value"));
        }
        let attachments: Vec<_> = files.iter().map(Attachment::from).collect();
        for run in (0..self.drafts.len()).map(RunRef) {
            if self.drafts[run.0].points > 0 {
                self.finish(run, Some(End::success()), attachments.clone())?;
            }
        }
        Ok(())
    }

    pub(crate) fn finish(
        &mut self,
        run: RunRef,
        end: Option<End>,
        attachments: Vec<Attachment>,
    ) -> Result<()> {
        self.flush(run)?;
        let Draft { started_at, ended_at, reached, points, .. } =
            std::mem::take(&mut self.drafts[run.0]);
        let metrics = reached.into_iter().flatten().count();
        self.send(Event::Finish(
            run,
            Box::new(Closing { started_at, ended_at, end, attachments, metrics, points }),
        ))
    }

    fn flush(&mut self, run: RunRef) -> Result<()> {
        let mut batch = MetricBatch::new();
        for (series, points) in
            self.drafts[run.0].columns.iter_mut().filter(|(_, points)| !points.is_empty())
        {
            batch.extend(series, std::mem::take(points));
        }
        self.buffered -= batch.len();
        if batch.is_empty() { Ok(()) } else { self.send(Event::Points(run, batch)) }
    }

    /// Fails once the storing task has given up, whose own error is the one reported.
    fn send(&self, event: Event) -> Result<()> {
        self.events.blocking_send(event).map_err(|_| Error::malformed("the import was stopped"))
    }
}
