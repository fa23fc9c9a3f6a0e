//! Content on its way to a caller.

use std::ops::{Bound, Range};

use axum::body::Body;
use axum::http::header::{
    ACCEPT_RANGES, CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, IF_RANGE,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use headers::HeaderMapExt;
use runtally::track::{Artifact, Run};
use tokio::io::DuplexStream;
use tokio::task::JoinHandle;
use tokio_util::io::ReaderStream;

use crate::failure::{Failure, Result};

const PIECE_BYTES: usize = 256 << 10;
/// No browser runs or shows a file of this type that is an attachment, whatever it holds.
pub(crate) const OPAQUE: &str = "application/octet-stream";

/// The content of `artifact`, or the part of it that `headers` ask for.
pub(crate) async fn artifact(
    run: Run,
    artifact: Artifact,
    headers: &HeaderMap,
) -> Result<Response> {
    let (Artifact { id, size, digest, .. }, text) =
        (artifact, |name| headers.get(name)?.to_str().ok());
    let tag = format!("\"{digest}\"");
    let is_the_same = text(IF_RANGE).is_none_or(|expected| expected == tag);
    let about = [
        (CONTENT_TYPE, OPAQUE.into()),
        (CONTENT_DISPOSITION, "attachment".into()),
        (ACCEPT_RANGES, "bytes".into()),
        (ETAG, tag),
    ];
    let Some(part) = part(headers, size).filter(|_| is_the_same) else {
        let body =
            piped(|out| async move { Ok(run.get_artifact(id, out).await.map(drop)?) }).await?;
        return Ok((about, [(CONTENT_LENGTH, size)], body).into_response());
    };
    if part.is_empty() {
        let whole = [(CONTENT_RANGE, format!("bytes */{size}"))];
        return Ok((StatusCode::RANGE_NOT_SATISFIABLE, whole).into_response());
    }
    let place = [
        (CONTENT_RANGE, format!("bytes {}-{}/{size}", part.start, part.end - 1)),
        (CONTENT_LENGTH, (part.end - part.start).to_string()),
    ];
    let body = piped(|out| async move { Ok(run.get_artifact_part(id, part, out).await?) }).await?;
    Ok((StatusCode::PARTIAL_CONTENT, about, place, body).into_response())
}

/// What a `Range` header asks of so many bytes. Anything but one valid range means the whole.
fn part(headers: &HeaderMap, size: u64) -> Option<Range<u64>> {
    let asked: Vec<_> = headers.typed_get::<headers::Range>()?.satisfiable_ranges(size).collect();
    match asked[..] {
        [(Bound::Included(first), Bound::Included(last))] if first <= last => {
            Some(first..last.saturating_add(1).min(size))
        }
        [(Bound::Included(first), Bound::Unbounded)] => Some(first..size),
        _ => None,
    }
}

/// A body of what `write` writes, which is cut off if that fails.
pub(crate) async fn piped<F>(write: impl FnOnce(DuplexStream) -> F) -> Result<Body>
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (writer, reader) = tokio::io::duplex(PIECE_BYTES);
    let pieces = ReaderStream::with_capacity(reader, PIECE_BYTES);
    let mut pipe = Pipe { pieces, writing: Some(tokio::spawn(write(writer))) };
    // An early failure can still be the response.
    let first = pipe.next().await?;
    let rest = stream::try_unfold(pipe, |mut pipe| async move {
        let piece =
            pipe.next().await.inspect_err(|why| tracing::warn!(%why, "a download was cut off"));
        Ok::<_, String>(piece.map_err(|why| why.to_string())?.map(|piece| (piece, pipe)))
    });
    Ok(Body::from_stream(stream::iter(first.map(Ok)).chain(rest)))
}

struct Pipe {
    pieces: ReaderStream<DuplexStream>,
    writing: Option<JoinHandle<Result<()>>>,
}

impl Pipe {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        let piece = self.pieces.try_next().await.map_err(Failure::internal)?;
        if let Some(writing) = self.writing.take_if(|_| piece.is_none()) {
            writing.await.map_err(Failure::internal)??;
        }
        Ok(piece)
    }
}
