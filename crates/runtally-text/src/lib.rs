#![doc = include_str!("../README.md")]

mod decode;
mod error;
mod json;
mod lines;
mod number;
mod sniff;
mod table;

pub use decode::{Decoder, Encoding};
pub use error::{Error, ErrorKind, Result};
pub use json::Json;
pub use lines::{JsonLines, is_filler};
pub use number::{DecimalMark, Numbers, is_missing};
pub use table::{Row, Table, TableOptions};

/// The longest line or table row, in bytes.
pub const MAX_LINE_BYTES: usize = 64 << 20;
/// The largest file that is read whole, such as a JSON document, in bytes.
pub const MAX_DOCUMENT_BYTES: usize = 256 << 20;
/// The deepest nesting of JSON arrays and objects.
pub const MAX_DEPTH: usize = 100;
