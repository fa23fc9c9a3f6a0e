//! Pins and certificates, which keep runs whole.

use runtally::canon::Value;
use runtally::report::text::count;
use runtally::track::ArtifactFilter;

use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum PinCommand {
    /// Keep all of a run's artifacts, whatever their classes and tombstones
    Add {
        run: String,
        /// The release that needs the run
        #[arg(long, value_name = "NAME", default_value = "default")]
        release: String,
    },
    /// Remove a run's pins
    Remove {
        run: String,
        /// Only this release's
        #[arg(long, value_name = "NAME")]
        release: Option<String>,
    },
    /// List the pins
    List,
}

impl PinCommand {
    pub(super) async fn run(self, context: &Context) -> Result {
        let (run, releases) = match self {
            Self::Add { run, release } => {
                let run = context.run(&run).await?;
                run.pin(&release).await?;
                let artifacts = run.artifacts(&ArtifactFilter::all()).await?;
                let gone = artifacts.iter().filter(|it| it.collected_at.is_some()).count();
                if gone > 0 {
                    let gone = count(gone, "artifact");
                    context.out.note(format!("collection has already taken {gone} of this run"));
                }
                (run, vec![release])
            }
            Self::Remove { run, release } => {
                let run = context.run(&run).await?;
                let releases = run.unpin(release.as_deref()).await?;
                (run, releases)
            }
            Self::List => return context.out.show(&context.tracker().await?.pins().await?),
        };
        let json =
            [("run_id", run.id().as_str().into()), ("releases", releases.into_iter().collect())];
        context.out.result(&Value::from(json), run.id())
    }
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum CertificateCommand {
    /// List the certificates that runs named at their end
    List,
    /// Stop a certificate from keeping its runs whole
    Revoke {
        /// Its hash, or the start of it
        hash: String,
        /// Why, for the audit chain
        #[arg(long, default_value = "")]
        reason: String,
    },
}

impl CertificateCommand {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = context.store().await?;
        match self {
            Self::List => context.out.show(&store.tracker().certificates().await?),
            Self::Revoke { hash, reason } => {
                let hash = store.find_certificate(&hash).await?.certificate_hash;
                context.out.result(&store.tracker().revoke_certificate(hash, &reason).await?, hash)
            }
        }
    }
}
