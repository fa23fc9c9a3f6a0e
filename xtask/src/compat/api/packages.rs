//! The published packages, and their Cargo features.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Deserialize;

use crate::compat::listing::Listing;
use crate::shell;

#[derive(Deserialize)]
pub(super) struct Workspace {
    packages: Vec<Package>,
    target_directory: PathBuf,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    /// The only registries that it may go to, if it names any.
    publish: Option<Vec<String>>,
    features: BTreeMap<String, Vec<String>>,
    targets: Vec<Target>,
}

#[derive(Deserialize)]
struct Target {
    name: String,
    kind: Vec<String>,
}

impl Workspace {
    pub(super) fn read(manifest: &Path) -> Result<Self> {
        let mut metadata = shell::cargo("metadata --format-version 1 --no-deps --manifest-path");
        Ok(serde_json::from_str(&shell::output(metadata.arg(manifest))?)?)
    }

    fn published(&self) -> impl Iterator<Item = &Package> {
        self.packages.iter().filter(|package| !package.publish.as_ref().is_some_and(Vec::is_empty))
    }

    /// Where rustdoc describes each library.
    pub(super) fn json_files(&self) -> impl Iterator<Item = PathBuf> {
        let targets = self.published().flat_map(|package| &package.targets);
        let libraries = targets.filter(|target| target.kind.iter().any(|kind| kind == "lib"));
        libraries.map(|library| self.target_directory.join(format!("doc/{}.json", library.name)))
    }

    pub(super) fn add_features(&self, listing: &mut Listing) {
        for package in self.published() {
            let subject = format!("package {}", package.name);
            listing.add(&subject, "published");
            for feature in package.features.keys().filter(|name| self.is_promised(name)) {
                listing.add(&subject, format!("feature {feature}"));
                for other in package.enabled_by(feature) {
                    if self.is_promised(other) {
                        listing.add(&subject, format!("feature {feature} enables {other}"));
                    }
                }
            }
        }
    }

    /// Dependencies, their features, and features that start with `_` are a package's own affair.
    fn is_promised(&self, feature: &str) -> bool {
        match feature.split_once('/') {
            Some((owner, _)) => self.published().any(|package| package.name == owner),
            None => !feature.starts_with('_') && !feature.starts_with("dep:"),
        }
    }
}

impl Package {
    /// All that `feature` turns on, directly or not.
    fn enabled_by(&self, feature: &str) -> BTreeSet<&str> {
        let mut enabled = BTreeSet::new();
        let mut unseen = vec![feature];
        while let Some(next) = unseen.pop() {
            for other in self.features.get(next).into_iter().flatten() {
                if enabled.insert(other.as_str()) {
                    unseen.push(other);
                }
            }
        }
        enabled
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn listing(features: &Value) -> Listing {
        let package = json!({"name": "a", "features": features, "targets": []});
        let metadata = json!({"packages": [package], "target_directory": ""});
        let mut listing = Listing::default();
        Workspace::deserialize(metadata).unwrap().add_features(&mut listing);
        listing
    }

    #[test]
    fn a_feature_must_stay_and_enable_what_it_did() {
        let released = listing(&json!({"s3": ["blobs", "dep:x", "x/aws"], "blobs": []}));
        let indirect = listing(&json!({"s3": ["_https"], "_https": ["blobs"], "blobs": []}));
        assert_eq!(released.broken_by(&indirect), [""; 0]);
        assert_eq!(
            released.broken_by(&listing(&json!({"s3": []}))),
            ["`package a` lost `feature blobs`", "`package a` lost `feature s3 enables blobs`"]
        );
    }
}
