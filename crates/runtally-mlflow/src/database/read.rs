//! MLflow's tables. An older database lacks some of them.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use runtally_redact::Redactor;
use sqlx::sqlite::{SqliteConnectOptions, SqliteRow};
use sqlx::{ConnectOptions, Connection, Result, Row, SqliteConnection};

use crate::run::lineage::{Dataset, DatasetInput, Lineage, ModelLink};
use crate::wire::{Labels, Long, Metric, given, pairs};

pub(super) struct Contents {
    pub(super) models: Vec<ModelRow>,
    /// By MLflow's id of the run.
    pub(super) lineage: BTreeMap<String, Lineage>,
    pub(super) registry: Vec<RegisteredRow>,
}

pub(super) struct ModelRow {
    pub(super) id: String,
    pub(super) experiment: String,
    pub(super) name: String,
    pub(super) location: String,
    pub(super) times: [i64; 2],
    pub(super) status: i64,
    pub(super) is_deleted: bool,
    pub(super) model_type: Option<String>,
    pub(super) source_run_id: Option<String>,
    pub(super) params: Labels,
    pub(super) tags: Labels,
    pub(super) metrics: Vec<Metric>,
}

pub(crate) struct RegisteredRow {
    pub(crate) name: String,
    /// Of its creation and of its last change.
    pub(crate) times: [i64; 2],
    pub(crate) description: Option<String>,
    pub(crate) tags: Labels,
    pub(crate) aliases: BTreeMap<String, u64>,
    /// By number, deleted ones too.
    pub(crate) versions: Vec<VersionRow>,
}

pub(crate) struct VersionRow {
    pub(crate) number: u64,
    pub(crate) times: [i64; 2],
    pub(crate) description: Option<String>,
    pub(crate) stage: String,
    pub(crate) source: String,
    pub(crate) run_id: Option<String>,
    pub(crate) run_link: Option<String>,
    pub(crate) tags: Labels,
}

impl Contents {
    pub(super) fn is_empty(&self) -> bool {
        self.models.is_empty() && self.lineage.is_empty() && self.registry.is_empty()
    }
}

struct Database<'a> {
    connection: SqliteConnection,
    tables: HashSet<String>,
    redactor: &'a Redactor,
}

pub(super) async fn all(path: &Path, redactor: &Redactor) -> Result<Contents> {
    let options = SqliteConnectOptions::new().filename(Path::new(".").join(path)).read_only(true);
    let mut connection = options.disable_statement_logging().connect().await?;
    let tables: Vec<String> =
        sqlx::query_scalar("SELECT name FROM sqlite_master").fetch_all(&mut connection).await?;
    let mut database = Database { connection, tables: tables.into_iter().collect(), redactor };
    let (models, lineage) = (database.models().await?, database.lineage().await?);
    let registry = database.registry().await?;
    database.connection.close().await.map(|()| Contents { models, lineage, registry })
}

