use runtally_canon::Digest;
use runtally_store::Key;

use crate::Mlflow;

/// The tables of this layer.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    /// By id.
    Experiment,
    /// By the digest of a name: the id.
    ExperimentName,
    /// The last id that an experiment was given.
    ExperimentCount,
    /// By its own digest: the description of a dataset.
    Dataset,
    /// By id.
    LoggedModel,
    /// By model, then the digest of the point.
    ModelMetric,
    /// By the digest of its name.
    RegisteredModel,
    /// By its model's unique id, then its number.
    Version,
    /// The tenant's chain of changes to aliases.
    AliasAudit,
}

impl Mlflow {
    pub(crate) fn table(&self, table: Table) -> Key {
        self.tracker.tenant().table(match table {
            Table::Experiment => "mlflow_experiment",
            Table::ExperimentName => "mlflow_experiment_name",
            Table::ExperimentCount => "mlflow_experiment_count",
            Table::Dataset => "mlflow_dataset",
            Table::LoggedModel => "mlflow_logged_model",
            Table::ModelMetric => "mlflow_model_metric",
            Table::RegisteredModel => "mlflow_registered_model",
            Table::Version => "mlflow_model_version",
            Table::AliasAudit => "mlflow_alias_audit",
        })
    }

    /// The key of something whose name may be longer than a key.
    pub(crate) fn named(&self, table: Table, name: &str) -> Key {
        self.table(table).with(&Digest::of_bytes(name.as_bytes()))
    }
}
