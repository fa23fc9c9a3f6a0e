//! Where a format's reader puts what it finds. Readers block; the sink hands their work, in
//! bounded pieces, to whoever stores it.

use std::collections::{HashMap, HashSet};

use runtally_canon::{Digest, Map};
use runtally_redact::Redactor;
use runtally_store::Timestamp;
use runtally_text::Json;
use runtally_track::{Manifest, Point, Points, Series};

use crate::closing::{Attachment, Closing, Outcome};
use crate::counter::Counter;
use crate::identity::{Identity, Origin};
use crate::log::{Naming, Part};
use crate::notes::Notes;
use crate::plan::Plan;
use crate::record::{Members, Record, Step};
use crate::source::SourceFile;
use crate::source::Sources;
use crate::{Error, ErrorKind, Options, Result, naming, settings};

/// About what one commit takes.
pub(crate) const POINTS_A_BATCH: usize = 500_000;
/// Far more than any real log has; a file beyond it has values where its names should be.
const MAX_SERIES: usize = 100_000;

/// A run of the log that is being read, numbered from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct RunRef(usize);

/// A series of a run, or `None` for one that the run has from another file already.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SeriesRef(RunRef, Option<usize>);

pub(crate) enum Event {
    Begin(RunRef, Box<Identity>),
    Points(RunRef, Vec<(Series, Points)>),
    Finish(RunRef, Box<Closing>),
    /// One run could not be read, and the log goes on.
    Failure(Error),
}

#[derive(Default)]
struct Draft {
    columns: Vec<(Series, Points)>,
    places: HashMap<String, usize>,
    /// Each column's greatest step, once it has had a point.
    reached: Vec<Option<u64>>,
    closing: Closing,
}

/// A file that is being read for the metrics which its run lacks.
#[derive(Default)]
struct Supplement {
    file: String,
    repeated: HashSet<String>,
    /// For final results, the step that they belong to.
    final_step: Option<u64>,
}

pub(crate) type Destination = Box<dyn FnMut(Event) -> Result<()> + Send>;

pub(crate) struct Sink {
    pub(crate) options: Options,
    pub(crate) redactor: Redactor,
    pub(crate) notes: Notes,
    pub(crate) progress: Counter,
    pub(crate) origin: Origin,
    /// What every run of the log gets.
    common: Closing,
    naming: Naming,
    supplement: Option<Supplement>,
    destination: Destination,
    points_a_batch: usize,
    drafts: Vec<Draft>,
    only_run: Option<RunRef>,
    /// Whether the log has several sections, each with runs of its own.
    has_sections: bool,
    has_sent_runs: bool,
    buffered: usize,
}

impl Sink {
    pub(crate) fn new(
        options: Options,
        redactor: &Redactor,
        origin: Origin,
        progress: Counter,
        points_a_batch: usize,
        destination: Destination,
    ) -> Self {
        Self {
            options,
            redactor: redactor.apart(),
            notes: Notes::default(),
            progress,
            origin,
            common: Closing::default(),
            naming: Naming::AsIs,
            supplement: None,
            destination,
            points_a_batch,
            drafts: Vec::new(),
            only_run: None,
            has_sections: false,
            has_sent_runs: false,
            buffered: 0,
        }
    }

    /// What follows comes from `part`, which is called `file`.
    pub(crate) fn enter(&mut self, part: &Part, file: &str) {
        self.naming = part.naming.clone();
        let Some(repeats) = &part.repeats else { return };
        let draft = self.only_run.map(|run| &self.drafts[run.0]);
        // Event files go on where the one before has left off, so they do not repeat each other.
        let starts_afresh = self.supplement.is_none() || part.is_final;
        let supplement = self.supplement.get_or_insert_default();
        if starts_afresh {
            supplement.repeated.extend(draft.iter().flat_map(|it| it.places.keys().cloned()));
        }
        supplement.repeated.extend(repeats.iter().cloned());
        let last_step = draft.and_then(|draft| draft.reached.iter().copied().max().flatten());
        supplement.final_step = part.is_final.then_some(last_step.unwrap_or(0));
        supplement.file = file.into();
    }

    pub(crate) fn follow(&mut self, plan: &Plan) {
        self.origin.is_revised |= plan.is_revised && self.supplement.is_none();
        self.set_step(plan.options.step_column.as_deref());
    }

    /// Says where the steps come from: a column, or without one the rows' numbers.
    pub(crate) fn set_step(&mut self, column: Option<&str>) {
        if self.supplement.is_none() {
            self.notes.step(column);
        }
    }

    /// TensorBoard's download calls its metric `Value`, and has the real name in its file's.
    pub(crate) fn name_the_download(&mut self, file: &SourceFile) {
        let tag = naming::download(&file.path).map(|(_, tag)| tag);
        let name = self.options.metric.clone().or(tag).unwrap_or_else(|| {
            let stem = crate::source::stem(&file.path);
            self.notes
                .add(format!("the metric is called {stem:?} after the file; --metric names it"));
            stem
        });
        self.origin.is_revised = true;
        self.naming = Naming::Called(name);
    }

