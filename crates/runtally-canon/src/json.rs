//! Canonical JSON, as RFC 8785 defines it.
//!
//! ```
//! use runtally_canon::{Value, json};
//!
//! let value = Value::from([("b", 1e30.into()), ("a", 4.0.into())]);
//! assert_eq!(json::encode(&value)?, r#"{"a":4,"b":1e+30}"#);
//! # Ok::<(), runtally_canon::Error>(())
//! ```

use crate::error::deeper;
use crate::{Error, Result, Value};

/// Encodes `value`.
///
/// Every number is a binary64 there, so an integer beyond 2^53 becomes the nearest one. Byte
/// strings, NaN and the infinities have no form.
pub fn encode(value: &Value) -> Result<String> {
    let mut out = String::new();
    write(&mut out, value, 0)?;
    Ok(out)
}

fn write(out: &mut String, value: &Value, depth: usize) -> Result<()> {
    match value {
        Value::Null => out.push_str("null"),
        Value::Bool(flag) => out.push_str(if *flag { "true" } else { "false" }),
        Value::Integer(integer) => write_number(out, *integer as f64)?,
        Value::Float(float) => write_number(out, *float)?,
        Value::Text(text) => write_text(out, text),
        Value::Bytes(_) => return Err(Error::unencodable("JSON has no byte strings")),
        Value::Array(items) => {
            let depth = deeper(depth)?;
            out.push('[');
            for (index, item) in items.iter().enumerate() {
                out.extend((index > 0).then_some(','));
                write(out, item, depth)?;
            }
            out.push(']');
        }
        Value::Map(map) => {
            let depth = deeper(depth)?;
            let mut entries: Vec<_> = map.iter().collect();
            entries.sort_by(|(a, _), (b, _)| a.encode_utf16().cmp(b.encode_utf16()));
            out.push('{');
            for (index, (key, item)) in entries.into_iter().enumerate() {
                out.extend((index > 0).then_some(','));
                write_text(out, key);
                out.push(':');
                write(out, item, depth)?;
            }
            out.push('}');
        }
    }
    Ok(())
}

fn write_number(out: &mut String, number: f64) -> Result<()> {
    if !number.is_finite() {
        return Err(Error::unencodable(format!("JSON has no form for {number}")));
    }
    out.push_str(ryu_js::Buffer::new().format_finite(number));
    Ok(())
}

fn write_text(out: &mut String, text: &str) {
    out.push('"');
    for character in text.chars() {
        match character {
            '"' => out.push_str("\\\""),
            '\\' => out.push_str("\\\\"),
            '\u{8}' => out.push_str("\\b"),
            '\t' => out.push_str("\\t"),
            '\n' => out.push_str("\\n"),
            '\u{c}' => out.push_str("\\f"),
            '\r' => out.push_str("\\r"),
            ..' ' => out.extend(["\\u00", &hex::encode([character as u8])]),
            _ => out.push(character),
        }
    }
    out.push('"');
}
