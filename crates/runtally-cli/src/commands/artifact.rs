use std::path::{Path, PathBuf};

use runtally::canon::{Digest, Value};
use runtally::track::{ArtifactFilter, ArtifactProof, ErrorKind, LeafKind, NewArtifact, Run};
use runtally::views::ArtifactView;

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, NewFile};
use crate::progress;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Store a file in an active run, and print the artifact's id
    Put {
        run: String,
        file: PathBuf,
        /// The artifact's name, if not the file's
        #[arg(long)]
        name: Option<String>,
        /// Its retention class
        #[arg(long, value_parser = ["golden", "certified_release", "experimental", "ephemeral"])]
        class: Option<String>,
        /// Refuse a file with any other SHA-256
        #[arg(long, value_name = "HASH")]
        expect: Option<Digest>,
    },
    /// Fetch an artifact, and check its digest
    Get {
        run: String,
        #[arg(value_name = "ID_OR_NAME")]
        artifact: String,
        /// Where to write it; - is standard output
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// List a run's artifacts
    List {
        run: String,
        /// Only those of this retention class
        #[arg(long)]
        class: Option<String>,
        /// Also those that a resumed run has stored again under the same name
        #[arg(long)]
        all: bool,
    },
    /// Mark an artifact as deleted, and print the tombstone's id
    Tombstone {
        run: String,
        #[arg(value_name = "ID_OR_NAME")]
        artifact: String,
        /// Why it is no longer wanted
        #[arg(long)]
        reason: String,
    },
    /// Print a proof, as JSON, that the run's seal covers an artifact
    Prove {
        run: String,
        #[arg(value_name = "ID_OR_NAME")]
        artifact: String,
    },
    /// Check such a proof, and print the SHA-256 that it vouches for; no store is needed
    CheckProof {
        proof: PathBuf,
        /// The seal that it must lead to
        #[arg(long, value_name = "HASH")]
        expect: Digest,
        /// The file that it must be about
        #[arg(long)]
        file: Option<PathBuf>,
    },
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Put { run, file, name, class, expect } => {
                let own_name =
                    || file.file_name().unwrap_or(file.as_os_str()).to_string_lossy().into();
                let new = NewArtifact::named(name.unwrap_or_else(own_name));
                let new =
                    class.into_iter().fold(new, |new, class| new.with("artifact_class", class));
                let new = expect.into_iter().fold(new, NewArtifact::expecting);
                let run = context.run(&run).await?;
                let content = files::open(&file).await?;
                let status =
                    progress::reading(&format!("storing {}", file.display()), &content).await;
                let artifact = progress::show(status, run.put_artifact(new, content)).await?;
                context.out.result(&ArtifactView::from(&artifact), artifact.id)
            }
            Self::Get { run, artifact, output } => {
                get(context, &context.run_to_read(&run).await?, &artifact, &output).await
            }
            Self::List { run, class, all } => {
                let filter = class.into_iter().fold(ArtifactFilter::all(), ArtifactFilter::class);
                let filter = if all { filter.with_superseded() } else { filter };
                context
                    .out
                    .show(&ArtifactView::all(&context.run_to_read(&run).await?, &filter).await?)
            }
            Self::Tombstone { run, artifact, reason } => {
                let run = context.run(&run).await?;
                let artifact = run.find_artifact(&artifact).await?.id;
                let id = run.tombstone(artifact, &reason).await?;
                let json =
                    [("tombstone_id", id.into()), ("artifact_id", artifact.to_string().into())];
                context.out.result(&Value::from(json), id)
            }
            Self::Prove { run, artifact } => {
                let run = context.run_to_read(&run).await?;
                context.out.json(&run.prove(run.find_artifact(&artifact).await?.id).await?)
            }
            Self::CheckProof { proof, expect, file } => {
                check_proof(context, &proof, expect, file.as_deref()).await
            }
        }
    }
}

async fn check_proof(context: &Context, path: &Path, seal: Digest, file: Option<&Path>) -> Result {
    let proof: ArtifactProof = serde_json::from_str(&files::read_text(path)?)
        .map_err(|error| files::unreadable(path, error))?;
    if let Some(file) = file {
        let content = files::open(file).await?;
        let status = progress::reading("hashing", &content).await;
        match progress::show(status, proof.check_content(seal, content)).await {
            Err(error) if error.kind() == ErrorKind::EvidenceRejected => {
                return Err(Failure::check_failed(format!(
                    "the proof does not vouch for {}: {error}",
                    file.display()
                )));
            }
            checked => checked?,
        }
    } else if proof.kind() == LeafKind::Raw {
        proof.check(seal).map_err(|error| Failure::from(error).with_advice("pass --file"))?;
    } else {
        proof.check(seal)?;
    }
    if proof.is_tombstoned() {
        context.out.note("the artifact had a tombstone when the run was sealed");
    }
    context.out.result(&proof, proof.digest())
}

async fn get(context: &Context, run: &Run, artifact: &str, output: &Path) -> Result {
    let id = run.find_artifact(artifact).await?.id;
    if output == "-" {
        return Ok(run.get_artifact(id, tokio::io::stdout()).await.map(drop)?);
    }
    let mut new = NewFile::create(context, output).await?;
    let status = progress::writing("fetching", &new.file).await;
    let artifact = progress::show(status, run.get_artifact(id, &mut new.file)).await?;
    new.finish().await?;
    context.out.only_json(&ArtifactView::from(&artifact))
}
