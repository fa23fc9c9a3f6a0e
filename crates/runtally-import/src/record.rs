//! One JSON object as a step with its values.

use runtally_store::Timestamp;
use runtally_text::{DecimalMark, Json, Numbers, is_missing};
use runtally_track::Series;

use crate::notes::Notes;
use crate::{Error, Options, Result, columns};

type Members = Vec<(String, Json)>;

#[derive(Debug)]
pub(crate) struct Record {
    pub(crate) step: u64,
    pub(crate) time: Option<Timestamp>,
    pub(crate) run_started: Option<Timestamp>,
    pub(crate) values: Vec<(String, f64)>,
}

/// Where a record's step comes from.
#[derive(Debug)]
enum Steps {
    /// Every record with values has this key.
    Key(String),
    /// Records are counted.
    Counted,
    /// Nothing can be read ahead. Until a step key turns up, records are counted; from then on a
    /// record without it stays at the last step. The number is how many of the usual keys, the
    /// likeliest first, can still be the step.
    Live(Option<usize>),
}

#[derive(Debug)]
pub(crate) struct RecordReader {
    steps: Steps,
    next_step: u64,
    last_step: u64,
    time_key: Option<String>,
    has_seen_time: bool,
    has_seen_fraction: bool,
}

impl RecordReader {
    /// A reader for a file that starts with `sample`.
    pub(crate) fn for_file<'a>(
        options: &Options,
        sample: impl Iterator<Item = &'a Json> + Clone,
    ) -> Self {
        let members = sample.filter_map(|json| match json {
            Json::Object(members) => Some(members.iter().filter(|(_, value)| *value != Json::Null)),
            _ => None,
        });
        let members = members.flatten();
        let keys = members.clone().map(|(key, _)| key.as_str());
        let count = |wanted| keys.clone().filter(|key| *key == wanted).count();
        let usual =
            columns::find(keys.clone(), columns::STEP).and_then(|place| keys.clone().nth(place));
        let steps = match usual {
            Some(key) if count(key) < count(columns::HISTORY_STEP) => {
                Steps::Key(columns::HISTORY_STEP.into())
            }
            Some(key) if !(is_epoch(key) && members.clone().any(is_part_of_an_epoch)) => {
                Steps::Key(key.into())
            }
            _ => Steps::Counted,
        };
        Self::new(options, steps, 0)
    }

    /// The key that holds the step, if one does.
    pub(crate) fn step_key(&self) -> Option<&str> {
        if let Steps::Key(key) = &self.steps { Some(key) } else { None }
    }

    /// A reader for a stream, which counts from `first_step` if it has to.
    pub(crate) fn for_stream(options: &Options, first_step: u64) -> Self {
        Self::new(options, Steps::Live(None), first_step)
    }

    fn new(options: &Options, otherwise: Steps, next_step: u64) -> Self {
        let chosen = options.step_column.clone().map(Steps::Key);
        let steps = if options.row_steps { Steps::Counted } else { chosen.unwrap_or(otherwise) };
        let time_key = options.time_column.clone();
        Self {
            steps,
            next_step,
            last_step: 0,
            time_key,
            has_seen_time: false,
            has_seen_fraction: false,
        }
    }

    /// The record, unless it has no values.
    pub(crate) fn read(&mut self, json: Json, notes: &mut Notes) -> Result<Option<Record>> {
        let Json::Object(nested) = json else {
            return Err(Error::bad_row("a record must be a JSON object"));
        };
        let mut members = Members::with_capacity(nested.len());
        flatten("", nested, &mut members);

        let step = self.take_step(&mut members)?;
        let time = self.take_time(&mut members)?;
        let runtime =
            time.and_then(|_| take(&mut members, columns::RUNTIME)).and_then(|json| number(&json));
        join_long_form(&mut members);

        let mut values = Vec::with_capacity(members.len());
        for (name, json) in members {
            match number(&json) {
                Some(value) => values.push((name, value)),
                None if json == Json::Null || json.as_str().is_some_and(is_missing) => {}
                None => notes.not_a_number(&name),
            }
        }
        if values.is_empty() {
            return Ok(None);
        }
        values.iter().try_for_each(|(name, _)| Series::check_name(name)).map_err(Error::bad_row)?;
        self.last_step = match (step, &self.steps) {
            (Some(step), _) => step,
            (None, Steps::Key(key)) => {
                return Err(Error::bad_row(format!("the record has no {key:?}")));
            }
            (None, Steps::Live(Some(_))) => self.last_step,
            (None, Steps::Counted | Steps::Live(None)) => self.next_step,
        };
        self.next_step = self.last_step.saturating_add(1);
        let run_started =
            time.zip(runtime).and_then(|(time, runtime)| columns::start_of(time, runtime));
        Ok(Some(Record { step: self.last_step, time, run_started, values }))
    }

    fn take_step(&mut self, members: &mut Members) -> Result<Option<u64>> {
        self.has_seen_fraction |= members.iter().any(is_part_of_an_epoch);
        let found = match &mut self.steps {
            Steps::Counted => None,
            Steps::Key(key) => take(members, &[key]),
            Steps::Live(candidates) => {
                // The epoch is the last of the usual keys.
                let possible = columns::STEP.len() - usize::from(self.has_seen_fraction);
                *candidates = candidates.filter(|count| *count <= possible);
                let usual = &columns::STEP[..candidates.unwrap_or(possible)];
                usual.iter().enumerate().find_map(|(rank, key)| {
                    take(members, &[key]).inspect(|_| *candidates = Some(rank + 1))
                })
            }
        };
        let text = match found {
            None | Some(Json::Null) => return Ok(None),
            Some(Json::Integer(step)) => step.to_string(),
            Some(Json::Float(step)) => step.to_string(),
            Some(Json::Text(step)) => step,
            Some(_) => return Err(Error::bad_row("the step is not a number")),
        };
        let step = Numbers::new(Some(DecimalMark::Point)).whole(text.trim());
        step.map(Some).map_err(|error| Error::from(error).at("the step"))
    }

    /// Fails if no record had the key that was chosen for the time.
    pub(crate) fn finish(self) -> Result<()> {
        let missing = self.time_key.filter(|_| !self.has_seen_time);
        missing.map_or(Ok(()), |key| Err(Error::malformed(format!("no record has {key:?}"))))
    }

    fn take_time(&mut self, members: &mut Members) -> Result<Option<Timestamp>> {
        let chosen = self.time_key.as_deref().map(|key| [key]);
        let wanted = chosen.as_ref().map_or(columns::TIME, |key| key);
        let Some(place) = find(members, wanted) else { return Ok(None) };
        self.has_seen_time = true;
        let (key, json) = &members[place];
        let time = number(json)
            .and_then(columns::time_from_number)
            .or_else(|| json.as_str()?.parse().ok());
        match time {
            Some(_) => drop(members.remove(place)),
            None if chosen.is_some() => {
                return Err(Error::bad_row(format!("{key:?} is not a time")));
            }
            None => {}
        }
        Ok(time)
    }
}

