//! Seeded data that a program in any language can make too.

/// SplitMix64's outputs, from 0 up to 1.
pub(crate) fn uniform(seed: u64) -> impl Iterator<Item = f64> {
    (1..u64::MAX).map(move |index| {
        let state = index.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(seed);
        let mixed = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) >> 11) as f64 / (1_u64 << 53) as f64
    })
}

/// A falling curve with noise in every bit of the mantissa.
pub(crate) fn loss(seed: u64, len: u64) -> impl Iterator<Item = f64> {
    (0..len).zip(uniform(seed)).map(move |(index, noise)| {
        (0.1 + 2.4 / (1.0 + 20.0 * index as f64 / len as f64)) * (0.9 + 0.2 * noise)
    })
}
