//! What a stranger gets: each layer alone, and the program as it is installed.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::shell::{self, cargo};

const HEAVY: [&str; 4] = ["sqlx", "reqwest", "object_store", "clap"];

/// Each library, with crates that must not come with it.
const LAYERS: [(&str, &[&str]); 24] = [
    ("redact", &["tokio"]),
    ("canon", &["tokio"]),
    ("text", &["tokio"]),
    ("phases", &["tokio"]),
    ("store", &HEAVY),
    ("ledger", &HEAVY),
    ("catalog", &HEAVY),
    ("access", &HEAVY),
    ("gateway", &["sqlx", "axum"]),
    ("track", &["sqlx", "reqwest", "ed25519-dalek", "schemars"]),
    ("query", &["tokio", "rayon", "runtally-store"]),
    ("report", &["sqlx", "reqwest", "arrow-array", "terminal_size"]),
    ("import", &["reqwest", "parquet", "calamine", "zstd"]),
    ("exec", &["reqwest", "terminal_size"]),
    ("record", &["reqwest", "terminal_size"]),
    ("sqlite", &["reqwest", "object_store"]),
    ("postgres", &["reqwest", "object_store"]),
    ("llm", &["sqlx", "object_store"]),
    ("sample", &["sqlx", "object_store"]),
    ("predict", &["sqlx"]),
    ("client", &["sqlx", "axum", "schemars"]),
    ("mlflow", &["sqlx", "reqwest", "axum"]),
    ("server", &["sqlx", "clap"]),
    ("kit", &["sqlx", "reqwest"]),
];

/// Compiles each layer, and each feature of the facade, as the one dependency of a project outside
/// the workspace, where no other member's features can help it.
pub(crate) fn layers() -> Result<()> {
    let project = tempfile::tempdir()?;
    for (layer, forbidden) in LAYERS {
        let packages = compile_alone(project.path(), &format!("runtally-{layer}"), None)?;
        let found: Vec<_> =
            forbidden.iter().filter(|name| packages.iter().any(|it| it == *name)).collect();
        ensure!(found.is_empty(), "runtally-{layer} brings {found:?} with it");
    }
    let manifest = std::fs::read_to_string(shell::root().join("crates/runtally/Cargo.toml"))?;
    let manifest: toml::Table = toml::from_str(&manifest)?;
    let features = manifest["features"].as_table().into_iter().flat_map(toml::Table::keys);
    for feature in [None].into_iter().chain(features.map(|feature| Some(feature.as_str()))) {
        compile_alone(project.path(), "runtally", feature)?;
    }
    Ok(())
}

/// The names of the packages that came with it.
fn compile_alone(project: &Path, package: &str, feature: Option<&str>) -> Result<Vec<String>> {
    println!("{package} {}", feature.unwrap_or_default());
    let path = toml_text(&shell::root().join("crates").join(package));
    let manifest = format!(
        "[package]\nname = 'stranger'\nedition = '2024'\n[lib]\npath = 'lib.rs'\n\
         [dependencies]\n{package} = {{ path = {path}, default-features = false, features = {:?} }}\n\
         [profile.dev]\ndebug = false\n[workspace]\n",
        feature.as_slice(),
    );
    std::fs::write(project.join("Cargo.toml"), manifest)?;
    std::fs::write(project.join("lib.rs"), format!("pub use {};", package.replace('-', "_")))?;
    std::fs::copy(shell::root().join("Cargo.lock"), project.join("Cargo.lock"))?;
    let in_project = |arguments| {
        let mut command = cargo(arguments);
        command.arg("--manifest-path").arg(project.join("Cargo.toml"));
        shell::output(
            command
                .env("CARGO_TARGET_DIR", shell::target().join("alone"))
                .env("RUSTFLAGS", "-D warnings"),
        )
    };
    in_project("check --quiet")?;
    let tree = in_project("tree --edges normal --prefix none")?;
    Ok(tree.lines().filter_map(|line| line.split(' ').next()).map(String::from).collect())
}

/// Packages the workspace, then installs the program from those packages and from the last commit,
/// and tries each in an empty folder.
pub(crate) fn install() -> Result<()> {
    shell::run(&mut cargo("package --workspace --locked"))?;
    let (scratch, version) = (tempfile::tempdir()?, env!("CARGO_PKG_VERSION"));
    let unpacked = |name: &str| scratch.path().join(format!("{name}-{version}"));
    let libraries =
        LAYERS.iter().map(|(layer, _)| format!("runtally-{layer}")).chain(["runtally".into()]);
    let mut from_packages = cargo("install --path");
    from_packages.arg(unpacked("runtally-cli"));
    for name in libraries.chain(["runtally-cli".into()]) {
        let archive = shell::target().join(format!("package/{name}-{version}.crate"));
        shell::run(shell::program("tar").arg("-xzf").arg(archive).arg("-C").arg(scratch.path()))?;
        if name != "runtally-cli" {
            let patch = format!("patch.crates-io.{name}.path={}", toml_text(&unpacked(&name)));
            from_packages.args(["--config", &patch]);
        }
    }
    let mut from_git = cargo("install --locked runtally-cli --git");
    from_git.arg(format!("file://{}", shell::root().display()));

    for mut install in [from_packages, from_git] {
        let (root, empty) = (tempfile::tempdir()?, tempfile::tempdir()?);
        shell::run(
            install.arg("--root").arg(root.path()).arg("--target-dir").arg(shell::target()),
        )?;
        for command in ["demo", "sample quickstart", "verify"] {
            let mut program = shell::program(root.path().join("bin/runtally"));
            shell::run(program.args(command.split(' ')).current_dir(empty.path()).env_clear())?;
        }
    }
    Ok(())
}

/// JSON's strings are TOML's too.
fn toml_text(path: &Path) -> serde_json::Value {
    path.to_string_lossy().into()
}
