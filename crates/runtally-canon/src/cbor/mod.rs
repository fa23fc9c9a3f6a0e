//! Canonical CBOR: one encoding for each value.
//!
//! - Integers and lengths take their shortest head. There are no indefinite lengths, no tags, and
//!   no simple values besides false, true and null.
//! - A float always takes eight bytes. The sign of zero stays, and there is one NaN.
//! - Map keys are unique text, sorted by their encoded bytes, so shorter keys come first.
//! - A struct field that is `None` is left out.
//!
//! ```
//! use runtally_canon::cbor;
//!
//! assert_eq!(cbor::encode(&1.5)?, [0xfb, 0x3f, 0xf8, 0, 0, 0, 0, 0, 0]);
//! assert!(cbor::check(&[0xf9, 0x3e, 0x00]).is_err(), "1.5 as a half float is not canonical");
//! # Ok::<(), runtally_canon::Error>(())
//! ```

mod check;
mod head;
mod write;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use check::{check, decoded_size};
pub use head::Head;

use crate::{Error, ErrorKind, Result};

const THE_NAN: u64 = 0x7ff8_0000_0000_0000;

/// Encodes `value`.
pub fn encode(value: &(impl Serialize + ?Sized)) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(256);
    encode_into(&mut out, value)?;
    Ok(out)
}

/// Appends the encoding of `value` to `out`, which stays as it was on an error.
pub fn encode_into(out: &mut Vec<u8>, value: &(impl Serialize + ?Sized)) -> Result<()> {
    let start = out.len();
    write::write(out, value).inspect_err(|_| out.truncate(start))
}

/// Decodes `bytes`, which must pass [`check`].
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    check(bytes)?;
    ciborium::from_reader(bytes).map_err(|error| match error {
        ciborium::de::Error::Semantic(_, message) => Error::new(ErrorKind::WrongShape, message),
        other => Error::new(ErrorKind::WrongShape, other),
    })
}

/// The bits that `float` is encoded with: its own, except that every NaN becomes the one NaN.
///
/// Two floats hash alike exactly when these bits are equal, which `==` does not tell.
///
/// ```
/// use runtally_canon::cbor::float_bits;
///
/// assert_eq!(float_bits(f64::NAN), float_bits(-f64::NAN));
/// assert_ne!(float_bits(0.0), float_bits(-0.0));
/// ```
#[inline]
pub fn float_bits(float: f64) -> u64 {
    if float.is_nan() { THE_NAN } else { float.to_bits() }
}
