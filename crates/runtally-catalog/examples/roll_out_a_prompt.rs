//! Gives a new prompt to a tenth of the users, renders each one's, and rolls it back.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use std::error::Error;

use runtally_canon::Value;
use runtally_catalog::{Action, Artifact, Catalog, Change, Signature, SignatureId, Task};
use runtally_store::{Db, MemoryStore, Tenant};
use serde_json::json;

async fn prompt_for(
    catalog: &Catalog,
    id: &SignatureId,
    run: u32,
) -> Result<String, Box<dyn Error>> {
    let live = catalog.select(id, &[("run_id", run.to_string().into())].into()).await?;
    let (task, input) = (Task::new(&live.signature)?, Value::from([("text", "late".into())]));
    task.check_input(&input)?;
    let instructions = live.artifact.map(|artifact| artifact.instructions).unwrap_or_default();
    Ok(format!("{instructions} {}", task.render(&input)?))
}

async fn polite_prompts(catalog: &Catalog, id: &SignatureId) -> Result<u32, Box<dyn Error>> {
    let mut count = 0;
    for run in 0..1000 {
        count += u32::from(prompt_for(catalog, id, run).await? == "Be polite. Sort this: late");
    }
    Ok(count)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let catalog = Catalog::new(Db::open(MemoryStore::new()).await?, Tenant::default());
    let input = Value::of(&json!({"type": "object", "required": ["text"]}))?;
    let signature =
        Signature::new("shop", "Triage", 1, input, true.into(), "Sort this: {{ text }}");
    let id = catalog.add_signature(&signature).await?;

    let version = async |instructions| {
        let artifact =
            Artifact::new(&signature)?.with_instructions(instructions).with_content_id()?;
        catalog.add_artifact(&artifact).await.map(|()| artifact.compiled_id)
    };
    catalog.change(&id, Change::new(Action::Promote(version("Be brief.").await?), "ci")).await?;
    catalog
        .change(&id, Change::new(Action::Canary(version("Be polite.").await?, 10), "ci"))
        .await?;
    let polite = polite_prompts(&catalog, &id).await?;
    println!("{polite} of 1000 runs get the new prompt");
    assert!((60..140).contains(&polite));

    catalog.change(&id, Change::new(Action::Rollback(None), "ci")).await?;
    assert_eq!(polite_prompts(&catalog, &id).await?, 0);
    Ok(())
}
