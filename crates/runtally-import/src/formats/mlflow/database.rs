//! `mlflow.db`, opened read-only. The readers block, so the queries are waited for here.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use futures_util::TryStreamExt;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, Row, SqliteConnection, sqlite::SqliteRow};
use tokio::runtime::Handle;

use super::{Measurement, MlflowRun};
use crate::sink::Sink;
use crate::{Error, ErrorKind, Log, Result};

const RUNS: &str = "SELECT run_uuid, runs.name, experiments.name, status, start_time, end_time, \
    'deleted' IN (runs.lifecycle_stage, experiments.lifecycle_stage), artifact_uri \
    FROM runs LEFT JOIN experiments USING (experiment_id) ORDER BY start_time, run_uuid";
const PARAMS: &str = "SELECT key, coalesce(value, '') FROM params WHERE run_uuid = ?";
const TAGS: &str = "SELECT key, coalesce(value, '') FROM tags WHERE run_uuid = ?";
const METRICS: &str = "SELECT key, timestamp, CAST(value AS REAL), step, is_nan \
    FROM metrics WHERE run_uuid = ? ORDER BY timestamp, rowid";

pub(crate) fn is_database(path: &Path) -> bool {
    Handle::current().block_on(open(path)).is_ok()
}

pub(crate) fn read(log: &Log, sink: &mut Sink) -> Result<()> {
    let runtime = Handle::current();
    let (mut connection, rows) = runtime.block_on(open(log.path())).map_err(|error| {
        Error::new(ErrorKind::UnknownFormat, format!("this is not an MLflow database: {error}"))
    })?;
    if rows.is_empty() {
        return Err(Error::new(ErrorKind::NoData, "the database has no runs"));
    }
    let mut without_artifacts = 0;
    for row in &rows {
        let read = runtime.block_on(read_run(&mut connection, row, log.path()));
        let imported = read.map_err(Error::malformed).and_then(|run| {
            without_artifacts += usize::from(run.artifacts.is_none());
            run.import(rows.len() > 1, sink)
        });
        if let Err(error) = imported {
            let [id, name] = [0, 1].map(|column| row.try_get::<&str, _>(column).unwrap_or("?"));
            sink.fail(error.at(format!("run {id} ({name})")))?;
        }
        sink.progress.add(log.size() / rows.len() as u64);
    }
    if without_artifacts > 0 {
        sink.notes.add(format!(
            "{without_artifacts} of {} runs have logged no artifacts, or keep them on another machine",
            rows.len()
        ));
    }
    runtime.block_on(connection.close()).map_err(Error::malformed)
}

/// Connects, and lists the runs.
async fn open(path: &Path) -> sqlx::Result<(SqliteConnection, Vec<SqliteRow>)> {
    let options = SqliteConnectOptions::new().filename(Path::new(".").join(path)).read_only(true);
    let mut connection =
        options.row_buffer_size(1024).disable_statement_logging().connect().await?;
    let rows = sqlx::query(RUNS).fetch_all(&mut connection).await?;
    Ok((connection, rows))
}

async fn read_run(
    connection: &mut SqliteConnection,
    row: &SqliteRow,
    database: &Path,
) -> sqlx::Result<MlflowRun> {
    let run_id: String = row.try_get(0)?;
    let mut pairs = async |query: &'static str| {
        sqlx::query_as::<_, (String, String)>(query)
            .bind(&run_id)
            .fetch(&mut *connection)
            .try_collect()
            .await
    };
    let (params, tags) = (pairs(PARAMS).await?, pairs(TAGS).await?);

    let mut metrics = BTreeMap::<String, Vec<_>>::new();
    let mut rows = sqlx::query(METRICS).bind(&run_id).fetch(connection);
    while let Some(row) = rows.try_next().await? {
        let value = if row.try_get(4)? { f64::NAN } else { row.try_get(2)? };
        metrics.entry(row.try_get(0)?).or_default().push(Measurement(
            row.try_get(1)?,
            value,
            row.try_get(3)?,
        ));
    }
    Ok(MlflowRun {
        name: row.try_get(1)?,
        experiment: row.try_get(2)?,
        status: row.try_get(3)?,
        start_time: row.try_get(4)?,
        end_time: row.try_get(5)?,
        is_deleted: row.try_get(6)?,
        artifacts: row
            .try_get::<Option<&str>, _>(7)?
            .and_then(|uri| artifact_folder(uri, &run_id, database)),
        run_id: run_id.clone(),
        params,
        tags,
        metrics,
    })
}

/// The recorded folder, or the usual one beside a database that has moved. Only a folder named
/// after the run is taken, so that a database cannot have just any files copied into the store.
fn artifact_folder(uri: &str, run_id: &str, database: &Path) -> Option<PathBuf> {
    let is_id = run_id.len() == 32 && run_id.bytes().all(|byte| byte.is_ascii_hexdigit());
    let own = Path::new(run_id).join("artifacts");
    let recorded = url::Url::parse(uri).map_or(Some(uri.into()), |url| url.to_file_path().ok());
    let experiment =
        uri.rsplit(['/', '\\']).nth(2).filter(|id| id.bytes().all(|byte| byte.is_ascii_digit()));
    let beside = ["mlruns", "mlartifacts"]
        .map(|root| Some(database.with_file_name(root).join(experiment?).join(&own)));
    [recorded]
        .into_iter()
        .chain(beside)
        .flatten()
        .find(|folder| is_id && folder.ends_with(&own) && folder.is_dir())
}
