use super::head::{
    ARRAY, BYTES, FALSE, FLOAT, Head, MAP, NEGATIVE, NULL, TAG, TEXT, TRUE, UNSIGNED,
};
use crate::error::deeper;
use crate::{Error, ErrorKind, Result};

/// Accepts exactly the byte strings that [`encode`](super::encode) can produce.
///
/// It takes linear time and allocates nothing, whatever lengths the input claims.
pub fn check(bytes: &[u8]) -> Result<()> {
    decoded_size(bytes).map(drop)
}

/// Like [`check`], and says about how many bytes the value would take as a [`Value`](crate::Value).
/// That can be hundreds of times the input's size, so ask before decoding a stranger's bytes.
pub fn decoded_size(bytes: &[u8]) -> Result<usize> {
    let mut reader = Reader { bytes, at: 0, size: bytes.len() };
    reader.item(0)?;
    if reader.at == bytes.len() {
        Ok(reader.size)
    } else {
        Err(refuse(reader.at, "trailing bytes"))
    }
}

const ITEM_BYTES: usize = size_of::<crate::Value>();
/// The smallest node of a `BTreeMap` has room for eleven entries.
const MAP_BYTES: usize = 11 * (size_of::<String>() + ITEM_BYTES);

#[cold]
fn refuse(at: usize, why: &str) -> Error {
    Error::new(ErrorKind::NotCanonical, format!("not canonical CBOR at byte {at}: {why}"))
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
    size: usize,
}

impl<'a> Reader<'a> {
    fn item(&mut self, depth: usize) -> Result<()> {
        let start = self.at;
        let initial = self.take(1)?[0];
        self.size =
            self.size.saturating_add(if initial & 0xe0 == MAP { MAP_BYTES } else { ITEM_BYTES });
        match (initial, initial & 0xe0) {
            (FALSE | TRUE | NULL, _) => {}
            (FLOAT, _) => {
                let bits = self.big_endian(8)?;
                if super::float_bits(f64::from_bits(bits)) != bits {
                    return Err(refuse(start, "a NaN other than 7ff8000000000000"));
                }
            }
            (_, UNSIGNED | NEGATIVE) => {
                self.argument(initial)?;
            }
            (_, major @ (BYTES | TEXT)) => {
                let len = self.argument(initial)?;
                let content = self.take(len)?;
                if major == TEXT && !content.is_ascii() && str::from_utf8(content).is_err() {
                    return Err(refuse(start, "text that is not UTF-8"));
                }
            }
            (_, ARRAY) => {
                let depth = deeper(depth)?;
                for _ in 0..self.argument(initial)? {
                    self.item(depth)?;
                }
            }
            (_, MAP) => {
                let len = self.argument(initial)?;
                self.entries(len, deeper(depth)?)?;
            }
            (_, TAG) => return Err(refuse(start, "a tag")),
            _ => return Err(refuse(start, "a short float or an unknown simple value")),
        }
        Ok(())
    }

    fn entries(&mut self, len: u64, depth: usize) -> Result<()> {
        let mut previous: &[u8] = &[];
        for _ in 0..len {
            let start = self.at;
            self.item(depth)?;
            let key = &self.bytes[start..self.at];
            if key[0] & 0xe0 != TEXT {
                return Err(refuse(start, "a map key that is not text"));
            }
            if key <= previous {
                return Err(refuse(start, "a map key that is repeated or out of order"));
            }
            previous = key;
            self.item(depth)?;
        }
        Ok(())
    }

    fn argument(&mut self, initial: u8) -> Result<u64> {
        let start = self.at - 1;
        let argument = match initial & 0x1f {
            small @ 0..24 => return Ok(small.into()),
            width @ 24..28 => self.big_endian(1 << (width - 24))?,
            _ => return Err(refuse(start, "an indefinite or reserved length")),
        };
        if Head::unsigned(argument).as_bytes().len() == self.at - start {
            Ok(argument)
        } else {
            Err(refuse(start, "a number that is longer than it needs to be"))
        }
    }

    fn big_endian(&mut self, width: u64) -> Result<u64> {
        Ok(self.take(width)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        let taken = usize::try_from(len)
            .ok()
            .and_then(|len| self.bytes[self.at..].get(..len))
            .ok_or_else(|| refuse(self.bytes.len(), "the input ends early"))?;
        self.at += taken.len();
        Ok(taken)
    }
}
