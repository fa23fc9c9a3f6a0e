//! What a URL and the environment ask of a connection's security.
//!
//! The driver passes over what it does not know. Here each setting is honoured as `psql` honours it,
//! or is refused, so that no connection is weaker than was asked for.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use sqlx::postgres::PgSslMode;
use url::Url;

/// The driver's other spellings.
const ALIASES: [(&str, &str); 5] = [
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
];

/// The parameters that are honoured, and those that protect nothing.
const ACCEPTED: [&str; 31] = [
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
    "statement-cache-capacity",
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "connect_timeout",
    "client_encoding",
    "fallback_application_name",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_count",
    "tcp_user_timeout",
    "target_session_attrs",
    "load_balance_hosts",
    "sslcompression",
    "sslsni",
    "sslpassword",
    "ssl_max_protocol_version",
    "krbsrvname",
    "gsslib",
    "gssdelegation",
    "passfile",
];

/// Safeguards that the driver lacks: the parameter, its variable, and the values that demand nothing.
const LACKING: [(&str, &str, &[&str]); 11] = [
    ("channel_binding", "PGCHANNELBINDING", &["disable", "prefer"]),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("require_auth", "PGREQUIREAUTH", &[]),
    ("requirepeer", "PGREQUIREPEER", &[]),
    ("requiressl", "PGREQUIRESSL", &["0"]),
    ("service", "PGSERVICE", &[]),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ("sslcertmode", "PGSSLCERTMODE", &["allow"]),
    ("sslcrl", "PGSSLCRL", &[]),
    ("sslcrldir", "PGSSLCRLDIR", &[]),
    ("sslnegotiation", "PGSSLNEGOTIATION", &["postgres"]),
];

/// How a connection is to be protected.
#[derive(Debug)]
pub(crate) enum Security {
    /// By the driver, with the system's roots if it verifies.
    Driver(PgSslMode),
    /// By TLS to any server, if that offers it or the mode requires it. The tunnel is the second choice.
    Unverified(PgSslMode, Pinned),
    /// By TLS to a server whose certificate leads to these roots, and to no others.
    Pinned(Pinned),
}

#[derive(Debug)]
#[cfg_attr(not(unix), expect(dead_code, reason = "only the tunnel reads them"))]
pub(crate) struct Pinned {
    /// Without any, every certificate is taken.
    pub(crate) roots: Option<PathBuf>,
    pub(crate) checks_the_name: bool,
    /// The files of the client's certificate and key.
    pub(crate) identity: Option<(PathBuf, PathBuf)>,
    /// What to connect to instead of looking the host up.
    pub(crate) address: Option<String>,
}

