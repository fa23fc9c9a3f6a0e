//! From JSON to a record: generous about spelling, and naming every problem rather than the first.

use std::collections::btree_map::Entry;
use std::io::Read;

use jiff::Timestamp;
use runtally_canon::{Map, Value};
use runtally_redact::Redactor;
use runtally_text::Json;

use crate::id::parse_time;
use crate::media::{is_content_key, raw_media, raw_places};
use crate::{Error, Failure, Input, Media, MediaSource, MediaType, Output, Problem, Prompt};
use crate::{Record, Rendered, Result, RunId, Status};

use crate::redaction::{MARK, Original};

/// The objects whose fields may be written as flat, dotted keys.
const SECTIONS: [&str; 6] = ["condition", "error", "input", "meta", "output", "prompt"];
pub(crate) const MESSAGE_KEYS: [&str; 2] = ["rendered_messages", "messages"];

impl Record {
    /// Reads one record, in any common encoding.
    pub fn read(source: impl Read) -> Result<Self> {
        parse(source).map_err(|problem| vec![problem]).and_then(record).map_err(Error::invalid)
    }

    /// Like [`read`](Self::read), but a missing `run_id` or `timestamp_utc` is filled in, and
    /// any secret is redacted.
    pub fn read_new(source: impl Read) -> Result<Self> {
        completed(parse(source).map_err(|problem| Error::invalid(vec![problem]))?)
    }
}

pub(crate) fn parse(source: impl Read) -> Result<Map, Problem> {
    match parse_any(source)? {
        Value::Map(fields) => Ok(fields),
        _ => Err(not_an_object()),
    }
}

pub(crate) fn not_an_object() -> Problem {
    Problem::new("", "it must be one JSON object")
}

pub(crate) fn parse_any(source: impl Read) -> Result<Value, Problem> {
    let json = Json::from_reader(source).map_err(|error| Problem::new("", error))?;
    value(json)
}

fn value(json: Json) -> Result<Value, Problem> {
    Ok(match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => flag.into(),
        Json::Integer(integer) => Value::Integer(integer),
        Json::Float(float) => float.into(),
        Json::Text(text) => text.into(),
        Json::Array(items) => items.into_iter().map(value).collect::<Result<_, _>>()?,
        Json::Object(members) => {
            let mut map = Map::new();
            for (key, member) in members {
                match map.entry(key) {
                    Entry::Vacant(free) => free.insert(value(member)?),
                    // Readers disagree on which of the two counts.
                    Entry::Occupied(it) => return Err(Problem::new(it.key(), "it is given twice")),
                };
            }
            map.into()
        }
    })
}

/// Each of the id and the time follows from the other, or else from the clock.
pub(crate) fn completed(mut fields: Map) -> Result<Record> {
    fields.retain(|key, value| !(matches!(&**key, "run_id" | "timestamp_utc") && value.is_null()));
    let text = |key| fields.get(key).and_then(Value::as_str);
    let of_id = || text("run_id")?.parse::<RunId>().ok()?.time();
    let time =
        text("timestamp_utc").and_then(parse_time).or_else(of_id).unwrap_or_else(Timestamp::now);
    let id = RunId::new(time)?;
    fields.entry("run_id".into()).or_insert_with(|| id.as_str().into());
    fields.entry("timestamp_utc".into()).or_insert_with(|| format!("{time:.3}").into());
    let original = record(fields.clone()).map_err(Error::invalid)?;
    if !Redactor::from_env().with_mark(MARK).hide_in_map(&mut fields) {
        return Ok(original);
    }
    let redacted = record(fields).map_err(Error::invalid)?;
    Ok(redacted.with_hashes_of(&original, |it| it != Original::Unknown))
}

/// Whether this is meant as a record, however faulty.
pub(crate) fn resembles_a_record(fields: &Map) -> bool {
    let marks =
        ["run_id", "timestamp_utc", "phase", "test_id", "condition_id", "provider_endpoint"];
    marks.iter().filter(|key| fields.contains_key(**key)).count() >= 3
}

pub(crate) fn record(fields: Map) -> Result<Record, Vec<Problem>> {
    let mut problems = Vec::new();
    let whole = Value::Map(nested(fields, &mut problems));
    let raw = raw_places(&whole);
    problems.extend(raw.iter().map(|it| raw_media(it.strip_prefix('.').unwrap_or(it).into())));
    let record = Fields::of(Some(whole), String::new(), &mut problems).record();
    record.filter(|_| problems.is_empty()).ok_or(problems)
}

