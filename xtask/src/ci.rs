use anyhow::Result;
use clap::ValueEnum;

use crate::shell::{self, cargo};
use crate::{codegen, conformance, golden, lint, model, node, peers, release, tidy, wheel};

/// The checks, the quickest first.
#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Step {
    Format,
    Tidy,
    /// Ruff and mypy
    Python,
    /// The linter and the type checker of JavaScript
    Scripts,
    Vectors,
    Codegen,
    Conformance,
    Deny,
    Clippy,
    Docs,
    Test,
    /// The tests that need PostgreSQL, S3 or a browser, and that `cargo test` shows as ignored
    Services,
    /// Blobs on Azure's emulator
    Azure,
    /// The server beside MLflow's, through MLflow's client
    Mlflow,
    /// An agent framework, through the gateway
    Agents,
    /// The dashboard, in Chromium
    Dashboard,
    /// The gateway, sampling and predicting, against a tiny real model
    Model,
    /// The Python package, built and installed
    Wheel,
    /// Each library and each feature, alone
    Layers,
}

pub(crate) async fn run(only: &[Step], skip: &[Step]) -> Result<()> {
    let steps = if only.is_empty() { Step::value_variants() } else { only };
    for step in steps.iter().filter(|step| !skip.contains(step)) {
        println!("== {step:?}");
        match step {
            Step::Format => shell::run(&mut cargo("fmt --all --check -- tests/fuzz/parsers.rs")),
            Step::Tidy => tidy::check(),
            Step::Python => lint::python(),
            Step::Scripts => lint::scripts(),
            Step::Codegen => codegen::schemas(true),
            Step::Vectors => golden::regenerate(true).await,
            Step::Conformance => conformance::run(&shell::root().join("vectors"), None, None).await,
            Step::Deny => shell::run(&mut cargo("deny --all-features check bans licenses sources")),
            Step::Clippy => shell::run(&mut cargo(
                "clippy --locked --workspace --all-targets --all-features -- -D warnings",
            )),
            Step::Docs => shell::run(
                cargo("doc --locked --workspace --no-deps --all-features")
                    .env("RUSTDOCFLAGS", "-D warnings"),
            ),
            Step::Test => shell::run(&mut cargo("test --locked --workspace")),
            Step::Azure => node::test_azure(),
            Step::Mlflow => peers::mlflow_parity(None),
            Step::Agents => peers::agents(None),
            Step::Dashboard => node::test_dashboard(),
            Step::Model => model::test(),
            Step::Wheel => wheel::test(),
            Step::Layers => release::layers(),
            Step::Services => with_services().await,
        }?;
    }
    Ok(())
}

async fn with_services() -> Result<()> {
    let services = crate::services::Services::start()?;
    // One at a time, because one of them restarts the database.
    let mut tests = cargo("test --locked --workspace --tests -- --ignored --test-threads 1");
    shell::run(services.expose(&mut tests))?;
    conformance::run(&shell::root().join("vectors"), Some(&services.postgres_url()), None).await
}
