//! Logs that are a sequence of objects, whatever their file format.

use std::collections::HashMap;
use std::ops::ControlFlow;

use runtally_canon::Digest;
use runtally_text::Json;
use runtally_track::Manifest;

use super::header::{AfterHeader, take_header};
use super::stepping_by;
use crate::closing::{Attachment, Outcome, ROW_SOURCE};
use crate::counter::Counter;
use crate::plan::{Grouping, Plan, Role, Sample, key_of};
use crate::record::{self, Members, RecordReader};
use crate::sink::{RunRef, Sink};
use crate::visit::{Place, Records, Visitor};
use crate::{Error, Result, settings, words};

impl Records for Vec<Json> {
    fn visit(&self, visitor: &mut dyn Visitor) -> Result<()> {
        for (number, json) in (1..).zip(self) {
            if visitor.record(Place::Record(number), json.clone())?.is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// Plans `records` and reads them. Each of their runs gets what `manifest` says.
pub(super) fn read(records: &dyn Records, manifest: Manifest, sink: &mut Sink) -> Result<()> {
    let mut sample = records.sample()?;
    let header = take_header(&mut sample);
    let records = if header.is_some() { &AfterHeader(records) } else { records };
    sink.add_logged_settings(header.unwrap_or_default());
    let usual_step = record::usual_step(&sample);
    let plan = Plan::of(&Sample::new(sample), usual_step.as_deref(), records, &sink.options)?;
    read_as_planned(records, &plan, manifest, sink)
}

pub(super) fn read_as_planned(
    records: &dyn Records,
    plan: &Plan,
    manifest: Manifest,
    sink: &mut Sink,
) -> Result<()> {
    sink.follow(plan);
    plan.split.iter().for_each(|split| sink.notes.add(split.note()));
    let manifest = stepping_by(plan.options.step_column.as_deref(), manifest);
    let (roles, runs) = Default::default();
    let mut router = Router { plan, manifest, sink, roles, runs, rows: 0 };
    records.visit(&mut router)?;
    router.runs.into_values().try_for_each(|(_, reader)| reader.finish())
}

/// Sends each member of each record to its run, as what the plan says that it is.
struct Router<'a> {
    plan: &'a Plan,
    manifest: Manifest,
    sink: &'a mut Sink,
    roles: HashMap<String, Role>,
    runs: HashMap<Vec<Option<String>>, (RunRef, RecordReader)>,
    rows: usize,
}

impl Visitor for Router<'_> {
    fn record(&mut self, place: Place, json: Json) -> Result<ControlFlow<()>> {
        let read = record::flatten(json).and_then(|row| self.read(row));
        read.or_else(|error| self.bad_row(error.at(place))).map(ControlFlow::Continue)
    }

    fn unreadable(&mut self, error: runtally_text::Error) -> Result<()> {
        self.sink.tolerate_text(error)
    }

    fn bad_row(&mut self, error: Error) -> Result<()> {
        self.sink.tolerate(error)
    }

    fn progress(&self) -> Counter {
        self.sink.progress.clone()
    }
}

impl Router<'_> {
    fn read(&mut self, row: Members) -> Result<()> {
        self.rows += 1;
        let grouping = &self.plan.grouping;
        if grouping.is_by_row {
            return self.read_whole_run(row);
        }
        let key = key_of(&row, &grouping.key);
        let (run, mut reader) = match self.runs.remove(&key) {
            Some(known) => known,
            None => (self.begin(&key)?, RecordReader::for_file(&self.plan.options)),
        };
        let read = self.read_into(run, &mut reader, row);
        self.runs.insert(key, (run, reader));
        read
    }

    fn begin(&mut self, key: &[Option<String>]) -> Result<RunRef> {
        let manifest = self.manifest.clone();
        if key.is_empty() {
            return self.sink.only_run(manifest);
        }
        self.sink.begin(&Grouping::name(&self.plan.grouping.key, key), true, manifest, None)
    }

    /// Such a run is known by its own row, so that a table which has grown adds only its new runs.
    fn read_whole_run(&mut self, row: Members) -> Result<()> {
        let masked = settings::value("", &Json::Object(row.clone()), &self.sink.redactor.apart());
        let source = serde_json::to_vec(&masked).map_err(Error::bad_row)?;
        let (name, content) = (self.name_of_row(&row), Digest::of_bytes(&source));
        let run = self.sink.begin(&name, true, self.manifest.clone(), Some(content))?;
        self.read_into(run, &mut RecordReader::for_file(&self.plan.options), row)?;
        self.sink.finish(run, vec![Attachment::Bytes(ROW_SOURCE.into(), source)])
    }

    fn name_of_row(&self, row: &Members) -> String {
        let described = self.plan.framework.and_then(|tool| tool.rows.as_ref());
        let own = |name: &&str| record::member(row, name).and_then(record::text);
        let (key, log) = (&self.plan.grouping.key, self.sink.own_name());
        match described.and_then(|rows| rows.name.iter().find_map(own)) {
            Some(number) if number.parse::<u64>().is_ok() => format!("{log}-{number}"),
            Some(name) => name,
            None if key.is_empty() => format!("{log}-{}", self.rows - 1),
            None => Grouping::name(key, &key_of(row, key)),
        }
    }

    fn read_into(&mut self, run: RunRef, reader: &mut RecordReader, row: Members) -> Result<()> {
        let split =
            self.plan.split.as_ref().and_then(|it| record::text(record::member(&row, &it.column)?));
        let mut metrics = Members::with_capacity(row.len());
        for (name, value) in row {
            if !self.roles.contains_key(&name) {
                self.roles.insert(name.clone(), self.plan.role(&name));
            }
            match &self.roles[&name] {
                Role::Metric(called) if *called == name => metrics.push((name, value)),
                Role::Metric(called) => metrics.push((called.clone(), value)),
                _ if record::is_absent(&value) => {}
                Role::Param(called) => self.sink.param(run, called, &value),
                Role::Tag(called) => self.sink.tag(run, called, &value),
                Role::Status => {
                    self.sink.tag(run, &name, &value);
                    self.sink.set_outcome(run, Outcome::from_word(value.as_str().unwrap_or("")));
                }
                Role::Started | Role::Ended => {
                    if let Some(time) = record::time(&value) {
                        self.sink.saw_time(run, time);
                    }
                }
                Role::Name => {}
                Role::Bookkeeping => self.sink.notes.bookkeeping(&name),
            }
        }
        let Some(mut record) = reader.read_members(metrics, &mut self.sink.notes)? else {
            return Ok(());
        };
        if let Some(split) = split {
            let metrics = record.values.iter_mut().filter(|(name, _)| !words::is_epoch(name));
            metrics.for_each(|(name, _)| *name = format!("{split}/{name}"));
        }
        self.sink.push_record(run, record)
    }
}
