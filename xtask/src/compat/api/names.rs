//! The public paths of items, which say nothing of the private modules that define them.

use std::collections::HashMap;

use rustdoc_types::{Crate, Id, Item, ItemEnum, ItemKind};

use crate::compat::listing::Listing;

/// Starts the one fact about a path that is a second name for an item.
pub(super) const ALIAS: &str = "is: ";

const STANDARD_CRATES: [&str; 3] = ["std", "core", "alloc"];

/// Modules of the standard library whose items need no prefix to be recognised.
const FAMILIAR_MODULES: [&str; 10] =
    ["boxed", "clone", "cmp", "convert", "default", "marker", "option", "result", "string", "vec"];

/// An item, in the crate of ours that defines it.
#[derive(Clone, Copy)]
pub(super) struct Definition<'a> {
    pub(super) krate: &'a Crate,
    pub(super) item: &'a Item,
}

impl<'a> Definition<'a> {
    fn crate_name(self) -> &'a str {
        self.krate.index[&self.krate.root].name.as_deref().unwrap_or_default()
    }

    fn key(self) -> (&'a str, Id) {
        (self.crate_name(), self.item.id)
    }

    pub(super) fn own_name(self) -> &'a str {
        self.item.name.as_deref().unwrap_or_default()
    }

    /// Those of `ids` that are public, such as a struct's fields.
    pub(super) fn members(self, ids: impl IntoIterator<Item = &'a Id>) -> Vec<Self> {
        let items = ids.into_iter().filter_map(|id| self.krate.index.get(id));
        items.map(|item| Self { item, ..self }).collect()
    }
}

/// A public path, and what it leads to as the crate that exports it knows that.
pub(super) struct Export<'a> {
    pub(super) path: String,
    pub(super) krate: &'a Crate,
    pub(super) id: Id,
}

pub(super) struct Names<'a> {
    pub(super) crates: &'a [Crate],
    pub(super) exports: Vec<Export<'a>>,
    /// Crates refer to one another's items by where those are defined.
    by_place: HashMap<(&'a [String], ItemKind), Definition<'a>>,
    /// The one path by which each item goes.
    chosen: HashMap<(&'a str, Id), String>,
}

impl<'a> Names<'a> {
    pub(super) fn new(crates: &'a [Crate], released: &Listing) -> Self {
        let mut names =
            Self { crates, exports: Vec::new(), by_place: places(crates), chosen: HashMap::new() };
        for krate in crates {
            let root = Definition { krate, item: &krate.index[&krate.root] };
            names.exports.push(Export { path: root.crate_name().into(), krate, id: krate.root });
            names.export_members(root, root.crate_name(), &[]);
        }
        names.choose(released);
        names
    }

    /// `outer` are the modules that led here, since re-exports can go round in a circle.
    fn export_members(&mut self, module: Definition<'a>, prefix: &str, outer: &[(&'a str, Id)]) {
        let ItemEnum::Module(contents) = &module.item.inner else { return };
        if outer.contains(&module.key()) {
            return;
        }
        let outer = [outer, &[module.key()]].concat();
        for member in module.members(&contents.items) {
            let (name, id) = match &member.item.inner {
                ItemEnum::Use(import) if import.is_glob => (None, import.id),
                ItemEnum::Use(import) => (Some(import.name.as_str()), import.id),
                ItemEnum::Module(inner) if inner.is_stripped => continue,
                _ => (Some(member.own_name()), Some(member.item.id)),
            };
            let Some(id) = id else { continue };
            let target = self.resolve(module.krate, id);
            if let Some(name) = name {
                let path = format!("{prefix}::{name}");
                // A whole crate's members are listed under its own name.
                if let Some(target) = target.filter(|it| it.item.id != it.krate.root) {
                    self.export_members(target, &path, &outer);
                }
                self.exports.push(Export { path, krate: module.krate, id });
            } else if let Some(target) = target {
                self.export_members(target, prefix, &outer);
            }
        }
    }

    /// Prefers the released path, so that a further re-export renames nothing.
    fn choose(&mut self, released: &Listing) {
        let mut candidates = Vec::new();
        for Export { path, krate, id } in &self.exports {
            let Some(definition) = self.resolve(krate, *id) else { continue };
            let is_new = released.facts(path).all(|fact| fact.starts_with(ALIAS));
            let is_elsewhere = path.split("::").next() != Some(definition.crate_name());
            candidates.push(((is_new, is_elsewhere, path.len(), path), definition.key()));
        }
        candidates.sort();
        for ((.., path), key) in candidates {
            self.chosen.entry(key).or_insert_with(|| path.clone());
        }
    }

    /// What `id` means in `krate`, if one of our crates defines it.
    pub(super) fn resolve(&self, krate: &'a Crate, id: Id) -> Option<Definition<'a>> {
        if let Some(item) = krate.index.get(&id).filter(|item| item.crate_id == 0) {
            return Some(Definition { krate, item });
        }
        let summary = krate.paths.get(&id)?;
        self.by_place.get(&(&summary.path[..], summary.kind)).copied()
    }

    /// The name by which listings call what `id` means in `krate`.
    pub(super) fn of(&self, krate: &'a Crate, id: Id) -> String {
        let ours = self.resolve(krate, id).and_then(|it| self.chosen.get(&it.key()));
        match (ours, krate.paths.get(&id)) {
            (Some(path), _) => path.clone(),
            (None, Some(summary)) => shorten(&summary.path),
            (None, None) => "_".into(),
        }
    }
}

fn places(crates: &[Crate]) -> HashMap<(&[String], ItemKind), Definition<'_>> {
    let mut places = HashMap::new();
    for krate in crates {
        for (id, summary) in krate.paths.iter().filter(|(_, summary)| summary.crate_id == 0) {
            if let Some(item) = krate.index.get(id) {
                places.insert((&summary.path[..], summary.kind), Definition { krate, item });
            }
        }
    }
    places
}

/// Leaves out the inner modules of another crate's item, which that crate may rearrange.
fn shorten(path: &[String]) -> String {
    match path {
        [krate, module, .., name] if STANDARD_CRATES.contains(&krate.as_str()) => {
            if FAMILIAR_MODULES.contains(&module.as_str()) {
                name.clone()
            } else {
                format!("{module}::{name}")
            }
        }
        [krate, .., name] => format!("{krate}::{name}"),
        _ => path.concat(),
    }
}
