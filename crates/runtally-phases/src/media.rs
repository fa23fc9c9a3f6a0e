//! Media appear in a record by name, never as content.

use runtally_canon::{Map, Value};
use schemars::JsonSchema;
use serde::Serialize;

use crate::Problem;

/// Above any id or digest, and below any real picture or sound.
const LONG_BASE64: usize = 512;
/// Even a tiny file is found by how its format begins: PNG, JPEG, GIF, RIFF, MP3, Ogg, FLAC, WebM.
const SIGNATURES: [&str; 8] =
    ["iVBORw0KGgo", "/9j/", "R0lGOD", "UklGR", "SUQz", "T2dnUw", "ZkxhQ", "GkXfo"];
const SHORTEST_FILE: usize = 32;
/// Base64 is wrapped at 60, 64 or 76 characters. Shorter lines are words.
const WRAPPED_LINE: usize = 60;
const CONTENT_KEYS: [&str; 7] = ["b64_json", "base64", "blob", "bytes", "content", "data", "raw"];

/// A picture, a sound or a film that went with the input.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Media {
    /// What it is.
    #[serde(rename = "type")]
    pub media_type: MediaType,
    /// A label that gives nothing away.
    pub name: String,
    /// Where it came from.
    pub source: MediaSource,
    /// A digest of its content, in any notation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash: Option<String>,
    /// Any other fields.
    #[serde(flatten)]
    #[schemars(skip)]
    pub other: Map,
}

/// The kinds of media.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MediaType {
    /// A picture.
    Image,
    /// A sound.
    Audio,
    /// A film.
    Video,
}

/// Where media come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MediaSource {
    /// The caller's own disk.
    Local,
    /// An upload.
    Uploaded,
}

impl Media {
    /// Media without a hash.
    pub fn new(media_type: MediaType, name: impl Into<String>, source: MediaSource) -> Self {
        Self { media_type, name: name.into(), source, hash: None, other: Map::new() }
    }

    /// Sets the hash.
    #[must_use]
    pub fn with_hash(self, hash: impl Into<String>) -> Self {
        Self { hash: Some(hash.into()), ..self }
    }
}

/// Whether `text` holds a data URI or long base64, which no record may.
///
/// Ask this before putting a model's reply in a record, which would otherwise be refused.
///
/// ```
/// use runtally_phases::has_raw_media;
///
/// assert!(has_raw_media("data:image/png;base64,iVBORw0KGgo="));
/// assert!(!has_raw_media("The chart is in chart.png."));
/// ```
pub fn has_raw_media(text: &str) -> bool {
    // Nearly every key and label is too short for base64, and has no scheme.
    if text.len() < SHORTEST_FILE && !text.contains(':') {
        return false;
    }
    // A raw response is often JSON inside text.
    let unescaped = text
        .contains('\\')
        .then(|| text.replace("\\/", "/").replace("\\r", "\r").replace("\\n", "\n"));
    let text = unescaped.as_deref().unwrap_or(text);
    has_data_uri(text) || has_base64(text)
}

pub(crate) fn is_content_key(key: &str) -> bool {
    CONTENT_KEYS.contains(&key.to_lowercase().as_str())
}

fn has_data_uri(text: &str) -> bool {
    text.match_indices(':').any(|(colon, _)| {
        let scheme = text.as_bytes()[..colon].last_chunk::<4>();
        if !scheme.is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"data")) {
            return false;
        }
        let rest = text[colon + 1..].chars().take(128).take_while(|c| !c.is_whitespace());
        let rest = rest.collect::<String>().to_lowercase();
        rest.split_once(',').is_some_and(|(header, content)| {
            let is_media = ["image/", "audio/", "video/"].iter().any(|it| header.starts_with(it));
            // Prose about data URIs goes on with dots or a placeholder.
            let is_content = content
                .starts_with(|c: char| c.is_ascii_alphanumeric() || "+/%".contains(c))
                || content.starts_with("<svg")
                || content.starts_with("<?xml");
            is_content && (is_media || header.ends_with(";base64"))
        })
    })
}

fn has_base64(text: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_alphanumeric() || "+/-_".contains(c);
    // Prose has no word that long, and bytes are quicker to go through.
    if text.as_bytes().split(|byte| !is_digit(char::from(*byte))).all(|it| it.len() < SHORTEST_FILE)
    {
        return false;
    }
    let mut length = 0;
    for piece in text.split_inclusive(|c| !is_digit(c)).filter(|piece| *piece != "\n") {
        let word = piece.trim_end_matches(|c| !is_digit(c));
        if word.len() >= SHORTEST_FILE && SIGNATURES.iter().any(|start| word.starts_with(start)) {
            return true;
        }
        // Hex, rules of dashes and gene sequences are long words too.
        let is_base64 = word.contains(|c: char| c.is_ascii_uppercase())
            && !(word.contains(|c: char| c != 'A') && word.chars().all(|c| "ACGTUN".contains(c)));
        length = if is_base64 { length + word.len() } else { 0 };
        if length >= LONG_BASE64 {
            return true;
        }
        if word.len() < WRAPPED_LINE || !piece.ends_with(['\r', '\n']) {
            length = 0;
        }
    }
    false
}

/// Adds a problem for each place at or below `value` that holds raw media.
pub(crate) fn find_raw(value: &Value, field: &mut String, problems: &mut Vec<Problem>) {
    let is_raw = match value {
        Value::Text(text) => has_raw_media(text),
        Value::Bytes(_) => true,
        // How Node.js writes bytes as JSON.
        Value::Map(map) => {
            map.get("type").and_then(Value::as_str) == Some("Buffer") && map.contains_key("data")
                || map.keys().any(|key| has_raw_media(key))
        }
        _ => false,
    };
    if is_raw {
        return problems.push(raw_media(field.clone()));
    }
    let parent = field.len();
    for (index, item) in value.as_array().unwrap_or_default().iter().enumerate() {
        field.extend(["[", &index.to_string(), "]"]);
        find_raw(item, field, problems);
        field.truncate(parent);
    }
    for (key, item) in value.as_map().into_iter().flatten() {
        field.extend([if parent == 0 { "" } else { "." }, key]);
        find_raw(item, field, problems);
        field.truncate(parent);
    }
}

pub(crate) fn raw_media(field: String) -> Problem {
    Problem::new(field, "it holds raw media; give only a type, a name, a source and a hash")
}
