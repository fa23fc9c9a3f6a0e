pub(super) const UNSIGNED: u8 = 0x00;
pub(super) const NEGATIVE: u8 = 0x20;
pub(super) const BYTES: u8 = 0x40;
pub(super) const TEXT: u8 = 0x60;
pub(super) const ARRAY: u8 = 0x80;
pub(super) const MAP: u8 = 0xa0;
pub(super) const TAG: u8 = 0xc0;
pub(super) const FALSE: u8 = 0xf4;
pub(super) const TRUE: u8 = 0xf5;
pub(super) const NULL: u8 = 0xf6;
pub(super) const FLOAT: u8 = 0xfb;

/// The first bytes of an encoded item, built without allocating.
///
/// For a number that is the whole item, which lets a hot loop hash records piece by piece.
///
/// ```
/// use runtally_canon::cbor::{self, Head};
///
/// assert_eq!(Head::unsigned(500).as_bytes(), cbor::encode(&500)?);
/// assert_eq!(Head::float(0.5).as_bytes(), cbor::encode(&0.5)?);
/// # Ok::<(), runtally_canon::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Head {
    bytes: [u8; 9],
    len: usize,
}

impl Head {
    /// The encoding of an unsigned integer.
    #[inline]
    pub fn unsigned(integer: u64) -> Self {
        Self::new(UNSIGNED, integer)
    }

    /// The encoding of a float.
    #[inline]
    pub fn float(float: f64) -> Self {
        Self::with_argument(FLOAT, super::float_bits(float), 8)
    }

    /// The encoded bytes.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    pub(crate) fn array(len: usize) -> Self {
        Self::new(ARRAY, len as u64)
    }

    pub(crate) fn text(len: usize) -> Self {
        Self::new(TEXT, len as u64)
    }

    #[inline]
    pub(super) fn new(major: u8, argument: u64) -> Self {
        match argument {
            0..24 => Self { bytes: [major | argument.to_le_bytes()[0]; 9], len: 1 },
            24..=0xff => Self::with_argument(major | 0x18, argument, 1),
            0x100..=0xffff => Self::with_argument(major | 0x19, argument, 2),
            0x1_0000..=0xffff_ffff => Self::with_argument(major | 0x1a, argument, 4),
            _ => Self::with_argument(major | 0x1b, argument, 8),
        }
    }

    #[inline]
    fn with_argument(initial: u8, argument: u64, width: usize) -> Self {
        let mut bytes = [initial; 9];
        bytes[1..].copy_from_slice(&(argument << (64 - 8 * width)).to_be_bytes());
        Self { bytes, len: 1 + width }
    }
}
