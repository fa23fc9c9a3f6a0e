use schemars::schema_for;

use crate::directory::names;
use crate::manifest::Provenance;
use crate::plan::PlanEntry;
use crate::records::{Embedding, EmbeddingCalls, ParsedRecord, Trial};
use crate::{Aggregates, Assignment, ClusterState, Config, Manifest, TraceRecord};

/// Each JSON file of a run by its path, with a short name and the JSON Schema of the file or of
/// each of its lines.
///
/// ```
/// let schemas = runtally_sample::schemas();
/// let (path, _, schema) = schemas.iter().find(|(_, name, _)| *name == "manifest").unwrap();
/// assert_eq!(*path, "manifest.json");
/// assert!(schema["properties"]["run_id"].is_object());
/// ```
pub fn schemas() -> Vec<(&'static str, &'static str, serde_json::Value)> {
    let all = [
        (names::CONFIG, "config", schema_for!(Config)),
        (names::MANIFEST, "manifest", schema_for!(Manifest)),
        (names::PLAN, "trial-plan", schema_for!(PlanEntry)),
        (names::TRIALS, "trial", schema_for!(Trial)),
        (names::PARSED, "parsed-output", schema_for!(ParsedRecord)),
        (names::EMBEDDINGS, "embedding", schema_for!(Embedding)),
        (names::EMBEDDING_CALLS, "embedding-calls", schema_for!(EmbeddingCalls)),
        (names::PROVENANCE, "embeddings-provenance", schema_for!(Provenance)),
        (names::TRACE, "convergence-trace", schema_for!(TraceRecord)),
        (names::AGGREGATES, "aggregates", schema_for!(Aggregates)),
        (names::ASSIGNMENTS, "cluster-assignment", schema_for!(Assignment)),
        (names::CLUSTERS, "cluster-state", schema_for!(ClusterState)),
    ];
    all.into_iter().map(|(path, name, schema)| (path, name, schema.to_value())).collect()
}
