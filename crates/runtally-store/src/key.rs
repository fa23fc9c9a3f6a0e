use std::fmt;

use runtally_canon::Digest;

use crate::{Error, Result, UniqueId};

/// Text ends with `00 01`, and a zero inside it is `00 ff`. So shorter text sorts first, and no
/// encoded part is a prefix of another.
const END: [u8; 2] = [0, 1];
const ESCAPED_ZERO: [u8; 2] = [0, 0xff];

/// A tuple of a table, a tenant and further parts, whose bytes sort as the tuple does.
///
/// ```
/// use runtally_store::Key;
///
/// let run = Key::new("runs", "acme").with("baseline");
/// assert!(run.clone().with(&9_u64) < run.clone().with(&10_u64));
/// assert_eq!(run.parts()?.text()?, "baseline");
/// # Ok::<(), runtally_store::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Vec<u8>);

impl Key {
    /// The key that every row of `tenant` in `table` starts with. A table's name starts with a letter.
    pub fn new(table: &str, tenant: &str) -> Self {
        Self(Vec::with_capacity(64)).with(table).with(tenant)
    }

    /// This key with one more part.
    #[must_use]
    pub fn with(mut self, part: &(impl KeyPart + ?Sized)) -> Self {
        part.append_to(&mut self.0);
        self
    }

    /// The key with these bytes, as a backend reads it back.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into())
    }

    /// The bytes that a backend stores and sorts by.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The table's name, or `?` if the key is damaged.
    pub fn table(&self) -> String {
        self.reader().text().unwrap_or_else(|_| "?".into())
    }

    /// The tenant's name.
    pub fn tenant(&self) -> Result<String> {
        let mut reader = self.reader();
        reader.text()?;
        reader.text()
    }

    /// A reader of the parts after the table and the tenant.
    pub fn parts(&self) -> Result<KeyReader<'_>> {
        let mut reader = self.reader();
        reader.text()?;
        reader.text()?;
        Ok(reader)
    }

    /// A reader of the parts after `prefix`, which this key starts with.
    pub fn parts_after(&self, prefix: &Self) -> KeyReader<'_> {
        KeyReader { rest: self.0.get(prefix.0.len()..).unwrap_or_default() }
    }

    fn reader(&self) -> KeyReader<'_> {
        KeyReader { rest: &self.0 }
    }

    /// The least key above this one.
    pub(crate) fn successor(&self) -> Self {
        Self([self.as_bytes(), &[0]].concat())
    }

    /// The least key above all that start with this one.
    #[must_use]
    pub fn prefix_end(&self) -> Self {
        let Some(last) = self.0.iter().rposition(|&byte| byte != 0xff) else {
            return Self(vec![0xff; crate::limits::MAX_KEY_BYTES + 1]);
        };
        let mut end = self.0[..=last].to_vec();
        end[last] += 1;
        Self(end)
    }
}

/// The bytes in hexadecimal.
impl fmt::LowerHex for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key(\"{}\")", self.0.escape_ascii())
    }
}

/// A value that can be part of a [`Key`].
///
/// Encodings must sort as their values do, and none may be a prefix of another. Delegating to the
/// implementations here guarantees both.
pub trait KeyPart {
    /// Appends the encoding to `key`.
    fn append_to(&self, key: &mut Vec<u8>);
}

impl KeyPart for str {
    fn append_to(&self, key: &mut Vec<u8>) {
        for (index, piece) in self.split('\0').enumerate() {
            if index > 0 {
                key.extend(ESCAPED_ZERO);
            }
            key.extend(piece.as_bytes());
        }
        key.extend(END);
    }
}

impl KeyPart for u64 {
    fn append_to(&self, key: &mut Vec<u8>) {
        key.extend(self.to_be_bytes());
    }
}

impl KeyPart for Digest {
    fn append_to(&self, key: &mut Vec<u8>) {
        key.extend(self.as_array());
    }
}

impl KeyPart for UniqueId {
    fn append_to(&self, key: &mut Vec<u8>) {
        key.extend(self.0);
    }
}

/// Takes a [`Key`] apart, for a caller that knows the types of its parts.
#[derive(Debug, Clone)]
pub struct KeyReader<'a> {
    rest: &'a [u8],
}

impl KeyReader<'_> {
    /// The next part, as text.
    pub fn text(&mut self) -> Result<String> {
        let mut text = Vec::new();
        loop {
            let zero = self.rest.iter().position(|&byte| byte == 0).ok_or_else(malformed)?;
            text.extend(&self.rest[..zero]);
            self.rest = &self.rest[zero..];
            match self.array()? {
                END => return String::from_utf8(text).map_err(|_| malformed()),
                ESCAPED_ZERO => text.push(0),
                _ => return Err(malformed()),
            }
        }
    }

    /// The next part, as a number.
    pub fn number(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// The next part, as a digest.
    pub fn digest(&mut self) -> Result<Digest> {
        self.array().map(Digest::from_array)
    }

    /// The next part, as a unique id.
    pub fn unique_id(&mut self) -> Result<UniqueId> {
        self.array().map(UniqueId)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.rest.split_first_chunk().ok_or_else(malformed)?;
        self.rest = rest;
        Ok(*array)
    }
}

fn malformed() -> Error {
    Error::new(crate::ErrorKind::Corrupt, "a stored key is damaged")
}
