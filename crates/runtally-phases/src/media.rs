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
    // Most text has neither a scheme nor an escape.
    if memchr::memchr2(b':', b'\\', text.as_bytes()).is_none() {
        return has_base64(text);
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
    let is_digit = |c: char| c.is_ascii_alphanumeric() || matches!(c, '+' | '/' | '-' | '_');
    // Prose has no word that long, and such a word would cover one of these pieces whole.
    let (pieces, _) = text.as_bytes().as_chunks::<{ SHORTEST_FILE / 2 }>();
    // Without an early exit, a piece is tested in one step.
    let is_word =
        |piece: &[u8; _]| piece.iter().fold(true, |all, it| all & is_digit(char::from(*it)));
    if text.len() < SHORTEST_FILE || !pieces.iter().any(is_word) {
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

/// The places at or below `value` that hold raw media, such as `.meta.files[0]`.
pub(crate) fn raw_places(value: &Value) -> Vec<String> {
    // How Node.js writes bytes as JSON.
    let is_buffer = |map: &Map| {
        map.contains_key("data") && map.get("type").and_then(Value::as_str) == Some("Buffer")
    };
    let mut places = Vec::new();
    match value {
        Value::Bytes(_) => places.push(String::new()),
        Value::Text(text) if has_raw_media(text) => places.push(String::new()),
        Value::Map(map) if is_buffer(map) || map.keys().any(|key| has_raw_media(key)) => {
            places.push(String::new());
        }
        Value::Map(map) => {
            for (key, item) in map {
                places.extend(raw_places(item).iter().map(|below| format!(".{key}{below}")));
            }
        }
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                places.extend(raw_places(item).iter().map(|below| format!("[{index}]{below}")));
            }
        }
        _ => {}
    }
    places
}

pub(crate) fn raw_media(field: String) -> Problem {
    Problem::new(field, "it holds raw media; give only a type, a name, a source and a hash")
}
