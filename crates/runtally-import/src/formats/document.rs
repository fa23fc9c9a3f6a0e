//! The shapes in which one JSON document holds a log, each turned into records.

use std::collections::{BTreeMap, HashMap};

use runtally_text::Json;

use super::INDEX;
use crate::record::{self, Members};
use crate::{Error, ErrorKind, Result, columns, words};

/// Members that wrap the whole log, and are no part of its metrics' names.
const WRAPPERS: [&str; 8] =
    ["history", "log_history", "log", "logs", "metrics", "records", "results", "data"];
/// Members that hold settings.
const SETTINGS: [&str; 6] = ["params", "config", "args", "hparams", "hyperparameters", "settings"];
const STEP_LISTS: [&str; 4] = ["steps", "step", "epochs", "x"];
const VALUE_LISTS: [&str; 3] = ["values", "value", "y"];

/// A JSON document as a log.
#[derive(Default)]
pub(super) struct Document {
    pub(super) records: Vec<Json>,
    /// What stands beside the series.
    pub(super) settings: Members,
    /// Whether it is TensorBoard's download of one chart, which does not name its metric.
    pub(super) is_download: bool,
    pub(super) note: Option<String>,
}

impl Document {
    /// With `by_position`, lists of different lengths are all counted from their start.
    pub(super) fn of(json: Json, by_position: bool) -> Result<Self> {
        let only = |records| Ok(Self { records, ..Self::default() });
        let members = match json {
            Json::Array(items) => {
                match items
                    .iter()
                    .map(|item| timed_point("Value", item))
                    .collect::<Option<Vec<_>>>()
                {
                    Some(records) if !records.is_empty() => {
                        return Ok(Self { records, is_download: true, ..Self::default() });
                    }
                    _ => return only(curves(&items).unwrap_or(items)),
                }
            }
            Json::Object(members) => members,
            _ => return Err(Error::new(ErrorKind::UnknownFormat, "the JSON is a single value")),
        };
        if let Some(place) = members.iter().rposition(|(key, _)| key == "log_history") {
            return match members.into_iter().nth(place) {
                Some((_, Json::Array(records))) => only(records),
                _ => Err(Error::new(ErrorKind::UnknownFormat, "`log_history` is not an array")),
            };
        }
        if let Some(records) = data_frame(&members) {
            return only(records);
        }
        if let Some(runs) = runs_by_name(&members) {
            return only(curves(&runs).unwrap_or(runs));
        }
        let mut found = Gathered::default();
        found.gather("", members);
        found.into_document(by_position)
    }

    /// Whether `object` holds whole series, and so is more than one line of a log.
    pub(super) fn has_series(object: &Json) -> bool {
        let Json::Object(members) = object else { return false };
        let is_one_step = members.iter().any(|(key, value)| {
            words::counter_rank(key).is_some()
                && !key.ends_with('s')
                && record::number(value).is_some()
        });
        let mut found = Gathered::default();
        found.gather("", members.clone());
        let has_rows = data_frame(members).is_some() || runs_by_name(members).is_some();
        !is_one_step && (has_rows || found.has_series())
    }
}

fn object<const N: usize>(members: [(&str, Json); N]) -> Json {
    Json::Object(members.map(|(key, value)| (key.into(), value)).into())
}

fn timed_point(name: &str, item: &Json) -> Option<Json> {
    let Json::Array(numbers) = item else { return None };
    let [time, step, value] = &numbers[..] else { return None };
    columns::time_from_number(record::number(time)?)?;
    Some(object([("wall_time", time.clone()), ("step", step.clone()), (name, value.clone())]))
}

/// The members as records with a `run`, if each is an object with the same settings and results.
fn runs_by_name(members: &Members) -> Option<Vec<Json>> {
    let run = |(name, inner): &(String, Json)| {
        let fields = record::flatten(inner.clone()).ok()?;
        let has = |test: fn(&str) -> bool| fields.iter().any(|(name, _)| test(name));
        let is_part = words::split(name).is_some() || words::is_measure(name);
        let is_run = !is_part && has(words::is_setting) && has(words::is_measure);
        let named = [("run".into(), Json::Text(name.clone()))].into_iter().chain(fields);
        is_run.then(|| Json::Object(named.collect()))
    };
    members.iter().map(run).collect::<Option<Vec<_>>>().filter(|runs| runs.len() > 1)
}

/// The points of `items`, if each is a chart's named line, or a named run with whole series.
fn curves(items: &[Json]) -> Option<Vec<Json>> {
    let points = |item: &Json| {
        let Json::Object(members) = item else { return None };
        let name = members.iter().find_map(|(_, value)| value.as_str())?;
        if let Some(points) =
            stepped_lists(item.get("name").and_then(Json::as_str).unwrap_or(name), members)
        {
            return Some(points);
        }
        Document::has_series(item).then_some(())?;
        let mut found = Gathered::default();
        found.gather("", members.clone());
        let Document { records, settings, .. } = found.into_document(false).ok()?;
        let with_settings = |(place, record): (i128, Json)| {
            let mut row = record::flatten(record).ok()?;
            if row.iter().all(|(name, _)| words::counter_rank(name).is_none()) {
                row.push(("step".into(), Json::Integer(place)));
            }
            Some(Json::Object([settings.clone(), row].concat()))
        };
        (0..).zip(records).map(with_settings).collect()
    };
    items.iter().map(points).collect::<Option<Vec<_>>>().map(|all| all.concat())
}

