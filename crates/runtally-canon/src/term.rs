//! Erlang's external term format, for the identifiers of signatures, receipts and policy decisions.
//!
//! A map is written as the list of its key-value pairs, sorted by key. So `{}` and `[]` encode
//! alike: never let a term hash alone decide that two values are the same.
//!
//! ```
//! use runtally_canon::{Value, term};
//!
//! assert_eq!(term::encode(&Value::from(7))?, [131, 97, 7]);
//! # Ok::<(), runtally_canon::Error>(())
//! ```

use crate::error::deeper;
use crate::{Digest, Error, Result, Value};

const VERSION: u8 = 131;
const FLOAT: u8 = 70;
const SMALL_INTEGER: u8 = 97;
const INTEGER: u8 = 98;
const SMALL_TUPLE: u8 = 104;
const NIL: u8 = 106;
const BYTE_LIST: u8 = 107;
const LIST: u8 = 108;
const BINARY: u8 = 109;
const SMALL_BIG: u8 = 110;
const SMALL_ATOM: u8 = 119;

/// Encodes `value`, version byte included. NaN and the infinities have no form.
pub fn encode(value: &Value) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(256);
    out.push(VERSION);
    write(&mut out, value, 0)?;
    Ok(out)
}

/// The SHA-256 of [`encode`].
pub fn hash(value: &Value) -> Result<Digest> {
    encode(value).map(|bytes| Digest::of_bytes(&bytes))
}

fn write(out: &mut Vec<u8>, value: &Value, depth: usize) -> Result<()> {
    match value {
        Value::Null => write_short(out, SMALL_ATOM, &[], b"nil"),
        Value::Bool(true) => write_short(out, SMALL_ATOM, &[], b"true"),
        Value::Bool(false) => write_short(out, SMALL_ATOM, &[], b"false"),
        Value::Integer(integer) => write_integer(out, *integer),
        Value::Float(float) if float.is_finite() => {
            out.push(FLOAT);
            out.extend(float.to_be_bytes());
        }
        Value::Float(float) => return Err(Error::unencodable(format!("a term cannot be {float}"))),
        Value::Text(text) => write_binary(out, text.as_bytes())?,
        Value::Bytes(bytes) => write_binary(out, bytes)?,
        Value::Array(items) => {
            let depth = deeper(depth)?;
            if !write_byte_list(out, items) {
                write_list(out, items.iter(), |out, item| write(out, item, depth))?;
            }
        }
        Value::Map(map) => {
            let depth = deeper(depth)?;
            write_list(out, map.iter(), |out, (key, item)| {
                out.extend([SMALL_TUPLE, 2]);
                write_binary(out, key.as_bytes())?;
                write(out, item, depth)
            })?;
        }
    }
    Ok(())
}

fn write_integer(out: &mut Vec<u8>, integer: i128) {
    if let Ok(byte) = u8::try_from(integer) {
        out.extend([SMALL_INTEGER, byte]);
    } else if let Ok(word) = i32::try_from(integer) {
        out.push(INTEGER);
        out.extend(word.to_be_bytes());
    } else {
        let magnitude = integer.unsigned_abs();
        let len = 16 - magnitude.leading_zeros() as usize / 8;
        write_short(out, SMALL_BIG, &[u8::from(integer < 0)], &magnitude.to_le_bytes()[..len]);
    }
}

/// Writes content of at most 16 bytes, whose length therefore fits one.
fn write_short(out: &mut Vec<u8>, tag: u8, sign: &[u8], content: &[u8]) {
    out.extend([tag, content.len().to_le_bytes()[0]]);
    out.extend(sign.iter().chain(content));
}

fn write_binary(out: &mut Vec<u8>, bytes: &[u8]) -> Result<()> {
    write_length(out, BINARY, bytes.len())?;
    out.extend(bytes);
    Ok(())
}

/// Writes the compact form that Erlang gives a short list of bytes, if `items` is one.
fn write_byte_list(out: &mut Vec<u8>, items: &[Value]) -> bool {
    let as_byte = |item: &Value| match item {
        Value::Integer(integer) => u8::try_from(*integer).ok(),
        _ => None,
    };
    let Ok(len @ 1..) = u16::try_from(items.len()) else { return false };
    let Some(bytes) = items.iter().map(as_byte).collect::<Option<Vec<u8>>>() else { return false };
    out.push(BYTE_LIST);
    out.extend(len.to_be_bytes());
    out.extend(bytes);
    true
}

fn write_list<T>(
    out: &mut Vec<u8>,
    mut items: impl ExactSizeIterator<Item = T>,
    mut write_item: impl FnMut(&mut Vec<u8>, T) -> Result<()>,
) -> Result<()> {
    if items.len() > 0 {
        write_length(out, LIST, items.len())?;
        items.try_for_each(|item| write_item(out, item))?;
    }
    out.push(NIL);
    Ok(())
}

fn write_length(out: &mut Vec<u8>, tag: u8, len: usize) -> Result<()> {
    let len =
        u32::try_from(len).map_err(|_| Error::unencodable("a term's length must fit 32 bits"))?;
    out.push(tag);
    out.extend(len.to_be_bytes());
    Ok(())
}