fn is_epoch(key: &str) -> bool {
    key.eq_ignore_ascii_case(columns::EPOCH)
}

fn is_part_of_an_epoch((key, value): &(String, Json)) -> bool {
    is_epoch(key) && number(value).is_some_and(|epoch| epoch.fract() > 0.0)
}

fn flatten(prefix: &str, nested: Members, flat: &mut Members) {
    for (key, value) in nested {
        let name = if prefix.is_empty() { key } else { format!("{prefix}/{key}") };
        match value {
            Json::Object(inner) => flatten(&name, inner, flat),
            other => flat.push((name, other)),
        }
    }
}

/// Turns `{"name": "loss", "value": 1}` into `{"loss": 1}`.
fn join_long_form(members: &mut Members) {
    if let Some(value) = find(members, columns::METRIC_VALUE)
        && let Some(name) = find(members, columns::METRIC_NAME)
        && let Json::Text(metric) = &members[name].1
    {
        members[value].0 = metric.clone();
        members.remove(name);
    }
}

fn find(members: &Members, wanted: &[&str]) -> Option<usize> {
    columns::find(members.iter().map(|(key, _)| key.as_str()), wanted)
}

fn take(members: &mut Members, wanted: &[&str]) -> Option<Json> {
    find(members, wanted).map(|place| members.remove(place).1)
}

/// Text counts too, which is how strict JSON writers spell `NaN`. Digits that overflow, as in the
/// commit id `12e4567`, do not.
fn number(json: &Json) -> Option<f64> {
    match json {
        Json::Integer(integer) => Some(*integer as f64),
        Json::Float(float) => Some(*float),
        Json::Text(text) => text.trim().parse().ok().filter(|value: &f64| {
            value.is_finite() || !text.bytes().any(|byte| byte.is_ascii_digit())
        }),
        _ => None,
    }
}