/// The rows of what pandas writes, by columns, by index, split or as a table.
fn data_frame(members: &Members) -> Option<Vec<Json>> {
    let list = |name| match record::member(members, name) {
        Some(Json::Array(items)) => Some(items),
        _ => None,
    };
    let mut rows = BTreeMap::<u64, Members>::new();
    if let Some((names, data)) = list("columns").zip(list("data")) {
        for (place, row) in data.iter().enumerate() {
            let Json::Array(cells) = row else { return None };
            let index =
                list("index").and_then(|index| record::text(index.get(place)?)?.parse().ok());
            let names = names.iter().map(|name| record::text(name).unwrap_or_default());
            let row = names.zip(cells.iter().cloned()).collect();
            // An index that repeats is no index.
            if rows.insert(index.unwrap_or(place as u64), row).is_some() {
                return data_frame(
                    &members.iter().filter(|(key, _)| key != "index").cloned().collect(),
                );
            }
        }
    } else if let Some(data) = list("data").filter(|_| record::member(members, "schema").is_some())
    {
        let without_index = |row: &Json| {
            let mut row = record::flatten(row.clone()).ok()?;
            row.retain(|(key, _)| key != "index");
            Some(Json::Object(row))
        };
        return data.iter().map(without_index).collect();
    } else {
        for (outer, cells) in members {
            let Json::Object(cells) = cells else { return None };
            for (inner, value) in cells {
                let by_column = || Some((inner.parse().ok()?, outer));
                let (index, name) = row_number(outer).map(|it| (it, inner)).or_else(by_column)?;
                rows.entry(index).or_default().push((name.clone(), value.clone()));
            }
        }
    }
    let is_counted = rows.keys().copied().eq(0..rows.len() as u64);
    let has_counter = rows.values().flatten().any(|(name, _)| words::counter_rank(name).is_some());
    let record = |(index, mut row): (u64, Members)| {
        if !is_counted && !has_counter {
            row.insert(0, (INDEX.into(), Json::Integer(index.into())));
        }
        Json::Object(row)
    };
    (!rows.is_empty()).then(|| rows.into_iter().map(record).collect())
}

/// The 3 of `3` or of `epoch_3`.
fn row_number(key: &str) -> Option<u64> {
    let unit = key.trim_end_matches(|character: char| character.is_ascii_digit());
    key[unit.len()..]
        .parse()
        .ok()
        .filter(|_| unit.is_empty() || words::counter_rank(unit).is_some())
}

/// An object's members at any depth, sorted by what they are.
#[derive(Default)]
struct Gathered {
    /// Lists of plain values, which line up by position.
    lists: Vec<(String, Vec<Json>)>,
    /// Points that carry their own step.
    records: Vec<Json>,
    scalars: Members,
    settings: Members,
}

impl Gathered {
    fn gather(&mut self, prefix: &str, members: Members) {
        for (key, value) in members {
            let name = format!("{prefix}{key}");
            let is_wrapper = prefix.is_empty() && WRAPPERS.contains(&key.as_str());
            let inner = if is_wrapper { String::new() } else { format!("{name}/") };
            match value {
                Json::Object(settings) if SETTINGS.contains(&name.as_str()) => {
                    self.settings.extend(settings);
                }
                Json::Object(members) => match stepped_lists(&name, &members) {
                    Some(points) => self.records.extend(points),
                    None => self.gather(&inner, members),
                },
                Json::Array(items) if items.is_empty() => {}
                Json::Array(items) => self.gather_list(name, &inner, items),
                scalar => self.scalars.push((name, scalar)),
            }
        }
    }

    fn gather_list(&mut self, name: String, prefix: &str, items: Vec<Json>) {
        let pair = |item: &Json| match item {
            Json::Array(pair) if let [step @ Json::Integer(_), value] = &pair[..] => {
                Some(object([("step", step.clone()), (&name, value.clone())]))
            }
            _ => None,
        };
        if items.iter().all(|item| matches!(item, Json::Object(_))) {
            let rows = items.into_iter().filter_map(|item| record::flatten(item).ok());
            self.records.extend(rows.map(|row| qualified(&name, prefix, row)));
        } else if items.iter().all(|it| record::is_absent(it) || record::number(it).is_some()) {
            self.lists.push((name, items));
        } else if let Some(points) = items.iter().map(pair).collect::<Option<Vec<_>>>()
            && words::is_measure(&name)
        {
            self.records.extend(points);
        } else if let Some(points) =
            items.iter().map(|it| timed_point(&name, it)).collect::<Option<Vec<_>>>()
        {
            self.records.extend(points);
        } else if items.iter().all(|item| item.as_str().is_some()) {
            self.lists.push((name, items));
        } else {
            self.scalars.push((name, Json::Array(items)));
        }
    }

