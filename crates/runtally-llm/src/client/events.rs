//! Server-sent events, taken apart without changing a byte.

use serde_json::Value;

use super::wire;
use crate::MAX_REPLY_BYTES;

/// The bytes of a stream that have come, and have not been taken as events yet.
#[derive(Debug, Default)]
pub(crate) struct Events {
    bytes: Vec<u8>,
    taken: usize,
    /// No event ends before this.
    searched: usize,
}

/// One event or comment, with the blank line that ends it.
#[derive(Debug)]
pub(crate) struct Event(pub(crate) Vec<u8>);

impl Events {
    pub(crate) fn push(&mut self, piece: &[u8]) {
        self.bytes.drain(..self.taken);
        (self.searched, self.taken) = (self.searched - self.taken, 0);
        self.bytes.extend_from_slice(piece);
    }

    /// Some servers end a stream without a blank line.
    pub(crate) fn end(&mut self) {
        if self.taken < self.bytes.len() {
            self.push(b"\n\n");
        }
    }

    pub(crate) fn is_too_long(&self) -> bool {
        self.bytes.len() - self.taken > MAX_REPLY_BYTES
    }

    pub(crate) fn next(&mut self) -> Option<Event> {
        let ends_here = |at: usize| {
            let endings: [&[u8]; 3] = [b"\n\n", b"\n\r\n", b"\r\r"];
            endings.iter().find(|it| self.bytes[at..].starts_with(it)).map(|it| at + it.len())
        };
        let Some(end) = (self.searched..self.bytes.len()).find_map(ends_here) else {
            self.searched = self.bytes.len().saturating_sub(2).max(self.taken);
            return None;
        };
        let event = Event(self.bytes[self.taken..end].to_vec());
        (self.taken, self.searched) = (end, end);
        Some(event)
    }
}

/// What an event holds.
pub(crate) enum Data {
    Json(Value),
    /// The mark that ends a chat's stream.
    Done,
    /// A comment, or something that cannot be read.
    Other,
}

impl Event {
    /// For the last one, which may have been cut.
    pub(crate) fn is_whole(&self) -> bool {
        !matches!(self.data(), Data::Other)
    }

    pub(crate) fn data(&self) -> Data {
        let text = String::from_utf8_lossy(&self.0);
        let lines = text.trim_start_matches('\u{feff}').split(['\r', '\n']);
        let data =
            lines.filter_map(|line| line.strip_prefix("data:")).collect::<Vec<_>>().join("\n");
        match data.trim() {
            "[DONE]" => Data::Done,
            data => wire::json(data).map_or(Data::Other, Data::Json),
        }
    }
}
