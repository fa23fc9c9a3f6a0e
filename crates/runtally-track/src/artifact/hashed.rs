use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use runtally_canon::{Digest, Hasher};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A stream, with the hash of what has passed through it.
pub(crate) struct Hashed<T> {
    stream: T,
    hasher: Hasher,
}

impl<T> Hashed<T> {
    pub(crate) fn new(stream: T) -> Self {
        Self { stream, hasher: Hasher::new() }
    }

    #[cfg(feature = "bundle")]
    pub(crate) fn into_inner(self) -> T {
        self.stream
    }

    pub(crate) fn digest(&self) -> Digest {
        self.hasher.clone().finish()
    }
}

impl<R: AsyncRead + Unpin> AsyncRead for Hashed<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        self.hasher.update(&buffer.filled()[before..]);
        Poll::Ready(Ok(()))
    }
}

impl<W: AsyncWrite + Unpin> AsyncWrite for Hashed<W> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(context, bytes))?;
        self.hasher.update(&bytes[..written]);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
