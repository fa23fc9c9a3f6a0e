use crate::{Digest, Tag, Template};

const DIGEST_BYTES: usize = 32;
/// Where the item lies in a link's ending, which starts with the previous link.
const ITEM_AT: usize = DIGEST_BYTES + Tag::DIGEST_HEAD.len();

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
pub struct Chain(Template);

impl Chain {
    /// The chain of no items.
    pub fn new(tag: Tag) -> Self {
        Self::resume(tag, tag.hash_digests(&[]))
    }

    /// The chain that has reached `head`.
    pub fn resume(tag: Tag, head: Digest) -> Self {
        Self(Template::new(&tag.preimage(&[head, Digest::ZERO]), ITEM_AT + DIGEST_BYTES))
    }

    /// Adds a link.
    #[inline]
    pub fn push(&mut self, item: Digest) {
        self.0.ending_mut()[ITEM_AT..].copy_from_slice(item.as_array());
        let head = self.0.digest();
        self.0.ending_mut()[..DIGEST_BYTES].copy_from_slice(head.as_array());
    }

    /// The hash of the last link.
    pub fn head(&self) -> Digest {
        Digest::from_array(std::array::from_fn(|index| self.0.ending()[index]))
    }
}

impl Extend<Digest> for Chain {
    fn extend<I: IntoIterator<Item = Digest>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push(item));
    }
}
