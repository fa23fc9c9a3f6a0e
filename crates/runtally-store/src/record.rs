//! How a typed value is stored: the canonical CBOR array `[value, checksum]`.
//!
//! The checksum is the first 16 bytes of BLAKE3 over the key and the encoded value, so a changed
//! byte in either is found on the next read, whether or not a seal covers it.

use runtally_canon::{Checksum, cbor};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Key, Result};

/// Decoding a record is about as much work as handling this many numbers.
///
/// Multiply a count of records by it to get the `items` of [`compute`](crate::compute()).
pub const VALUES_A_RECORD: usize = 16;

const PAIR: u8 = 0x82;
/// The checksum as a CBOR byte string, head included.
const TRAILER_BYTES: usize = 17;

/// The bytes to store for `value` under `key`.
pub fn encode(key: &Key, value: &(impl Serialize + ?Sized)) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(256);
    bytes.push(PAIR);
    cbor::encode_into(&mut bytes, value)?;
    bytes.extend(trailer(key, &bytes[1..]));
    Ok(bytes)
}

/// The value that was stored as `bytes` under `key`.
pub fn decode<T: DeserializeOwned>(key: &Key, bytes: &[u8]) -> Result<T> {
    cbor::decode(body(key, bytes)?).map_err(|error| Error::corrupt(key, error))
}

/// The encoded value inside `bytes`, if its checksum holds.
pub fn body<'a>(key: &Key, bytes: &'a [u8]) -> Result<&'a [u8]> {
    match bytes.split_last_chunk() {
        Some(([PAIR, body @ ..], stored)) if *stored == trailer(key, body) => Ok(body),
        _ => Err(Error::corrupt(key, "its checksum does not match")),
    }
}

fn trailer(key: &Key, body: &[u8]) -> [u8; TRAILER_BYTES] {
    let mut trailer = [0x50; TRAILER_BYTES];
    trailer[1..].copy_from_slice(&Checksum::of(&[key.as_bytes(), body]).as_array()[..16]);
    trailer
}
