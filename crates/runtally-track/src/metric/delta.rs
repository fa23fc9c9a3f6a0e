//! Integers as the difference from the one before: zigzag, then seven bits a byte, the lowest first.

pub(super) const MAX_BYTES: usize = 10;

pub(super) fn encode(numbers: impl ExactSizeIterator<Item = u64>) -> Vec<u8> {
    let (mut bytes, mut previous) = (Vec::with_capacity(2 * numbers.len() + MAX_BYTES), 0);
    for number in numbers {
        let difference = number.wrapping_sub(previous).cast_signed();
        let mut zigzag = (difference << 1 ^ difference >> 63).cast_unsigned();
        while zigzag >= 0x80 {
            bytes.push(zigzag.to_le_bytes()[0] | 0x80);
            zigzag >>= 7;
        }
        bytes.push(zigzag.to_le_bytes()[0]);
        previous = number;
    }
    bytes
}

/// Takes numbers off the front of `bytes`, until one is cut short or too long.
pub(super) fn decode(bytes: &mut &[u8]) -> impl Iterator<Item = u64> {
    let mut previous = 0_u64;
    std::iter::from_fn(move || {
        let last = bytes.iter().take(MAX_BYTES).position(|byte| *byte < 0x80)?;
        let digits = bytes.split_off(..=last)?.iter().rev();
        let zigzag = digits.fold(0, |zigzag, byte| zigzag << 7 | u64::from(byte & 0x7f));
        previous = previous.wrapping_add(zigzag >> 1 ^ (zigzag & 1).wrapping_neg());
        Some(previous)
    })
}
