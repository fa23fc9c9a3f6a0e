//! The two hashes that no seal rests on: BLAKE3 finds damage, and SHA-1 names files as git does.

use std::fmt;

use sha1::{Digest as _, Sha1};

/// A BLAKE3 hash, for finding damage in stored bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Checksum([u8; 32]);

impl Checksum {
    /// The checksum of `parts`, one after the other.
    pub fn of(parts: &[&[u8]]) -> Self {
        let mut hasher = blake3::Hasher::new();
        for part in parts {
            hasher.update(part);
        }
        Self(hasher.finalize().into())
    }

    /// The 32 bytes.
    pub const fn as_array(&self) -> &[u8; 32] {
        &self.0
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

/// The id that `git hash-object` gives a file's content.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct GitBlobId([u8; 20]);

impl GitBlobId {
    /// The id of `content`.
    pub fn of(content: &[u8]) -> Self {
        Self(
            Sha1::new_with_prefix(git_header(content.len() as u64))
                .chain_update(content)
                .finalize()
                .into(),
        )
    }
}

impl fmt::Display for GitBlobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

fn git_header(size: u64) -> String {
    format!("blob {size}\0")
}

/// Computes the SHA-256, the [`Checksum`] and the [`GitBlobId`] of a file in one pass.
#[derive(Debug, Clone)]
pub struct FileHasher {
    sha256: crate::Hasher,
    blake3: blake3::Hasher,
    git: Sha1,
}

impl FileHasher {
    /// A hasher for content of `size` bytes, which git hashes first.
    pub fn new(size: u64) -> Self {
        let git = Sha1::new_with_prefix(git_header(size));
        Self { sha256: crate::Hasher::new(), blake3: blake3::Hasher::new(), git }
    }

    /// Appends `bytes`.
    pub fn update(&mut self, bytes: &[u8]) {
        self.sha256.update(bytes);
        self.blake3.update(bytes);
        self.git.update(bytes);
    }

    /// The three hashes of everything appended.
    pub fn finish(self) -> (crate::Digest, Checksum, GitBlobId) {
        let checksum = Checksum(self.blake3.finalize().into());
        (self.sha256.finish(), checksum, GitBlobId(self.git.finalize().into()))
    }
}