impl Database<'_> {
    async fn rows(&mut self, table: &str, query: &'static str) -> Result<Vec<SqliteRow>> {
        if !self.tables.contains(table) {
            return Ok(Vec::new());
        }
        sqlx::query(query).fetch_all(&mut self.connection).await
    }

    fn text(&self, row: &SqliteRow, column: &str) -> Result<Option<String>> {
        Ok(given(row.try_get(column)?).map(|text| self.redactor.redact(&text).into()))
    }

    /// `query` gives an owner, a key and a value.
    async fn labels(
        &mut self,
        table: &str,
        query: &'static str,
    ) -> Result<BTreeMap<String, Labels>> {
        let mut all = BTreeMap::<_, Labels>::new();
        for row in self.rows(table, query).await? {
            let (key, value): (String, Option<String>) = (row.try_get(1)?, row.try_get(2)?);
            let mut value = value.unwrap_or_default();
            self.redactor.hide_in_setting(&key, &mut value);
            all.entry(row.try_get(0)?).or_default().insert(key, value);
        }
        Ok(all)
    }

    async fn models(&mut self) -> Result<Vec<ModelRow>> {
        let query = "SELECT model_id, param_key, param_value FROM logged_model_params";
        let mut params = self.labels("logged_model_params", query).await?;
        let query = "SELECT model_id, tag_key, tag_value FROM logged_model_tags";
        let mut tags = self.labels("logged_model_tags", query).await?;
        let (mut metrics, mut all) = (self.model_metrics().await?, Vec::new());
        let query = "SELECT logged_models.*, experiments.name AS experiment FROM logged_models \
                     JOIN experiments USING (experiment_id) ORDER BY creation_timestamp_ms";
        for row in self.rows("logged_models", query).await? {
            let id: String = row.try_get("model_id")?;
            all.push(ModelRow {
                experiment: row.try_get("experiment")?,
                name: row.try_get("name")?,
                location: row.try_get("artifact_location")?,
                times: times(&row, ["creation_timestamp_ms", "last_updated_timestamp_ms"])?,
                status: row.try_get("status")?,
                is_deleted: row.try_get::<Option<&str>, _>("lifecycle_stage")? == Some("deleted"),
                model_type: given(row.try_get("model_type")?),
                source_run_id: given(row.try_get("source_run_id")?),
                params: params.remove(&id).unwrap_or_default(),
                tags: tags.remove(&id).unwrap_or_default(),
                metrics: metrics.remove(&id).unwrap_or_default(),
                id,
            });
        }
        Ok(all)
    }

    async fn model_metrics(&mut self) -> Result<BTreeMap<String, Vec<Metric>>> {
        let query = "SELECT *, CAST(metric_value AS REAL) AS value FROM logged_model_metrics";
        let mut all = BTreeMap::<String, Vec<_>>::new();
        for row in self.rows("logged_model_metrics", query).await? {
            let (step, time) = (row.try_get("metric_step")?, row.try_get("metric_timestamp_ms")?);
            let value = row.try_get::<Option<f64>, _>("value")?.unwrap_or(f64::NAN);
            all.entry(row.try_get("model_id")?).or_default().push(Metric {
                model_id: row.try_get("model_id")?,
                dataset_name: row.try_get("dataset_name")?,
                dataset_digest: row.try_get("dataset_digest")?,
                run_id: row.try_get("run_id")?,
                ..Metric::new(row.try_get("metric_name")?, step, time, value)
            });
        }
        Ok(all)
    }

    async fn lineage(&mut self) -> Result<BTreeMap<String, Lineage>> {
        let mut all = BTreeMap::<String, Lineage>::new();
        let mut tags =
            self.labels("input_tags", "SELECT input_uuid, name, value FROM input_tags").await?;
        let query = "SELECT input_uuid, destination_id, datasets.* FROM inputs JOIN datasets \
                     ON source_id = dataset_uuid WHERE destination_type = 'RUN' ORDER BY inputs.rowid";
        for row in self.rows("datasets", query).await? {
            let dataset = Dataset {
                name: row.try_get("name")?,
                digest: row.try_get("digest")?,
                source_type: row.try_get("dataset_source_type")?,
                source: self.text(&row, "dataset_source")?.unwrap_or_default(),
                schema: row.try_get("dataset_schema")?,
                profile: self.text(&row, "dataset_profile")?,
            };
            let tags =
                pairs(tags.remove(row.try_get::<&str, _>("input_uuid")?).unwrap_or_default());
            all.entry(row.try_get("destination_id")?)
                .or_default()
                .datasets
                .push(DatasetInput { dataset, tags });
        }
        let query =
            "SELECT * FROM inputs WHERE source_type IN ('RUN_INPUT', 'RUN_OUTPUT') ORDER BY rowid";
        for row in self.rows("inputs", query).await? {
            let (run, model_id) =
                (all.entry(row.try_get("source_id")?).or_default(), row.try_get("destination_id")?);
            if row.try_get::<&str, _>("source_type")? == "RUN_INPUT" {
                run.used.push(ModelLink { model_id, step: None });
            } else {
                run.made.push(ModelLink { model_id, step: Some(Long(row.try_get("step")?)) });
            }
        }
        Ok(all)
    }

    async fn registry(&mut self) -> Result<Vec<RegisteredRow>> {
        let query = "SELECT name, key, value FROM registered_model_tags";
        let mut tags = self.labels("registered_model_tags", query).await?;
        let mut aliases = BTreeMap::<String, BTreeMap<_, _>>::new();
        for row in
            self.rows("registered_model_aliases", "SELECT * FROM registered_model_aliases").await?
        {
            aliases
                .entry(row.try_get("name")?)
                .or_default()
                .insert(row.try_get("alias")?, row.try_get("version")?);
        }
        let (mut versions, mut all) = (self.versions().await?, Vec::new());
        for row in self.rows("registered_models", "SELECT * FROM registered_models").await? {
            let name: String = row.try_get("name")?;
            all.push(RegisteredRow {
                times: times(&row, ["creation_time", "last_updated_time"])?,
                description: self.text(&row, "description")?,
                tags: tags.remove(&name).unwrap_or_default(),
                aliases: aliases.remove(&name).unwrap_or_default(),
                versions: versions.remove(&name).unwrap_or_default(),
                name,
            });
        }
        Ok(all)
    }

    async fn versions(&mut self) -> Result<BTreeMap<String, Vec<VersionRow>>> {
        let query = "SELECT version || '/' || name, key, value FROM model_version_tags";
        let mut tags = self.labels("model_version_tags", query).await?;
        let mut all = BTreeMap::<String, Vec<_>>::new();
        for row in
            self.rows("model_versions", "SELECT * FROM model_versions ORDER BY version").await?
        {
            let (name, number): (String, u64) = (row.try_get("name")?, row.try_get("version")?);
            let version = VersionRow {
                number,
                times: times(&row, ["creation_time", "last_updated_time"])?,
                description: self.text(&row, "description")?,
                stage: row.try_get::<Option<_>, _>("current_stage")?.unwrap_or_default(),
                source: self.text(&row, "source")?.unwrap_or_default(),
                run_id: given(row.try_get("run_id")?),
                // The oldest databases lack this column.
                run_link: self.text(&row, "run_link").ok().flatten(),
                tags: tags.remove(&format!("{number}/{name}")).unwrap_or_default(),
            };
            all.entry(name).or_default().push(version);
        }
        Ok(all)
    }
}

fn times(row: &SqliteRow, [created, updated]: [&str; 2]) -> Result<[i64; 2]> {
    let time = |column| row.try_get::<Option<i64>, _>(column).map(Option::unwrap_or_default);
    Ok([time(created)?, time(updated)?])
}
