//! What the tests that need PostgreSQL share. `cargo xtask services COMMAND` starts one for them.

use std::hash::{BuildHasher, RandomState};

use sqlx::{AssertSqlSafe, Connection, PgConnection};

/// The URL of an empty database on the server that `RUNTALLY_TEST_POSTGRES` names.
pub async fn test_database() -> sqlx::Result<String> {
    let unset = |_| sqlx::Error::Configuration("run this under `cargo xtask services`".into());
    let url = std::env::var("RUNTALLY_TEST_POSTGRES").map_err(unset)?;
    let name = format!("runtally_test_{:x}", RandomState::new().hash_one(&url));
    let mut connection = PgConnection::connect(&url).await?;
    sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE {name}")))
        .execute(&mut connection)
        .await?;
    Ok(format!("{}/{name}", url.rsplit_once('/').map_or(url.as_str(), |(server, _)| server)))
}