    /// What follows is another of the file's tables, whose run is called `name`.
    #[cfg(feature = "xlsx")]
    pub(crate) fn begin_section(&mut self, name: &str) {
        (self.origin.name, self.only_run, self.has_sections) = (name.into(), None, true);
    }

    pub(crate) fn own_name(&self) -> &str {
        &self.origin.name
    }

    /// The one run of a log that has only one.
    pub(crate) fn only_run(&mut self, manifest: Manifest) -> Result<RunRef> {
        if let Some(run) = self.only_run {
            return Ok(run);
        }
        let run = self.begin(&self.origin.name.clone(), self.has_sections, manifest, None)?;
        Ok(*self.only_run.insert(run))
    }

    /// Begins the run that its log calls `own`, as one of `several` or alone. It is known by
    /// `manifest` and by the digest of its own `content`, or else of the log's files.
    pub(crate) fn begin(
        &mut self,
        own: &str,
        several: bool,
        manifest: Manifest,
        content: Option<Digest>,
    ) -> Result<RunRef> {
        // Two sections may each have a run of one name.
        let manifest =
            if self.has_sections { manifest.with("section", &self.origin.name) } else { manifest };
        let identity = Identity::new(own, several, manifest, content, &self.origin, &self.options);
        let run = RunRef(self.drafts.len());
        let Closing { params, outcome, .. } = &self.common;
        let closing = Closing { params: params.clone(), outcome: *outcome, ..Closing::default() };
        self.drafts.push(Draft { closing, ..Draft::default() });
        (self.destination)(Event::Begin(run, identity.into())).map(|()| run)
    }

    /// Gives `settings` to every run that is still to be finished. True if one of them is a secret.
    pub(crate) fn add_settings(&mut self, settings: Members) -> bool {
        self.add_settings_except(settings, &Map::new())
    }

    /// Like [`add_settings`](Self::add_settings), for a log's own copy of them, which is flattened and
    /// has lost its types, so that it gives way to what a file of settings has said.
    pub(crate) fn add_logged_settings(&mut self, settings: Members) {
        let known = self.origin.settings.map(|_| self.common.params.clone());
        self.add_settings_except(settings, &known.unwrap_or_default());
    }

    /// Those that are passed over are searched for secrets too, since their file may be kept.
    fn add_settings_except(&mut self, settings: Members, known: &Map) -> bool {
        for (name, json) in settings {
            let value = settings::value(&name, &json, &self.redactor);
            let outermost = name.split('/').next().unwrap_or(&name);
            if known.contains_key(outermost) || settings::is_internal(outermost) {
                continue;
            }
            for draft in &mut self.drafts {
                draft.closing.params.insert(name.clone(), value.clone());
            }
            self.common.params.insert(name, value);
        }
        self.note_secrets()
    }

    /// Whether `content` holds a secret.
    pub(crate) fn has_a_secret(&self, content: impl std::io::Read) -> Result<bool> {
        Ok(self.redactor.apart().hide_in_stream("", content, std::io::sink())?)
    }

    /// Leaves out the source file `name`, which holds a secret.
    pub(crate) fn withhold(&mut self, name: String) {
        self.notes.add(format!("{name} holds a secret, so this import does not keep it"));
        self.common.withheld.push(name);
    }

    /// True if any were hidden since the last call.
    fn note_secrets(&mut self) -> bool {
        let secrets = self.redactor.take_hidden();
        self.notes.hide(&secrets);
        !secrets.is_empty()
    }

    pub(crate) fn set_sources(&mut self, sources: Sources) {
        self.common.sources = sources.into();
    }

    /// Keeps `attachment` with every run.
    pub(crate) fn attach(&mut self, attachment: Attachment) {
        self.common.attachments.push(attachment);
    }

    pub(crate) fn param(&mut self, run: RunRef, name: &str, json: &Json) {
        let value = settings::value(name, json, &self.redactor);
        self.drafts[run.0].closing.params.insert(name.into(), value);
        self.note_secrets();
    }

    pub(crate) fn tag(&mut self, run: RunRef, name: &str, json: &Json) {
        let value = settings::value(name, json, &self.redactor);
        self.drafts[run.0].closing.tags.insert(name.into(), value);
        self.note_secrets();
    }

    pub(crate) fn set_outcome(&mut self, run: RunRef, outcome: Outcome) {
        self.drafts[run.0].closing.outcome = outcome;
    }

    pub(crate) fn set_deleted(&mut self, run: RunRef, is_deleted: bool) {
        self.drafts[run.0].closing.is_deleted = is_deleted;
    }

    pub(crate) fn set_common_outcome(&mut self, outcome: Outcome) {
        self.common.outcome = outcome;
    }

