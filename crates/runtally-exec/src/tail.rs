//! Reading a file while a command writes it.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use runtally_canon::Hasher;

/// How often the file and the program are looked at.
pub(crate) const POLL: Duration = Duration::from_millis(20);

/// The file may be moved away, or replaced by a longer one. Clones share their place.
#[derive(Clone)]
pub(crate) struct Tail {
    path: PathBuf,
    has_ended: Arc<AtomicBool>,
    seen: Arc<Mutex<Seen>>,
}

struct Seen {
    file: File,
    len: u64,
    hasher: Hasher,
}

pub(crate) struct EndOnDrop(Arc<AtomicBool>);

impl Drop for EndOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

impl Tail {
    pub(crate) fn create(path: PathBuf) -> io::Result<Self> {
        let seen = Seen { file: File::create_new(&path)?, len: 0, hasher: Hasher::new() };
        Ok(Self { path, has_ended: Arc::default(), seen: Arc::new(Mutex::new(seen)) })
    }

    /// Reading waits for more until the result is dropped, which says that the writer has ended.
    pub(crate) fn end_on_drop(&self) -> EndOnDrop {
        EndOnDrop(Arc::clone(&self.has_ended))
    }

    /// Whether the file has stopped beginning with what was read from it.
    pub(crate) fn was_rewritten(self) -> bool {
        let (mut seen, mut now) = (self.seen(), Hasher::new());
        let rewound = seen.file.rewind();
        let copied = rewound.and_then(|()| io::copy(&mut (&seen.file).take(seen.len), &mut now));
        copied.is_err() || now.finish() != std::mem::take(&mut seen.hasher).finish()
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_on(&self, out: &mut [u8]) -> io::Result<usize> {
        let mut seen = self.seen();
        let mut read = seen.file.read(out)?;
        if read == 0
            && let Ok(mut named) = File::open(&self.path)
        {
            named.seek(SeekFrom::Start(seen.len))?;
            read = named.read(out)?;
            seen.file = named;
        }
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