fn nested(mut map: Map, problems: &mut Vec<Problem>) -> Map {
    fn place(map: &mut Map, key: &str, value: Value) -> bool {
        match key.split_once('.').filter(|_| !map.contains_key(key)) {
            None => *map.entry(key.into()).or_insert_with(|| value.clone()) == value,
            Some((first, rest)) => {
                match map.entry(first.into()).or_insert_with(|| Map::new().into()) {
                    Value::Map(inner) => place(inner, rest, value),
                    _ => false,
                }
            }
        }
    }
    let is_dotted = |key: &str| {
        SECTIONS.iter().any(|it| key.strip_prefix(it).is_some_and(|rest| rest.starts_with('.')))
    };
    let dotted: Vec<_> = map.extract_if(.., |key, _| is_dotted(key)).collect();
    for (key, value) in dotted {
        if key.split('.').count() > runtally_text::MAX_DEPTH / 4 {
            problems.push(Problem::new(key, "it is nested too deeply"));
        } else if !place(&mut map, &key, value) {
            problems
                .push(Problem::new(key, "it is given both flat and nested, and the two differ"));
        }
    }
    map
}

/// An object that gives up its fields one by one, noting what is wrong with each.
struct Fields<'a> {
    /// A list, since taking from a map is slower at this size.
    members: Vec<(String, Value)>,
    prefix: String,
    problems: &'a mut Vec<Problem>,
}

type Reading<T> = Result<T, &'static str>;

impl<'a> Fields<'a> {
    fn of(value: Option<Value>, name: String, problems: &'a mut Vec<Problem>) -> Self {
        let map = match value {
            Some(Value::Map(map)) => map,
            None | Some(Value::Null) => Map::new(),
            Some(_) => {
                problems.push(Problem::new(name.clone(), "it must be an object"));
                Map::new()
            }
        };
        let prefix = if name.is_empty() { name } else { name + "." };
        Self { members: map.into_iter().collect(), prefix, problems }
    }

    fn take(&mut self, key: &str) -> Option<Value> {
        let at = self.members.iter().position(|(name, _)| name == key)?;
        Some(self.members.swap_remove(at).1)
    }

    fn rest(self) -> Map {
        self.members.into_iter().collect()
    }