/// No message here may quote the URL, which may hold a password.
pub(crate) fn security(
    url: &Url,
    variable: impl Fn(&str) -> Option<String>,
    home: Option<&Path>,
) -> Result<Security, String> {
    let mut given = HashMap::new();
    for (number, (name, value)) in (1..).zip(url.query_pairs()) {
        if (&*name, &*value) == ("ssl", "true") {
            given.insert("sslmode".into(), "require".into());
            continue;
        }
        let name =
            ALIASES.iter().find(|(alias, _)| *alias == name).map_or(&*name, |(_, usual)| usual);
        let is_known =
            ACCEPTED.contains(&name) || LACKING.iter().any(|(lacking, ..)| *lacking == name);
        if !is_known && !name.starts_with("options[") {
            return Err(format!("its parameter {number} has a name that PostgreSQL does not know"));
        }
        given.insert(name.to_owned(), value.into_owned());
    }
    let setting = |name: &str, in_environment| {
        given.get(name).cloned().or_else(|| variable(in_environment)).filter(|it| !it.is_empty())
    };
    for (name, in_environment, harmless) in LACKING {
        if setting(name, in_environment).is_some_and(|value| !harmless.contains(&&*value)) {
            let name = if given.contains_key(name) { name } else { in_environment };
            return Err(format!(
                "Runtally cannot honour {name}, so it does not connect; leave that out, and use \
                 sslmode=verify-full to be sure of the server"
            ));
        }
    }

    let mode = setting("sslmode", "PGSSLMODE").map(|mode| mode.parse::<PgSslMode>()).transpose();
    let mode = mode.map_err(|_| "its sslmode, or else PGSSLMODE, is not a mode")?;
    let at_home =
        |name: &str| Some(home?.join(".postgresql").join(name)).filter(|file| file.exists());
    let roots =
        setting("sslrootcert", "PGSSLROOTCERT").map(PathBuf::from).or_else(|| at_home("root.crt"));
    let is_the_systems = roots.as_deref() == Some(Path::new("system"));
    let pinned = |roots, checks_the_name| {
        let identity = [("sslcert", "PGSSLCERT"), ("sslkey", "PGSSLKEY")];
        let [certificate, key] =
            identity.map(|(name, variable)| setting(name, variable).map(PathBuf::from));
        let (identity, address) = (certificate.zip(key), setting("hostaddr", "PGHOSTADDR"));
        Pinned { roots, checks_the_name, identity, address }
    };
    match (mode, roots) {
        (None | Some(PgSslMode::VerifyFull), _) if is_the_systems => Ok(Security::Driver(PgSslMode::VerifyFull)),
        _ if is_the_systems => Err("sslrootcert=system goes only with sslmode=verify-full".into()),
        (Some(PgSslMode::VerifyCa), None) => {
            Err("sslmode=verify-ca needs sslrootcert, since anyone can get a certificate from one of the system's roots".into())
        }
        (Some(mode @ (PgSslMode::Require | PgSslMode::VerifyCa | PgSslMode::VerifyFull)), Some(roots)) => {
            if at_home("root.crl").is_some() {
                return Err("Runtally cannot honour ~/.postgresql/root.crl, so it does not connect".into());
            }
            Ok(Security::Pinned(pinned(Some(roots), matches!(mode, PgSslMode::VerifyFull))))
        }
        (None | Some(PgSslMode::Prefer | PgSslMode::Require), _) => {
            Ok(Security::Unverified(mode.unwrap_or_default(), pinned(None, false)))
        }
        (mode, _) => Ok(Security::Driver(mode.unwrap_or_default())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decided(query: &str, variables: &[(&str, &str)], home: Option<&Path>) -> String {
        let url = Url::parse(&format!("postgres://127.0.0.1/db?{query}")).unwrap();
        let variable = |name: &str| variables.iter().find(|it| it.0 == name).map(|it| it.1.into());
        match security(&url, variable, home) {
            Ok(Security::Driver(mode) | Security::Unverified(mode, _)) => format!("{mode:?}"),
            Ok(Security::Pinned(it)) => {
                format!(
                    "{} {}",
                    it.roots.unwrap().file_name().unwrap().display(),
                    it.checks_the_name
                )
            }
            Err(_) => "refused".into(),
        }
    }

    #[test]
    fn a_connection_is_never_weaker_than_was_asked_for() {
        for (query, expected) in [
            ("", "Prefer"),
            ("sslmode=require&connect_timeout=9&channel_binding=prefer", "Require"),
            ("sslmode=require&sslrootcert=ca.pem", "ca.pem false"),
            ("ssl-mode=verify-full&ssl-ca=ca.pem", "ca.pem true"),
            ("sslmode=verify-full", "VerifyFull"),
            ("sslrootcert=system", "VerifyFull"),
            ("sslrootcert=system&sslmode=require", "refused"),
            ("sslmode=verify-ca", "refused"),
            ("sslMode=verify-full", "refused"),
            ("channel_binding=require", "refused"),
            ("chanel_binding=require", "refused"),
            ("gssencmode=require", "refused"),
            ("require_auth=scram-sha-256", "refused"),
            ("ssl_min_protocol_version=TLSv1.3", "refused"),
            ("sslcrl=revoked.pem", "refused"),
        ] {
            assert_eq!(decided(query, &[], None), expected, "{query}");
        }
    }

    #[test]
    fn the_environment_counts_unless_the_url_speaks() {
        for variable in [
            ("PGCHANNELBINDING", "require"),
            ("PGGSSENCMODE", "require"),
            ("PGSSLMODE", "verify_full"),
        ] {
            assert_eq!(decided("", &[variable], None), "refused", "{variable:?}");
            let query = "sslmode=require&channel_binding=disable&gssencmode=disable";
            assert_eq!(decided(query, &[variable], None), "Require");
        }
    }

    #[test]
    fn the_roots_at_home_are_read() {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join(".postgresql")).unwrap();
        std::fs::write(home.path().join(".postgresql/root.crt"), "").unwrap();
        assert_eq!(decided("sslmode=require", &[], Some(home.path())), "root.crt false");
        assert_eq!(
            decided("sslmode=verify-full&sslrootcert=ca.pem", &[], Some(home.path())),
            "ca.pem true"
        );
        std::fs::write(home.path().join(".postgresql/root.crl"), "").unwrap();
        assert_eq!(decided("sslmode=require", &[], Some(home.path())), "refused");
    }
}
