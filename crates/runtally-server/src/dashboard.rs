//! The dashboard's files. They hold no data, so anyone may have them; the login is among them.

use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::response::{IntoResponse, Response};

use crate::failure::{Failure, Result};
use crate::route::{Request, Route};

/// No inline script or style, nothing from elsewhere, and no way from a string to markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
                      img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! embedded {
    ($($name:literal)+) => { &[$(($name, include_str!(concat!("../dashboard/", $name)))),+] };
}

const PAGE: &str = include_str!("../dashboard/index.html");
const FILES: &[(&str, &str)] = embedded! {
    "api.js" "axes.js" "base.css" "chart.js" "compare-view.js" "controls.js"
    "dimension.js" "dom.js" "edit.js" "fields.js" "filter.js" "format.js"
    "icon.svg" "lines.js" "live.js" "main.js" "media.js" "metric-chart.js"
    "metric-grid.js" "painter.js" "parallel.js" "run-files.js" "run-overview.js" "run-view.js"
    "runs.js" "scale.js" "scatter.js" "session.js" "spend-view.js" "table.js"
    "theme.js" "toolbar.js" "url.js" "views.css" "workspace.js"
};

pub(crate) fn routes() -> Vec<Route> {
    vec![
        Route::public("GET", "/", |_, _| async { Ok(served("text/html; charset=utf-8", PAGE)) }),
        Route::public("GET", "/ui/{file}", |_, request| async move { file(&request) }),
    ]
}

fn file(request: &Request) -> Result<Response> {
    let is_wanted = |name: &str| request.in_path.iter().any(|(_, wanted)| wanted == name);
    let missing = || {
        Failure::no_route(
            axum::http::StatusCode::NOT_FOUND,
            "the dashboard has no such file".to_owned(),
        )
    };
    let (name, content) = FILES.iter().find(|(name, _)| is_wanted(name)).ok_or_else(missing)?;
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(served(kind, content))
}

fn served(kind: &'static str, content: &'static str) -> Response {
    let about =
        [(CONTENT_TYPE, kind), (CONTENT_SECURITY_POLICY, POLICY), (REFERRER_POLICY, "same-origin")];
    (about, content).into_response()
}
