use std::path::{Path, PathBuf};

use runtally::report::Table;
use runtally::report::text::count;
use runtally::track::{Bundle, ErrorKind, ImportedBundle, Inheritance, Trust};
use runtally::views::BundleView;

use super::expect::ExpectArgs;
use super::key;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, NewFile};
use crate::progress;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Write a sealed run with its artifacts to one file, and print its seal
    Export {
        run: String,
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        /// Sign it with the private key in this file
        #[arg(long, value_name = "KEY")]
        sign: Option<PathBuf>,
        /// Do not compress it, which is quicker for large weights
        #[arg(long)]
        plain: bool,
    },
    /// Recompute a bundle's seal and digests; no store is needed
    Verify(Checked),
    /// Verify a bundle, add its run to the store, and print the run's id
    Import {
        #[command(flatten)]
        bundle: Checked,
        /// Take another tenant's run too; it keeps its seal, and cannot be resumed or forked
        #[arg(long)]
        any_tenant: bool,
    },
    /// Verify a bundle, and print its DSSE envelope for other tools
    Envelope(Checked),
}

#[derive(Debug, clap::Args)]
pub(crate) struct Checked {
    file: PathBuf,
    #[command(flatten)]
    expect: ExpectArgs,
    /// The file with the public key that must have signed it
    #[arg(long, value_name = "PUBLIC_KEY")]
    key: Option<PathBuf>,
}

#[derive(serde::Serialize)]
struct Verified {
    ok: bool,
    signature_checked: bool,
    #[serde(flatten)]
    bundle: BundleView,
}

#[derive(serde::Serialize)]
struct Imported {
    new: bool,
    extended: bool,
    #[serde(flatten)]
    bundle: BundleView,
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Export { run, output, sign, plain } => {
                export(context, &run, &output, sign.as_deref(), plain).await
            }
            Self::Verify(args) => args.show(context).await,
            Self::Import { bundle, any_tenant } => bundle.import(context, any_tenant).await,
            Self::Envelope(args) => match args.verify().await?.envelope {
                Some(envelope) => context.out.line(envelope),
                None => Err(Failure::check_failed("the bundle is not signed")),
            },
        }
    }
}

async fn export(
    context: &Context,
    run: &str,
    output: &Path,
    sign: Option<&Path>,
    is_plain: bool,
) -> Result {
    let key = sign.map(|path| key::read_private(context, path)).transpose()?;
    if sign.is_some_and(|key| key.canonicalize().ok() == output.canonicalize().ok()) {
        return Err(Failure::input("the output is the signing key; name another file"));
    }
    let (run, mut new) = (context.run_to_read(run).await?, NewFile::create(context, output).await?);
    let status = progress::writing("exporting", &new.file).await;
    let bundle = if is_plain {
        progress::show(status, run.export(&mut new.file, key.as_ref())).await?
    } else {
        progress::show(status, run.export_compressed(&mut new.file, key.as_ref())).await?
    };
    new.finish().await?;
    note_collected(context, &bundle);
    context.out.result(&BundleView::from(&bundle), bundle.seal)
}

impl Checked {
    fn trust(&self) -> Result<Trust> {
        let key = self.key.as_deref().map(key::read_public).transpose()?;
        Ok(key
            .into_iter()
            .fold(self.expect.expected().into_iter().fold(Trust::new(), Trust::seal), Trust::key))
    }

    async fn verify(&self) -> Result<Bundle> {
        let (trust, file) = (self.trust()?, files::open(&self.file).await?);
        let status = progress::reading("verifying", &file).await;
        let verified = progress::show(status, Bundle::verify(file, &trust)).await;
        Ok(verified.map_err(|error| error.at(self.file.display()))?)
    }

    async fn show(self, context: &Context) -> Result {
        let bundle = self.verify().await?;
        let signature = match (&bundle.envelope, &self.key) {
            (None, _) => "none".into(),
            (Some(_), None) => "not checked; pass --key".into(),
            (Some(_), Some(key)) => format!("made with the private half of {}", key.display()),
        };
        let mut table = Table::fields();
        table.field("result", Some("ok"));
        table.field("run", Some(&bundle.run_id));
        table.field("name", bundle.name.as_ref());
        table.field("tenant", Some(&bundle.tenant));
        table.field("status", Some(bundle.status));
        table.field("metric events", Some(bundle.metric_events));
        table.field("artifacts", Some(bundle.artifacts.len()));
        table.field("seal", Some(bundle.seal));
        for seal in bundle.earlier_seals.iter().rev() {
            table.field("went on after", Some(seal));
        }
        let late = Some(bundle.amendments_after_seal).filter(|late| *late > 0);
        table.field("after the seal", late.map(|late| count(late, "amendment")));
        if let Some(Inheritance { origin, excerpts, whole_runs, .. }) = &bundle.inheritance {
            table.field("fork of", Some(format!("{} at step {}", origin.run_id, origin.step)));
            for segment in excerpts {
                table.field(
                    "also holds",
                    Some(format!(
                        "the manifest of {segment}, and its points up to the first after the fork"
                    )),
                );
            }
            for run in whole_runs {
                table.field("also holds", Some(format!("all of {run}, with its files")));
            }
        }
        table.field("signature", Some(signature));
        note_collected(context, &bundle);
        if !context.out.is_json() {
            return context.out.page(table);
        }
        let signature_checked = self.key.is_some();
        context.out.json(&Verified { ok: true, signature_checked, bundle: (&bundle).into() })
    }

    async fn import(self, context: &Context, is_for_any_tenant: bool) -> Result {
        // A pipe can be read only once. A file is checked first, so that a bad one creates no store.
        if self.file.is_file() {
            self.verify().await?;
        }
        let (trust, file) = (self.trust()?, files::open(&self.file).await?);
        let store = context.store_or_new().await?;
        let tracker = store.tracker();
        let status = progress::reading("importing", &file).await;
        let imported = if is_for_any_tenant {
            progress::show(status, tracker.import_any_bundle(file, &trust)).await
        } else {
            progress::show(status, tracker.import_bundle(file, &trust)).await
        };
        let ImportedBundle { bundle, is_new, is_extended, .. } =
            imported.map_err(|error| match error.kind() {
                ErrorKind::WrongTenant => Failure::from(error).with_advice(
                    "pass --any-tenant to take it all the same, or name it with --tenant",
                ),
                _ => error.into(),
            })?;
        store.mlflow().adopt_models(&bundle.run_id).await.map_err(runtally::Error::from)?;
        note_collected(context, &bundle);
        if is_extended {
            context.out.note("the store had an earlier state of this run, and now has this one");
        } else if !is_new {
            context.out.note("the store has this run already");
        }
        context.out.result(
            &Imported { new: is_new, extended: is_extended, bundle: (&bundle).into() },
            &bundle.run_id,
        )
    }
}

fn note_collected(context: &Context, bundle: &Bundle) {
    let collected = bundle.artifacts.iter().filter(|it| it.collected_at.is_some()).count();
    if collected > 0 {
        let collected = count(collected, "artifact");
        context
            .out
            .note(format!("the bundle lacks the content of {collected}, collected or deleted"));
    }
}
