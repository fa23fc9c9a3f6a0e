//! A request's body, with limits on its size and on its sender's slowness.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, BodyDataStream, HttpBody};
use axum::http::header::EXPECT;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};
use runtally::store::ErrorKind;
use tokio::io::AsyncRead;
use tokio::time::timeout;
use tokio_util::io::StreamReader;
use tower_http::timeout::TimeoutBody;

use crate::failure::{Failure, Result};

/// Of every body but an artifact's content.
pub(crate) const MAX_BYTES: usize = runtally::track::remote::MAX_REQUEST_BYTES;
/// How long a caller may take over its headers, or go without sending or taking a byte.
pub(crate) const MAX_SILENCE: Duration = Duration::from_secs(30);
const WHOLE_WITHIN: Duration = Duration::from_mins(2);
/// Closing a connection with unread bytes resets it, and a caller that is still sending would never
/// see why. So those are read and thrown away, for so long.
const DRAIN_FOR: Duration = Duration::from_secs(5);

pub(crate) struct Incoming {
    /// `None` once it has ended or failed.
    pieces: Option<BodyDataStream>,
    stated_len: u64,
    /// Whether the caller sends nothing until it is asked to, which the first read does.
    is_waiting: bool,
}

impl Incoming {
    pub(crate) fn new(headers: &HeaderMap, body: Body) -> Self {
        let (stated_len, is_waiting) = (body.size_hint().lower(), headers.contains_key(EXPECT));
        let timed = |body| Body::new(TimeoutBody::new(MAX_SILENCE, body)).into_data_stream();
        let pieces = (!body.is_end_stream()).then(|| timed(body));
        Self { pieces, stated_len, is_waiting }
    }

    pub(crate) async fn whole(mut self, limit: usize) -> Result<Vec<u8>> {
        let too_large = || {
            let message = format!("this request's body has at most {limit} bytes");
            Failure::new(StatusCode::PAYLOAD_TOO_LARGE, ErrorKind::LimitExceeded.code(), message)
        };
        let cut_off = |why: &dyn std::fmt::Display| {
            let message = format!("the request's body did not arrive: {why}");
            Failure::new(StatusCode::REQUEST_TIMEOUT, ErrorKind::Unavailable.code(), message)
        };
        if self.stated_len > limit as u64 {
            return Err(too_large());
        }
        let read = async {
            let mut bytes = Vec::new();
            while let Some(piece) = self.try_next().await.map_err(|why| cut_off(&why))? {
                if bytes.len() + piece.len() > limit {
                    return Err(too_large());
                }
                bytes.extend_from_slice(&piece);
            }
            Ok(bytes)
        };
        timeout(WHOLE_WITHIN, read).await.map_err(|why| cut_off(&why))?
    }

    /// A body that is cut short is an error of this reader, and not its end.
    pub(crate) fn reader(self) -> impl AsyncRead + Send + Unpin {
        StreamReader::new(self)
    }
}

impl Stream for Incoming {
    type Item = std::io::Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.is_waiting = false;
        let Some(pieces) = &mut self.pieces else { return Poll::Ready(None) };
        let piece = std::task::ready!(pieces.poll_next_unpin(context));
        self.pieces.take_if(|_| !matches!(piece, Some(Ok(_))));
        Poll::Ready(piece.map(|piece| piece.map_err(std::io::Error::other)))
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        let unread = self.pieces.take().filter(|_| !self.is_waiting);
        if let Some((unread, runtime)) = unread.zip(tokio::runtime::Handle::try_current().ok()) {
            runtime.spawn(async {
                timeout(DRAIN_FOR, unread.try_for_each(|_| async { Ok(()) })).await
            });
        }
    }
}