    fn section(&mut self, key: &str) -> Fields<'_> {
        Fields::of(self.take(key), self.name(key), self.problems)
    }

    fn name(&self, key: &str) -> String {
        format!("{}{key}", self.prefix)
    }

    fn required<T>(&mut self, key: &str, read: impl FnOnce(Value) -> Reading<T>) -> Option<T> {
        let read = self.take(key).ok_or("it is missing").and_then(read);
        read.map_err(|why| self.problems.push(Problem::new(self.name(key), why))).ok()
    }

    fn optional<T>(&mut self, key: &str, read: impl FnOnce(Value) -> Reading<T>) -> Option<T> {
        let value = self.take(key).filter(|value| !value.is_null())?;
        read(value).map_err(|why| self.problems.push(Problem::new(self.name(key), why))).ok()
    }

    fn record(mut self) -> Option<Record> {
        let run_id = self.required("run_id", |it| {
            text(it)?.parse().map_err(|_| "it must have the form 2026-01-12T14-22-31Z_a8f3")
        });
        let timestamp_utc = self.required("timestamp_utc", |it| {
            parse_time(text(it)?.trim()).ok_or("it must be a time such as 2026-01-12T14:22:31Z")
        });
        let phase =
            self.required("phase", |it| text(it)?.parse().map_err(|_| "it must be A, B or C"));
        let [test_id, condition_id] = ["test_id", "condition_id"].map(|key| self.required(key, id));
        let [provider, provider_endpoint, model] =
            ["provider", "provider_endpoint", "model"].map(|key| self.required(key, text));
        let statuses = [("success", Status::Success), ("error", Status::Error)];
        let status = self.required("status", one_of(&statuses, "it must be success or error"));
        let is_fixed = self.optional("provider_endpoint_fixed", |it| match it {
            Value::Bool(flag) => Ok(flag),
            _ => Err("it must be true or false"),
        });
        let condition = self.optional("condition", object);
        let redactions = self.optional("redactions", |it| {
            it.to().map_err(|_| "each entry must have redacted_sha256 and original_sha256")
        });
        let (input, prompt) = (self.section("input").input(), self.section("prompt").prompt());
        let output = self.section("output").output(status);
        let error = self.section("error").failure(status);
        Some(Record {
            run_id: run_id?,
            timestamp_utc: timestamp_utc?,
            phase: phase?,
            test_id: test_id?,
            condition_id: condition_id?,
            condition,
            provider: provider?,
            provider_endpoint: provider_endpoint?,
            provider_endpoint_fixed: is_fixed == Some(true),
            model: model?,
            input: input?,
            prompt: prompt?,
            output: output?,
            status: status?,
            error,
            redactions: redactions.unwrap_or_default(),
            other: self.rest(),
        })
    }

    fn input(mut self) -> Option<Input> {
        let [modality, user_text] = ["modality", "user_text"].map(|key| self.required(key, text));
        let (context, items) = (self.required("context", object), self.required("media", list));
        let media = items.into_iter().flatten().enumerate().filter_map(|(index, item)| {
            Fields::of(Some(item), self.name(&format!("media[{index}]")), self.problems).media()
        });
        let media = media.collect();
        Some(Input {
            modality: modality?,
            user_text: user_text?,
            media,
            context: context?,
            other: self.rest(),
        })
    }

    fn media(mut self) -> Option<Media> {
        let plain = |(key, value): (String, _)| (key.trim_start_matches("media.").into(), value);
        self.members = self.members.into_iter().map(plain).collect::<Map>().into_iter().collect();
        let types =
            [("image", MediaType::Image), ("audio", MediaType::Audio), ("video", MediaType::Video)];
        let media_type = self.required("type", one_of(&types, "it must be image, audio or video"));
        let sources = [("local", MediaSource::Local), ("uploaded", MediaSource::Uploaded)];
        let source = self.required("source", one_of(&sources, "it must be local or uploaded"));
        let (name, hash) = (self.required("name", id), self.optional("hash", text));
        self.members.sort_by(|(a, _), (b, _)| a.cmp(b));
        for (key, _) in
            self.members.iter().filter(|(key, it)| is_content_key(key) && it.as_f64().is_none())
        {
            let problem = raw_media(self.name(key));
            if !self.problems.contains(&problem) {
                self.problems.push(problem);
            }
        }
        Some(Media {
            media_type: media_type?,
            name: name?,
            source: source?,
            hash,
            other: self.rest(),
        })
    }

    fn prompt(mut self) -> Option<Prompt> {
        let [template, version] =
            ["template_id", "template_version"].map(|key| self.required(key, id));
        let has = |key: &&str| self.members.iter().any(|(name, it)| name == key && !it.is_null());
        let key = ["rendered_prompt"].into_iter().chain(MESSAGE_KEYS).find(has);
        let rendered = self.required(key.unwrap_or("rendered_prompt"), |it| match it {
            Value::Text(text) => Ok(Rendered::Text(text)),
            Value::Array(messages) => Ok(Rendered::Messages(messages)),
            _ => Err("it must be text or a list of messages"),
        });
        self.take("rendered_prompt");
        Some(Prompt {
            template_id: template?,
            template_version: version?,
            rendered_prompt: rendered?,
            other: self.rest(),
        })
    }

    fn output(mut self, status: Option<Status>) -> Option<Output> {
        let response = self.required("response_text", |it| match it {
            Value::Null if status != Some(Status::Success) => Ok(None),
            other => text(other).map(Some),
        });
        let references = self.required("references", list);
        Some(Output { response_text: response?, references: references?, other: self.rest() })
    }

    fn failure(mut self, status: Option<Status>) -> Option<Failure> {
        let message = match status {
            Some(Status::Error) => self.required("message", id),
            _ => self
                .optional("message", text)
                .or_else(|| (!self.members.is_empty()).then(String::new)),
        };
        Some(Failure { message: message?, other: self.rest() })
    }
}

fn text(value: Value) -> Reading<String> {
    if let Value::Text(text) = value { Ok(text) } else { Err("it must be text") }
}

/// Text that is not blank. A number counts as its digits, so version 2 is version "2".
fn id(value: Value) -> Reading<String> {
    let id = if value.as_f64().is_some() { value.to_string() } else { text(value)? };
    if id.trim().is_empty() { Err("it must not be blank") } else { Ok(id) }
}

fn object(value: Value) -> Reading<Map> {
    if let Value::Map(map) = value { Ok(map) } else { Err("it must be an object") }
}

fn list(value: Value) -> Reading<Vec<Value>> {
    if let Value::Array(items) = value { Ok(items) } else { Err("it must be a list") }
}

fn one_of<T: Copy>(words: &[(&str, T)], why: &'static str) -> impl FnOnce(Value) -> Reading<T> {
    move |value| {
        let given = value.as_str().ok_or(why)?.trim();
        words
            .iter()
            .find(|(word, _)| word.eq_ignore_ascii_case(given))
            .map(|(_, it)| *it)
            .ok_or(why)
    }
}