    /// Beside final results, a list such as `per_class` or `layers` is not a series.
    fn has_series(&self) -> bool {
        let is_result = |(name, value): &(String, Json)| {
            words::is_measure(name) && record::number(value).is_some()
        };
        let has_measured_list = self
            .lists
            .iter()
            .any(|(name, _)| words::is_measure(name) && !words::of(name).contains(&"class".into()));
        let has_lists = !self.lists.is_empty() && !self.scalars.iter().any(is_result);
        let is_value = |(name, value): &(String, Json)| {
            record::number(value).is_some() && words::counter_rank(name).is_none()
        };
        let has_value =
            |record: &Json| matches!(record, Json::Object(row) if row.iter().any(is_value));
        self.records.iter().any(has_value) || has_measured_list || has_lists
    }

    fn into_document(mut self, by_position: bool) -> Result<Document> {
        if !self.has_series() {
            self.scalars
                .extend(self.lists.into_iter().map(|(name, list)| (name, Json::Array(list))));
            let is_chosen = |(name, value): &mut (String, Json)| {
                !name.contains('/')
                    && (words::is_setting(name)
                        || value.as_str().is_some_and(|_| record::number(value).is_none()))
                    && !columns::is_one_of(name, columns::TIME)
            };
            self.settings.extend(self.scalars.extract_if(.., is_chosen));
            let records = vec![Json::Object(self.scalars)];
            return Ok(Document { records, settings: self.settings, ..Document::default() });
        }
        let is_setting_list = |(name, _): &(String, Vec<Json>)| {
            words::is_fixed_setting(name) && words::counter_rank(name).is_none()
        };
        let (fixed, lists): (Vec<_>, Vec<_>) = self.lists.into_iter().partition(is_setting_list);
        self.settings.extend(fixed.into_iter().map(|(name, list)| (name, Json::Array(list))));
        self.settings.extend(self.scalars);

        let (rows, note) = line_up(lists, by_position)?;
        self.records.extend(rows);
        Ok(Document { records: self.records, settings: self.settings, is_download: false, note })
    }
}

/// The points of `{"steps": […], "values": […]}`, as Sacred writes a metric.
fn stepped_lists(name: &str, members: &Members) -> Option<Vec<Json>> {
    let list = |keys: &[&str]| {
        keys.iter().find_map(|key| match record::member(members, key)? {
            Json::Array(items) => Some(items),
            _ => None,
        })
    };
    let (steps, values, times) = (list(&STEP_LISTS)?, list(&VALUE_LISTS)?, list(&["timestamps"]));
    let point = |(place, (step, value)): (usize, (&Json, &Json))| {
        let mut point = vec![("step".into(), step.clone()), (name.into(), value.clone())];
        point.extend(times.and_then(|all| Some(("_timestamp".into(), all.get(place)?.clone()))));
        Json::Object(point)
    };
    (steps.len() == values.len()).then(|| steps.iter().zip(values).enumerate().map(point).collect())
}

/// A record of the list `name`, whose values are named after it unless they are its step or time.
fn qualified(name: &str, prefix: &str, row: Members) -> Json {
    let rename = |(key, value): (String, Json)| {
        let is_place =
            words::counter_rank(&key).is_some() || columns::is_one_of(&key, columns::TIME);
        match key.as_str() {
            _ if is_place || prefix.is_empty() => (key, value),
            "value" => (name.into(), value),
            _ => (format!("{prefix}{key}"), value),
        }
    };
    Json::Object(row.into_iter().map(rename).collect())
}

/// A record for each position of `lists`, with a note if some end early.
fn line_up(
    lists: Vec<(String, Vec<Json>)>,
    by_position: bool,
) -> Result<(Vec<Json>, Option<String>)> {
    let lengths: HashMap<_, _> = lists.iter().map(|(name, list)| (list.len(), name)).collect();
    let mut note = None;
    if let (Some(least), Some(most)) = (lengths.keys().min(), lengths.keys().max())
        && least < most
    {
        let uneven =
            format!("{:?} has {least} values and {:?} has {most}", lengths[least], lengths[most]);
        if !by_position && lists.iter().any(|(name, _)| words::counter_rank(name).is_some()) {
            return Err(Error::ambiguous(format!(
                "{uneven}, so their steps cannot be told; --row-steps counts each list from 0"
            )));
        }
        note = Some(format!("{uneven}; each list is counted from 0"));
    }
    let mut rows = vec![Members::new(); lengths.keys().max().copied().unwrap_or(0)];
    for (name, list) in lists {
        rows.iter_mut().zip(list).for_each(|(row, value)| row.push((name.clone(), value)));
    }
    Ok((rows.into_iter().map(Json::Object).collect(), note))
}