    pub(crate) fn series(&mut self, run: RunRef, name: &str) -> Result<SeriesRef> {
        let name = self.naming.apply(name);
        if let Some(supplement) = self.supplement.as_ref().filter(|it| it.repeated.contains(&*name))
        {
            self.notes.repeat(&supplement.file);
            return Ok(SeriesRef(run, None));
        }
        let draft = &mut self.drafts[run.0];
        if let Some(&place) = draft.places.get(&*name) {
            return Ok(SeriesRef(run, Some(place)));
        }
        let place = draft.columns.len();
        if place == MAX_SERIES {
            let message = format!("a run has more than {MAX_SERIES} metrics");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        draft.columns.push((Series::new(&name).map_err(Error::bad_row)?, Points::new()));
        draft.reached.push(None);
        draft.places.insert(name.into_owned(), place);
        Ok(SeriesRef(run, Some(place)))
    }

    #[inline]
    pub(crate) fn push(&mut self, SeriesRef(run, place): SeriesRef, point: Point) -> Result<()> {
        let Some(place) = place else { return Ok(()) };
        if let Some(time) = point.time {
            self.saw_time(run, time);
        }
        let draft = &mut self.drafts[run.0];
        let reached = &mut draft.reached[place];
        if *reached < Some(point.step) {
            *reached = Some(point.step);
        } else if point.window().is_none() {
            self.notes.went_back(draft.columns[place].0.name(), point.step);
        }
        draft.columns[place].1.push(point);
        draft.closing.points += 1;
        self.buffered += 1;
        if self.buffered >= self.points_a_batch {
            (0..self.drafts.len()).try_for_each(|run| self.flush(RunRef(run)))?;
        }
        Ok(())
    }

    /// Adds a point of the metric `name`, which goes to its companion if the step is below zero.
    pub(crate) fn push_named(
        &mut self,
        run: RunRef,
        name: &str,
        step: Step,
        value: f64,
        time: Option<Timestamp>,
    ) -> Result<()> {
        let series = if step.is_negative {
            self.notes.negative_step(name);
            self.series(run, &Series::companion_name(name))?
        } else {
            self.series(run, name)?
        };
        let final_step = self.supplement.as_ref().and_then(|it| it.final_step);
        self.push(series, Point::new(final_step.unwrap_or(step.distance), value).at(time))
    }

    pub(crate) fn push_record(&mut self, run: RunRef, record: Record) -> Result<()> {
        record.run_started.into_iter().for_each(|time| self.saw_time(run, time));
        let mut values = record.values.into_iter();
        values.try_for_each(|(name, value)| {
            self.push_named(run, &name, record.step, value, record.time)
        })
    }

    /// Widens the run's span to include `time`.
    pub(crate) fn saw_time(&mut self, run: RunRef, time: Timestamp) {
        let closing = &mut self.drafts[run.0].closing;
        closing.started_at = Some(closing.started_at.map_or(time, |first| first.min(time)));
        closing.ended_at = closing.ended_at.max(Some(time));
    }

    /// Lists a bad row if the caller asked to skip those, and passes any other error on.
    pub(crate) fn tolerate(&mut self, error: Error) -> Result<()> {
        self.notes.tolerate(error, self.options.skip_bad_rows)
    }

    pub(crate) fn tolerate_text(&mut self, error: runtally_text::Error) -> Result<()> {
        let has_data = self.has_points();
        self.notes.tolerate_text(error, self.options.skip_bad_rows, has_data)
    }

    /// Reports a run that could not be read, while the log's other runs go on.
    pub(crate) fn fail(&mut self, error: Error) -> Result<()> {
        self.has_sent_runs = true;
        (self.destination)(Event::Failure(error))
    }

    fn has_points(&self) -> bool {
        self.has_sent_runs || self.drafts.iter().any(|draft| draft.closing.points > 0)
    }

    /// Ends every run that is still open, of a log that has been read without an error.
    pub(crate) fn finish_all(&mut self, sources: &[Attachment]) -> Result<()> {
        if !self.has_points() {
            return Err(Error::new(ErrorKind::NoData, "there are no rows with a metric's value"));
        }
        for run in (0..self.drafts.len()).map(RunRef) {
            if self.drafts[run.0].closing.points > 0 {
                self.finish(run, sources.to_vec())?;
            }
        }
        Ok(())
    }

    pub(crate) fn finish(&mut self, run: RunRef, mut sources: Vec<Attachment>) -> Result<()> {
        self.flush(run)?;
        let Draft { reached, closing, .. } = std::mem::take(&mut self.drafts[run.0]);
        sources.extend_from_slice(&self.common.attachments);
        let metrics = reached.into_iter().flatten().count();
        self.has_sent_runs = true;
        let (attachments, Closing { withheld, sources, .. }) = (sources, &self.common);
        let (withheld, sources) = (withheld.clone(), sources.clone());
        let closing = Closing { sources, attachments, withheld, metrics, ..closing };
        (self.destination)(Event::Finish(run, closing.into()))
    }

    fn flush(&mut self, run: RunRef) -> Result<()> {
        let filled = self.drafts[run.0].columns.iter_mut().filter(|(_, points)| !points.is_empty());
        let batch: Vec<_> =
            filled.map(|(series, points)| (series.clone(), std::mem::take(points))).collect();
        self.buffered -= batch.iter().map(|(_, points)| points.len()).sum::<usize>();
        if batch.is_empty() { Ok(()) } else { (self.destination)(Event::Points(run, batch)) }
    }
}
