//! Reading a file while a command writes it.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use runtally::canon::Hasher;

use super::child::POLL;

/// Follows the name, so the file may be replaced by a longer one. Clones share their place.
#[derive(Clone)]
pub(super) struct Tail {
    path: PathBuf,
    has_ended: Arc<AtomicBool>,
    seen: Arc<Mutex<Seen>>,
}

#[derive(Default)]
struct Seen {
    len: u64,
    hasher: Hasher,
}

impl Tail {
    pub(super) fn new(path: PathBuf, has_ended: Arc<AtomicBool>) -> Self {
        Self { path, has_ended, seen: Arc::default() }
    }

    /// Whether the file has stopped beginning with what was read from it.
    pub(super) fn was_rewritten(self) -> bool {
        let (seen, mut now) = (std::mem::take(&mut *self.seen()), Hasher::new());
        let copied =
            File::open(&self.path).and_then(|file| io::copy(&mut file.take(seen.len), &mut now));
        copied.is_err() || now.finish() != seen.hasher.finish()
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_on(&self, out: &mut [u8]) -> io::Result<usize> {
        let mut file = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(0),
            other => other?,
        };
        let mut seen = self.seen();
        file.seek(SeekFrom::Start(seen.len))?;
        let read = file.read(out)?;
        seen.hasher.update(&out[..read]);
        seen.len += read as u64;
        Ok(read)
    }
}

impl Read for Tail {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            // Looked at first, so that nothing written before the end is missed.
            let had_ended = self.has_ended.load(Ordering::SeqCst);
            match self.read_on(out)? {
                0 if !had_ended => std::thread::sleep(POLL),
                read => return Ok(read),
            }
        }
    }
}
