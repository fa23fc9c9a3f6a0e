//! The cases that use a store, on each of ours.

use anyhow::{Result, ensure};
use runtally::Runtally;
use runtally::canon::Value;
use sqlx::{AssertSqlSafe, Connection, PgConnection};

pub(super) async fn on_every_store(case: &Value, postgres: Option<&str>) -> Result<Value> {
    let on = async |place: &std::path::Path| {
        runtally_kit::evaluate(case, async |options| options.open(place).await).await
    };
    let (folder, expected) = (tempfile::tempdir()?, on("memory://".as_ref()).await?);
    let database = match postgres {
        Some(server) => Some(new_database(server).await?),
        None => None,
    };
    for place in [folder.path()].into_iter().chain(database.as_deref().map(AsRef::as_ref)) {
        ensure!(on(place).await? == expected, "the backends disagree");
    }
    Ok(expected)
}

/// The URL of an empty database on `server`.
async fn new_database(server: &str) -> Result<String> {
    let name = format!("vector_{}", Runtally::open("memory://").await?.db().unique_id());
    let create = sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE {name}")));
    create.execute(&mut PgConnection::connect(server).await?).await?;
    let mut url = url::Url::parse(server)?;
    url.set_path(&name);
    Ok(url.into())
}
