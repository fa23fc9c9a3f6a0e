use sha2::block_api::compress256;

use crate::{Digest, Tag};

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

/// A hash chain, which commits to a sequence of digests and their order.
///
/// It starts as the tagged hash of `[]`; each link is the tagged hash of `[previous, item]`.
///
/// ```
/// use runtally_canon::{Chain, Digest, Tag};
///
/// const EVENTS: Tag = Tag::new("events_v1");
/// let item = Digest::of_bytes(b"first");
///
/// let mut chain = Chain::new(EVENTS);
/// chain.push(item);
/// assert_eq!(chain.head(), EVENTS.hash_digests(&[EVENTS.hash_digests(&[]), item]));
/// ```
#[derive(Debug, Clone)]
pub struct Chain {
    /// A link's preimage, already padded for SHA-256. Sealing a run is mostly this loop, and only
    /// the two digests differ from link to link.
    blocks: Vec<u8>,
    head_at: usize,
    item_at: usize,
}

impl Chain {
    /// The chain of no items.
    pub fn new(tag: Tag) -> Self {
        Self::resume(tag, tag.hash_digests(&[]))
    }

    /// The chain that has reached `head`.
    pub fn resume(tag: Tag, head: Digest) -> Self {
        let mut blocks = tag.preimage(&[head, Digest::ZERO]);
        let len = blocks.len();
        blocks.push(0x80);
        blocks.resize((len + 9).next_multiple_of(64) - 8, 0);
        blocks.extend((8 * len as u64).to_be_bytes());
        Self { blocks, head_at: len - 64 - Tag::DIGEST_HEAD.len(), item_at: len - 32 }
    }

    /// Adds a link.
    #[inline]
    pub fn push(&mut self, item: Digest) {
        self.blocks[self.item_at..][..32].copy_from_slice(item.as_array());
        let mut state = INITIAL_STATE;
        compress256(&mut state, self.blocks.as_chunks().0);
        let (head, _) = self.blocks[self.head_at..][..32].as_chunks_mut();
        for (bytes, word) in head.iter_mut().zip(state) {
            *bytes = word.to_be_bytes();
        }
    }

    /// The hash of the last link.
    pub fn head(&self) -> Digest {
        Digest::from_array(std::array::from_fn(|index| self.blocks[self.head_at + index]))
    }
}

impl Extend<Digest> for Chain {
    fn extend<I: IntoIterator<Item = Digest>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push(item));
    }
}
