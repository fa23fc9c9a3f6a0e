use runtally_canon::Digest;
use runtally_store::{Key, record};

use crate::Mlflow;
use crate::model::LoggedModel;
use crate::wire::Metric;

runtally_store::tables! {
    /// By id.
    Experiment { name: "mlflow_experiment", scope: Tenant, owner: Nobody, kind: Records },
    /// By the digest of a name: the id.
    ExperimentName { name: "mlflow_experiment_name", scope: Tenant, owner: Source, kind: Records },
    /// The last id that an experiment was given.
    ExperimentCount {
        name: "mlflow_experiment_count",
        scope: Tenant,
        owner: Nobody,
        kind: Records,
    },
    /// By its own digest: the description of a dataset.
    Dataset { name: "mlflow_dataset", scope: Tenant, owner: Nobody, kind: Records },
    /// By id.
    LoggedModel {
        name: "mlflow_logged_model",
        scope: Tenant,
        owner: RunNamedBy(run_of_a_model),
        kind: Records,
    },
    /// By model, then the digest of the point.
    ModelMetric {
        name: "mlflow_model_metric",
        scope: Tenant,
        owner: RunNamedBy(run_of_a_metric),
        kind: Records,
    },
    /// By the digest of its name.
    RegisteredModel {
        name: "mlflow_registered_model",
        scope: Tenant,
        owner: Nobody,
        kind: Records,
    },
    /// By its model's unique id, then its number.
    Version { name: "mlflow_model_version", scope: Tenant, owner: Nobody, kind: Records },
    /// The tenant's chain of changes to aliases.
    AliasAudit { name: "mlflow_alias_audit", scope: Tenant, owner: Nobody, kind: Logs },
}

/// Without the run that has its files, a model cannot be loaded.
fn run_of_a_model(key: &Key, bytes: &[u8]) -> Option<String> {
    Some(record::decode::<LoggedModel>(key, bytes).ok()?.files_in.to_string())
}

fn run_of_a_metric(key: &Key, bytes: &[u8]) -> Option<String> {
    record::decode::<Metric>(key, bytes).ok()?.run_id
}

impl Mlflow {
    pub(crate) fn table(&self, table: Table) -> Key {
        table.of(self.tracker.tenant())
    }

    /// The key of something whose name may be longer than a key.
    pub(crate) fn named(&self, table: Table, name: &str) -> Key {
        self.table(table).with(&Digest::of_bytes(name.as_bytes()))
    }
}
