//! Clients for the object stores that the crate's features turn on.

use std::sync::Arc;

use object_store::ObjectStore;
use url::Url;

use crate::{Error, ErrorKind, Result};

pub(super) type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(super) fn check_scheme(url: &Url) -> Result<()> {
    let (feature, is_on) = match url.scheme() {
        "s3" => ("s3", cfg!(feature = "s3")),
        "gs" => ("gcs", cfg!(feature = "gcs")),
        "az" | "abfs" | "abfss" => ("azure", cfg!(feature = "azure")),
        other => {
            let message = format!("a blob URL starts with file, s3, gs or az, not with {other}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
    };
    let message = format!("{}:// needs a build with the feature `{feature}`", url.scheme());
    is_on.then_some(()).ok_or_else(|| Error::new(ErrorKind::InvalidInput, message))
}

/// Finishes a builder so that a wrong address fails in seconds, while a long transfer may take as
/// long as it makes progress.
#[cfg(any(feature = "s3", feature = "gcs", feature = "azure"))]
macro_rules! client {
    ($builder:expr, $key:ty, $url:expr) => {{
        use object_store::ClientConfigKey::{ConnectTimeout, ReadTimeout, Timeout};

        let retry = object_store::RetryConfig {
            max_retries: 8,
            // This counts from the start of a transfer, however well that has gone since.
            retry_timeout: std::time::Duration::from_hours(24),
            backoff: object_store::BackoffConfig {
                max_backoff: std::time::Duration::from_secs(2),
                ..Default::default()
            },
        };
        // The time for a reply includes the sending of a whole part.
        let timeouts = [(ConnectTimeout, "3s"), (ReadTimeout, "10m"), (Timeout, "24h")];
        let builder = timeouts.into_iter().fold($builder, |builder, (key, limit)| {
            builder.with_config(<$key>::Client(key), limit)
        });
        let client = builder.with_url($url.as_str()).with_retry(retry).build()?;
        let prefix = object_store::path::Path::from_url_path($url.path())?;
        Ok(Arc::new(object_store::prefix::PrefixStore::new(client, prefix)))
    }};
}

pub(super) fn connect(url: &Url) -> Result<Arc<dyn ObjectStore>, Failure> {
    match url.scheme() {
        #[cfg(feature = "s3")]
        "s3" => {
            use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};

            refuse_a_profile(|name| std::env::var_os(name), std::env::home_dir())?;
            // Whoever names an `http://` endpoint means it.
            client!(AmazonS3Builder::from_env().with_allow_http(true), AmazonS3ConfigKey, url)
        }
        #[cfg(feature = "gcs")]
        "gs" => {
            use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};

            client!(GoogleCloudStorageBuilder::from_env(), GoogleConfigKey, url)
        }
        #[cfg(feature = "azure")]
        "az" | "abfs" | "abfss" => {
            use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};

            client!(MicrosoftAzureBuilder::from_env(), AzureConfigKey, url)
        }
        other => Err(format!("this build has no client for {other}://").into()),
    }
}

/// The client reads no profile, and would turn to the machine's own role in its place.
#[cfg(any(feature = "s3", test))]
fn refuse_a_profile(
    variable: impl Fn(&str) -> Option<std::ffi::OsString>,
    home: Option<std::path::PathBuf>,
) -> Result<(), Failure> {
    let is_set = |name: &str| variable(name).is_some_and(|value| !value.is_empty());
    let shared = variable("AWS_SHARED_CREDENTIALS_FILE").map(std::path::PathBuf::from);
    let shared = shared.or_else(|| Some(home?.join(".aws/credentials"))).filter(|it| it.exists());
    let unread = match shared {
        _ if is_set("AWS_ACCESS_KEY_ID") => return Ok(()),
        _ if is_set("AWS_PROFILE") => "AWS_PROFILE".into(),
        Some(file) if !is_set("AWS_WEB_IDENTITY_TOKEN_FILE") => file.display().to_string(),
        _ => return Ok(()),
    };
    let advice = "run `eval \"$(aws configure export-credentials --format env)\"` first";
    Err(format!("Runtally does not read {unread}; {advice}").into())
}

/// What a person can act on: the service's own code and message, or else the innermost cause. The
/// rest of a service's reply can repeat the request, with its session token.
pub(super) fn cause(error: &(dyn std::error::Error + 'static)) -> String {
    let whole = error.to_string();
    let element = |name| whole.split_once(&format!("<{name}>"))?.1.split(['<', '\n']).next();
    if let Some(code) = element("Code") {
        return format!("{code}: {}", element("Message").unwrap_or("the service refused"));
    }
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}

#[cfg(test)]
mod tests {
    use super::refuse_a_profile;

    #[test]
    fn a_profile_is_refused_unless_the_environment_has_keys() {
        let home = tempfile::tempdir().unwrap();
        let is_refused = |set: &[&str]| {
            let variable = |name: &str| set.contains(&name).then(|| "dummy".into());
            refuse_a_profile(variable, Some(home.path().into())).is_err()
        };
        assert!(!is_refused(&[]) && is_refused(&["AWS_PROFILE"]));
        std::fs::create_dir(home.path().join(".aws")).unwrap();
        std::fs::write(home.path().join(".aws/credentials"), "").unwrap();
        assert!(is_refused(&[]) && !is_refused(&["AWS_PROFILE", "AWS_ACCESS_KEY_ID"]));
    }
}
