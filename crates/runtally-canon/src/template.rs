use sha2::block_api::compress256;

use crate::Digest;

const BLOCK_BYTES: usize = 64;

/// SHA-256's state before any input (FIPS 180-4, section 5.3.3).
const INITIAL_STATE: [u32; 8] = [
    0x6a09_e667,
    0xbb67_ae85,
    0x3c6e_f372,
    0xa54f_f53a,
    0x510e_527f,
    0x9b05_688c,
    0x1f83_d9ab,
    0x5be0_cd19,
];

/// Hashes many messages of one length that differ only near their end. The common start is
/// compressed once and the padding is written once, which is most of what sealing a run can save.
///
/// ```
/// use runtally_canon::{Digest, Template};
///
/// let mut template = Template::new(b"loss at step 0", 1);
/// template.ending_mut().copy_from_slice(b"7");
/// assert_eq!(template.digest(), Digest::of_bytes(b"loss at step 7"));
/// ```
#[derive(Debug, Clone)]
pub struct Template {
    state: [u32; 8],
    /// What has not been compressed, already padded.
    blocks: Vec<u8>,
    ending: std::ops::Range<usize>,
}

impl Template {
    /// A template whose last `varying` bytes, at most all of `message`, can be changed.
    pub fn new(message: &[u8], varying: usize) -> Self {
        let fixed = message.len().saturating_sub(varying);
        let (done, rest) = message.split_at(fixed - fixed % BLOCK_BYTES);
        let mut state = INITIAL_STATE;
        compress256(&mut state, done.as_chunks().0);
        let mut blocks = [rest, &[0x80]].concat();
        blocks.resize((rest.len() + 9).next_multiple_of(BLOCK_BYTES) - 8, 0);
        blocks.extend((8 * message.len() as u64).to_be_bytes());
        Self { state, blocks, ending: fixed % BLOCK_BYTES..rest.len() }
    }

    /// The bytes that vary.
    #[inline]
    pub fn ending(&self) -> &[u8] {
        &self.blocks[self.ending.clone()]
    }

    /// The bytes that vary, to be changed.
    #[inline]
    pub fn ending_mut(&mut self) -> &mut [u8] {
        &mut self.blocks[self.ending.clone()]
    }

    /// The digest of the message as it is now.
    #[inline]
    pub fn digest(&self) -> Digest {
        let (mut state, mut digest) = (self.state, [0; 32]);
        compress256(&mut state, self.blocks.as_chunks().0);
        for (bytes, word) in digest.as_chunks_mut().0.iter_mut().zip(state) {
            *bytes = word.to_be_bytes();
        }
        Digest::from_array(digest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_plain_hashing_at_every_block_boundary() {
        for (len, varying) in (0..200).flat_map(|len| [0, 1, 23, 66].map(|end| (len, len.min(end))))
        {
            let mut message = vec![7; len];
            let mut template = Template::new(&message, varying);
            message[len - varying..].fill(9);
            template.ending_mut().fill(9);
            assert_eq!(template.digest(), Digest::of_bytes(&message), "{len}, {varying}");
        }
    }
}
