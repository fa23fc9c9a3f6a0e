//! One JSON object as a step with its values.

use runtally_store::Timestamp;
use runtally_text::{DecimalMark, Json, Numbers, is_missing};
use runtally_track::Series;

use crate::notes::Notes;
use crate::{Error, Options, Result, columns, printed};

pub(crate) type Members = Vec<(String, Json)>;

/// A step as a log has it, which may be below zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Step {
    pub(crate) distance: u64,
    pub(crate) is_negative: bool,
}

impl From<u64> for Step {
    fn from(distance: u64) -> Self {
        Self { distance, is_negative: false }
    }
}

impl Step {
    pub(crate) fn signed(step: i64) -> Self {
        Self { distance: step.unsigned_abs(), is_negative: step < 0 }
    }

    /// Reads `12`, `12.0`, `1.2e1`, `12/50`, `tensor(12)` or `-1`.
    #[inline]
    pub(crate) fn parse(text: &str, numbers: &mut Numbers) -> runtally_text::Result<Self> {
        numbers.whole(text).map(Self::from).or_else(|error| {
            let wrapped = || numbers.whole(&printed::wrapped(text)?.to_string()).ok();
            let unsigned = printed::position(text).or_else(wrapped).map(Self::from);
            let negative = || {
                let distance = numbers.whole(text.strip_prefix('-')?).ok()?;
                Some(Self { distance, is_negative: distance > 0 })
            };
            unsigned.or_else(negative).ok_or(error)
        })
    }

    pub(crate) fn of(json: &Json) -> Result<Self> {
        let text = match json {
            Json::Integer(step) if let Ok(step) = u64::try_from(*step) => return Ok(step.into()),
            Json::Integer(step) => step.to_string(),
            Json::Float(step) => step.to_string(),
            Json::Text(step) => step.clone(),
            _ => return Err(Error::bad_row("the step is not a number")),
        };
        let step = Self::parse(text.trim(), &mut Numbers::new(Some(DecimalMark::Point)));
        step.map_err(|error| Error::from(error).at("the step"))
    }
}

#[derive(Debug)]
pub(crate) struct Record {
    pub(crate) step: Step,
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
    last_step: Step,
    time_key: Option<String>,
    has_seen_time: bool,
    has_seen_fraction: bool,
}

impl RecordReader {
    /// A reader for a file, whose `options` have been settled by a plan.
    pub(crate) fn for_file(options: &Options) -> Self {
        Self::new(options, Steps::Counted, 0)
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
            last_step: Step::default(),
            time_key,
            has_seen_time: false,
            has_seen_fraction: false,
        }
    }

    /// The record, unless it has no values.
    pub(crate) fn read(&mut self, json: Json, notes: &mut Notes) -> Result<Option<Record>> {
        self.read_members(flatten(json)?, notes)
    }

    pub(crate) fn read_members(
        &mut self,
        mut members: Members,
        notes: &mut Notes,
    ) -> Result<Option<Record>> {
        let step = self.take_step(&mut members)?;
        let time = self.take_time(&mut members)?;
        let runtime =
            time.and_then(|_| take(&mut members, columns::RUNTIME)).and_then(|json| number(&json));
        join_long_form(&mut members);

        let mut values = Vec::with_capacity(members.len());
        for (name, json) in members {
            match if is_epoch(&name) { count(&json) } else { number(&json) } {
                Some(value) => values.push((name, value)),
                None if is_absent(&json) => {}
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
            (None, Steps::Counted | Steps::Live(None)) => self.next_step.into(),
        };
        self.next_step = self.last_step.distance.saturating_add(1);
        let run_started =
            time.zip(runtime).and_then(|(time, runtime)| columns::start_of(time, runtime));
        Ok(Some(Record { step: self.last_step, time, run_started, values }))
    }

    fn take_step(&mut self, members: &mut Members) -> Result<Option<Step>> {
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
        match found.filter(|step| *step != Json::Null).map(|step| Step::of(&step)).transpose()? {
            Some(step) if step.is_negative && matches!(self.steps, Steps::Live(_)) => {
                Err(Error::bad_row("the step is not a whole number from 0 up"))
            }
            step => Ok(step),
        }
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
        let time = time(json);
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

/// The key among the usual ones that holds the step of the records in `sample`.
pub(crate) fn usual_step(sample: &[Json]) -> Option<String> {
    let members = sample.iter().filter_map(|json| match json {
        Json::Object(members) => Some(members.iter().filter(|(_, value)| *value != Json::Null)),
        _ => None,
    });
    let members = members.flatten();
    let keys = members.clone().map(|(key, _)| key.as_str());
    let count = |wanted| keys.clone().filter(|key| *key == wanted).count();
    match keys.clone().nth(columns::find(keys.clone(), columns::STEP)?)? {
        key if count(key) < count(columns::HISTORY_STEP) => Some(columns::HISTORY_STEP.into()),
        key if is_epoch(key) && members.clone().any(is_part_of_an_epoch) => None,
        key => Some(key.into()),
    }
}

fn is_epoch(key: &str) -> bool {
    key.eq_ignore_ascii_case(columns::EPOCH)
}

fn is_part_of_an_epoch((key, value): &(String, Json)) -> bool {
    is_epoch(key) && number(value).is_some_and(|epoch| epoch.fract() > 0.0)
}

/// A record's members, with nested keys joined by `/`.
pub(crate) fn flatten(record: Json) -> Result<Members> {
    fn add(prefix: &str, nested: Members, flat: &mut Members) {
        for (key, value) in nested {
            let name = if prefix.is_empty() { key } else { format!("{prefix}/{key}") };
            match value {
                Json::Object(inner) => add(&name, inner, flat),
                other => flat.push((name, other)),
            }
        }
    }

    let Json::Object(nested) = record else {
        return Err(Error::bad_row("a record must be a JSON object"));
    };
    let mut members = Members::with_capacity(nested.len());
    add("", nested, &mut members);
    Ok(members)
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

pub(crate) fn member<'a>(members: &'a Members, name: &str) -> Option<&'a Json> {
    members.iter().find(|(key, _)| key == name).map(|(_, value)| value)
}

pub(crate) fn is_absent(json: &Json) -> bool {
    *json == Json::Null || json.as_str().is_some_and(is_missing)
}

/// Text counts too, which is how strict JSON writers spell `NaN`.
pub(crate) fn number(json: &Json) -> Option<f64> {
    match json {
        Json::Integer(integer) => Some(*integer as f64),
        Json::Float(float) => Some(*float),
        Json::Text(text) => printed::number(text),
        _ => None,
    }
}

/// A [`number`], or the 1 of `1/3`.
pub(crate) fn count(json: &Json) -> Option<f64> {
    number(json).or_else(|| Some(printed::position(json.as_str()?)? as f64))
}

/// A single value as text.
pub(crate) fn text(json: &Json) -> Option<String> {
    match json {
        Json::Text(text) => Some(text.clone()).filter(|text| !text.is_empty()),
        Json::Integer(integer) => Some(integer.to_string()),
        Json::Float(float) => Some(float.to_string()),
        Json::Bool(flag) => Some(flag.to_string()),
        _ => None,
    }
}

pub(crate) fn time(json: &Json) -> Option<Timestamp> {
    number(json).and_then(columns::time_from_number).or_else(|| json.as_str()?.parse().ok())
}
