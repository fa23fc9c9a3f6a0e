//! The fields that an import needs, under the numbers that Weights & Biases gives them.

use prost::Message;
use runtally_text::Json;

/// Keys nest far less, and each level takes a call to set.
const MAX_KEY_DEPTH: usize = 16;

/// A record, read for everything but its history.
#[derive(Message)]
pub(super) struct About {
    #[prost(message, optional, tag = "3")]
    pub(super) summary: Option<Update>,
    #[prost(message, optional, tag = "5")]
    pub(super) config: Option<Update>,
    #[prost(message, optional, tag = "17")]
    pub(super) run: Option<RunRecord>,
    #[prost(message, optional, tag = "18")]
    pub(super) exit: Option<Exit>,
}

/// A record, read for its history.
#[derive(Message)]
pub(super) struct History {
    #[prost(message, optional, tag = "2")]
    pub(super) row: Option<Row>,
}

#[derive(Message)]
pub(super) struct Row {
    #[prost(message, repeated, tag = "1")]
    pub(super) items: Vec<Item>,
    #[prost(message, optional, tag = "2")]
    pub(super) step: Option<RowStep>,
}

#[derive(Clone, Copy, Message)]
pub(super) struct RowStep {
    #[prost(int64, tag = "1")]
    pub(super) number: i64,
}

#[derive(Message)]
pub(super) struct Update {
    #[prost(message, repeated, tag = "1")]
    pub(super) update: Vec<Item>,
    #[prost(message, repeated, tag = "2")]
    pub(super) remove: Vec<Item>,
}

/// A value under its key. History has the typed fields in new files, and all else only the JSON.
#[derive(Message)]
pub(super) struct Item {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(string, repeated, tag = "2")]
    nested_key: Vec<String>,
    #[prost(sint64, optional, tag = "5")]
    integer: Option<i64>,
    #[prost(double, optional, tag = "6")]
    number: Option<f64>,
    #[prost(string, optional, tag = "7")]
    text: Option<String>,
    #[prost(string, optional, tag = "8")]
    json: Option<String>,
    #[prost(string, tag = "16")]
    value_json: String,
}

impl Item {
    pub(super) fn path(&self) -> Vec<&str> {
        match &self.nested_key[..] {
            [] => vec![&self.key],
            nested => nested.iter().take(MAX_KEY_DEPTH).map(String::as_str).collect(),
        }
    }

    pub(super) fn value(&self) -> Json {
        let typed =
            self.integer.map(|it| Json::Integer(it.into())).or(self.number.map(Json::Float));
        let written = || Json::parse(self.json.as_ref().unwrap_or(&self.value_json)).ok();
        typed.or_else(|| self.text.clone().map(Json::Text)).or_else(written).unwrap_or(Json::Null)
    }
}

#[derive(Message)]
pub(super) struct RunRecord {
    #[prost(string, tag = "1")]
    pub(super) run_id: String,
    #[prost(string, tag = "3")]
    pub(super) project: String,
    #[prost(message, optional, tag = "4")]
    pub(super) config: Option<Update>,
    #[prost(string, tag = "6")]
    pub(super) group: String,
    #[prost(string, tag = "7")]
    pub(super) job_type: String,
    #[prost(string, tag = "8")]
    pub(super) display_name: String,
    #[prost(string, tag = "9")]
    pub(super) notes: String,
    #[prost(string, repeated, tag = "10")]
    pub(super) tags: Vec<String>,
    #[prost(message, optional, tag = "17")]
    pub(super) start_time: Option<Time>,
}

impl RunRecord {
    /// Takes what a later record says, as after a change of name.
    pub(super) fn update(&mut self, later: Self) {
        for (known, newer) in [
            (&mut self.run_id, later.run_id),
            (&mut self.project, later.project),
            (&mut self.group, later.group),
            (&mut self.job_type, later.job_type),
            (&mut self.display_name, later.display_name),
            (&mut self.notes, later.notes),
        ] {
            if !newer.is_empty() {
                *known = newer;
            }
        }
        if !later.tags.is_empty() {
            self.tags = later.tags;
        }
        self.start_time = self.start_time.or(later.start_time);
    }
}

#[derive(Clone, Copy, Message)]
pub(super) struct Time {
    #[prost(int64, tag = "1")]
    seconds: i64,
    #[prost(int32, tag = "2")]
    nanos: i32,
}

impl Time {
    pub(super) fn millis(self) -> i64 {
        self.seconds.saturating_mul(1000).saturating_add(i64::from(self.nanos) / 1_000_000)
    }
}

#[derive(Clone, Copy, Message)]
pub(super) struct Exit {
    #[prost(int32, tag = "1")]
    pub(super) code: i32,
}
