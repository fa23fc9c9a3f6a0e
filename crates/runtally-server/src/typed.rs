//! Routes whose types say what they take and give, so that their description cannot drift.

use std::marker::PhantomData;

use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use runtally::Role;
use runtally::store::compute;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::body::{Incoming, MAX_BYTES};
use crate::caller::Caller;
use crate::download::OPAQUE;
use crate::failure::{Failure, Result};
use crate::openapi::{Content, Operation};
use crate::route::{Request, Route};

/// Reading so many bytes of JSON is about as much work as handling one number.
const BYTES_AN_ITEM: usize = 64;

/// What a route takes besides the fields of its path and its query.
pub(crate) trait Input: Sized + Send {
    const CONTENT: Option<Content>;

    fn read(headers: HeaderMap, body: Incoming) -> impl Future<Output = Result<Self>> + Send;
}

/// What a route gives.
pub(crate) trait Output: IntoResponse {
    const CONTENT: Content;
}

/// For a route without fields.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nothing {}

impl Input for () {
    const CONTENT: Option<Content> = None;

    async fn read(_: HeaderMap, _: Incoming) -> Result<Self> {
        Ok(())
    }
}

impl Input for HeaderMap {
    const CONTENT: Option<Content> = None;

    async fn read(headers: HeaderMap, _: Incoming) -> Result<Self> {
        Ok(headers)
    }
}

impl Input for Incoming {
    const CONTENT: Option<Content> = Some(Content::Other(OPAQUE));

    async fn read(_: HeaderMap, body: Incoming) -> Result<Self> {
        Ok(body)
    }
}

/// A body of JSON. None at all stands for an object without fields.
pub(crate) struct Given<T>(pub(crate) T);

impl<T: DeserializeOwned + JsonSchema + Send + 'static> Input for Given<T> {
    const CONTENT: Option<Content> = Some(Content::json::<T>());

    async fn read(_: HeaderMap, body: Incoming) -> Result<Self> {
        parse(body.whole(MAX_BYTES).await?).await.map(Self)
    }
}

pub(crate) async fn parse<T: DeserializeOwned + Send + 'static>(bytes: Vec<u8>) -> Result<T> {
    let items = bytes.len() / BYTES_AN_ITEM;
    let parse = move || serde_json::from_slice(if bytes.is_empty() { b"{}" } else { &bytes });
    compute(items, parse)
        .await?
        .map_err(|why| Failure::input(format!("the body is not valid: {why}")))
}

/// A `T` as JSON.
pub(crate) struct Json<T>(Vec<u8>, PhantomData<fn() -> T>);

impl<T: Serialize> Json<T> {
    pub(crate) fn of(value: &T) -> Result<Self> {
        Ok(Self(serde_json::to_vec(value).map_err(Failure::internal)?, PhantomData))
    }
}

impl<T> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, "application/json")], self.0).into_response()
    }
}

impl<T: JsonSchema> Output for Json<T> {
    const CONTENT: Content = Content::json::<T>();
}

/// Bytes that only their caller can read.
pub(crate) struct Opaque(pub(crate) Response);

impl IntoResponse for Opaque {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, OPAQUE)], self.0).into_response()
    }
}

impl Output for Opaque {
    const CONTENT: Content = Content::Other(OPAQUE);
}

/// A route under `/api/v1`. Its `Fields` come from its path and its query.
pub(crate) fn route<Fields, In, Out, F>(
    (method, path, role): (&'static str, &str, Role),
    summary: &'static str,
    answer: impl Fn(Caller, Fields, In) -> F + Copy + Send + Sync + 'static,
) -> Route
where
    Fields: DeserializeOwned + JsonSchema + Send + 'static,
    In: Input + 'static,
    Out: Output + 'static,
    F: Future<Output = Result<Out>> + Send + 'static,
{
    let handler = move |caller, Request { uri, headers, in_path, body, .. }| async move {
        let in_path = serde_html_form::to_string(in_path).map_err(Failure::input)?;
        let fields =
            serde_html_form::from_str(&format!("{}&{in_path}", uri.query().unwrap_or_default()))
                .map_err(|why| Failure::input(format!("the query is not valid: {why}")))?;
        Ok(answer(caller, fields, In::read(headers, body).await?).await?.into_response())
    };
    let operation = Operation::new(summary, Out::CONTENT).taking::<Fields>(In::CONTENT);
    Route::guarded(method, format!("/api/v1/{path}"), role, handler).described(operation)
}
