//! Files as people save them.
//!
//! [`Decoder`] gives UTF-8 with plain line ends. [`Table`] finds a table's
//! separator, header and decimal mark, and [`JsonLines`] takes Python's bare `NaN`. Where a file
//! is ambiguous, the error says where, and what would settle it.
//!
//! ```
//! use runtally_text::{Decoder, Table, TableOptions};
//!
//! let saved_by_a_spreadsheet = b"\xef\xbb\xbfMy run\r\n\r\nstep; loss\r\n1; 0,5\r\n";
//! let mut table = Table::open(Decoder::new(&saved_by_a_spreadsheet[..]), &TableOptions::new())?;
//! assert_eq!(table.header(), ["step", "loss"]);
//!
//! let mut numbers = table.numbers();
//! let row = table.next_row()?.unwrap();
//! assert_eq!((row.line(), numbers.float(row.cell(1))?), (4, 0.5));
//! # Ok::<(), runtally_text::Error>(())
//! ```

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
