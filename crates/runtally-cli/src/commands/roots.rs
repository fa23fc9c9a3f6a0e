//! Pins and certificates, which keep runs whole.

use runtally::canon::Value;
use runtally::track::{ArtifactFilter, Certificate};

use crate::context::Context;
use crate::failure::Result;
use crate::table::{Table, row};
use crate::views;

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
                    let gone = views::count(gone, "artifact");
                    context.out.note(format!("collection has already taken {gone} of this run"));
                }
                (run, vec![release])
            }
            Self::Remove { run, release } => {
                let run = context.run(&run).await?;
                let releases = run.unpin(release.as_deref()).await?;
                (run, releases)
            }
            Self::List => {
                let pins = context.tracker().await?.pins().await?;
                let rows =
                    pins.iter().map(|it| row![it.run_id, it.release, views::short_time(it.at)]);
                let table = Table::new(["RUN", "RELEASE", "PINNED"]).with_rows(rows);
                return context.out.listing(&pins, &table);
            }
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
        let tracker = context.tracker().await?;
        let all = tracker.certificates().await?;
        match self {
            Self::List => {
                let table = Table::new(["CERTIFICATE", "STATUS", "RUNS"]);
                context.out.listing(&all, &table.with_rows(all.iter().map(describe)))
            }
            Self::Revoke { hash, reason } => {
                let found = views::by_hash(&all, |it| it.certificate_hash, &hash, "certificate")?;
                let revoked = tracker.revoke_certificate(found.certificate_hash, &reason).await?;
                context.out.result(&revoked, revoked.certificate_hash)
            }
        }
    }
}

fn describe(certificate: &Certificate) -> Vec<String> {
    let revoked = certificate.revocation.as_ref().map(|it| format!("revoked {}", it.at.date()));
    let runs: Vec<_> = certificate.runs.iter().map(runtally::track::RunId::as_str).collect();
    row![certificate.certificate_hash, revoked.as_deref().unwrap_or("active"), runs.join(", ")]
}
