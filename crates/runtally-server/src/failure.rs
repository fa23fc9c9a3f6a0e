//! Why a request failed, in our words, in MLflow's and in the model providers'.

use std::fmt::Display;

use axum::http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use runtally::redact::Redactor;
use runtally::store::{ErrorClass, ErrorKind};
use schemars::JsonSchema;
use serde::Serialize;

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

const NO_ROUTE: &str = "route_not_found";

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Failure {
    #[serde(skip)]
    status: StatusCode,
    /// A stable word, as the command line has it.
    code: &'static str,
    /// The cause, for people.
    message: String,
    /// MLflow's code and status, where they do not follow from ours.
    #[serde(skip)]
    in_mlflow: Option<(&'static str, StatusCode)>,
}

/// What our API answers when it fails.
#[derive(Serialize, JsonSchema)]
pub(crate) struct Failed {
    error: Failure,
}

#[derive(Serialize)]
struct FailedInMlflow {
    error_code: &'static str,
    message: String,
}

impl Failure {
    pub(crate) fn new(status: StatusCode, code: &'static str, message: impl Display) -> Self {
        Self {
            status,
            code,
            message: Redactor::from_env().redact(&message.to_string()).into_owned(),
            in_mlflow: None,
        }
    }

    pub(crate) fn input(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, ErrorKind::InvalidInput.code(), message)
    }

    pub(crate) fn unauthenticated(message: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, ErrorKind::Unauthenticated.code(), message)
    }

    pub(crate) fn forbidden(message: impl Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, ErrorKind::Forbidden.code(), message)
    }

    pub(crate) fn no_route(status: StatusCode, message: impl Display) -> Self {
        Self::new(status, NO_ROUTE, message)
    }

    pub(crate) fn internal(message: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, ErrorKind::Failed.code(), message)
    }

    /// In the shape that a caller of `path` reads.
    pub(crate) fn respond(self, path: &str) -> Response {
        if self.status.is_server_error() && self.code != NO_ROUTE {
            tracing::warn!(code = self.code, message = self.message, "a request failed");
        }
        let (status, body) = if crate::mlflow::owns(path) {
            let (error_code, status) = self.in_mlflow.unwrap_or((self.mlflow_code(), self.status));
            (status, serde_json::to_vec(&FailedInMlflow { error_code, message: self.message }))
        } else if crate::gateway::owns(path) {
            let body = crate::gateway::error_body(path, self.status, self.code, &self.message);
            (self.status, serde_json::to_vec(&body))
        } else {
            (self.status, serde_json::to_vec(&Failed { error: self }))
        };
        let json = [(CONTENT_TYPE, "application/json")];
        let mut response = (status, json, body.unwrap_or_default()).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }

    fn mlflow_code(&self) -> &'static str {
        match self.status {
            StatusCode::NOT_IMPLEMENTED => "NOT_IMPLEMENTED",
            _ if self.code == NO_ROUTE => "ENDPOINT_NOT_FOUND",
            StatusCode::UNAUTHORIZED => "UNAUTHENTICATED",
            StatusCode::FORBIDDEN => "PERMISSION_DENIED",
            StatusCode::NOT_FOUND => "RESOURCE_DOES_NOT_EXIST",
            StatusCode::SERVICE_UNAVAILABLE => "TEMPORARILY_UNAVAILABLE",
            status if status.is_server_error() => "INTERNAL_ERROR",
            _ => "INVALID_PARAMETER_VALUE",
        }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl<E: Into<runtally::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        let error: runtally::Error = error.into();
        let status = match error.class() {
            _ if error.is_retryable() => StatusCode::SERVICE_UNAVAILABLE,
            _ if error.is_corrupt() => StatusCode::INTERNAL_SERVER_ERROR,
            _ if error.code() == ErrorKind::Unauthenticated.code() => StatusCode::UNAUTHORIZED,
            _ if error.code() == ErrorKind::Forbidden.code() => StatusCode::FORBIDDEN,
            _ if error.code().ends_with("_not_found") => StatusCode::NOT_FOUND,
            _ if error.code() == ErrorKind::LimitExceeded.code() => StatusCode::PAYLOAD_TOO_LARGE,
            // The caller's own body could not be read.
            _ if error.code() == ErrorKind::Io.code() => StatusCode::BAD_REQUEST,
            ErrorClass::Input => StatusCode::BAD_REQUEST,
            ErrorClass::Refused => StatusCode::CONFLICT,
            ErrorClass::System => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let in_mlflow = error.downcast_ref().map(runtally::mlflow::Error::in_mlflow);
        let in_mlflow = in_mlflow.and_then(|(code, status)| Some((code, status.try_into().ok()?)));
        Self { in_mlflow, ..Self::new(status, error.code(), error) }
    }
}
