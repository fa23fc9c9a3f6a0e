//! The facts about each item that a program can come to depend on.

use rustdoc_types::{
    Attribute, Enum, Generics, Id, Impl, ItemEnum, Struct, StructKind, Trait, Type, VariantKind,
};

use super::names::{ALIAS, Definition, Export, Names};
use super::signature::Scope;
use crate::compat::listing::Listing;

/// The subject of impls such as `From<Ours> for String`.
const OTHER_TYPES: &str = "other types";

/// The compiler implements these, and no program on a stable toolchain can name them.
const UNSTABLE_TRAITS: [&str; 4] = ["Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"];

pub(super) fn list<'a>(names: &'a Names<'a>) -> Listing {
    let mut lister = Lister { names, listing: Listing::default() };
    for export in &names.exports {
        lister.export(export);
    }
    for krate in names.crates {
        for item in krate.index.values().filter(|item| item.crate_id == 0) {
            if let ItemEnum::Impl(block) = &item.inner {
                lister.impl_block(Definition { krate, item }, block);
            }
        }
    }
    lister.listing
}

struct Lister<'a> {
    names: &'a Names<'a>,
    listing: Listing,
}

/// The fields of a struct or a variant.
struct Fields<'a> {
    public: Vec<Definition<'a>>,
    are_all_public: bool,
    /// How a literal or a pattern writes them.
    brackets: (&'static str, &'static str),
}

impl<'a> Fields<'a> {
    fn unit() -> Self {
        Self { public: Vec::new(), are_all_public: true, brackets: ("unit", "") }
    }

    fn tuple(owner: Definition<'a>, ids: &'a [Option<Id>]) -> Self {
        let are_all_public = ids.iter().all(Option::is_some);
        Self { public: owner.members(ids.iter().flatten()), are_all_public, brackets: ("(", ")") }
    }

    fn named(owner: Definition<'a>, ids: &'a [Id], has_private: bool) -> Self {
        Self { public: owner.members(ids), are_all_public: !has_private, brackets: ("{", "}") }
    }
}

impl<'a> Lister<'a> {
    fn export(&mut self, Export { path, krate, id }: &Export<'a>) {
        let name = self.names.of(krate, *id);
        match self.names.resolve(krate, *id) {
            Some(definition) if name == *path => self.item(path, definition),
            _ => self.listing.add(path, format!("{ALIAS}{name}")),
        }
    }

    fn item(&mut self, path: &str, it: Definition<'a>) {
        let scope = Scope::new(self.names, it.krate);
        match &it.item.inner {
            ItemEnum::Struct(definition) => self.struct_(path, it, definition),
            ItemEnum::Enum(definition) => self.enum_(path, it, definition),
            ItemEnum::Trait(definition) => self.trait_(path, it, definition),
            ItemEnum::TypeAlias(alias) => {
                let scope = self.declare(path, "type", it, &alias.generics);
                self.listing.add(path, format!("stands for: {}", scope.type_(&alias.type_)));
            }
            ItemEnum::Function(_) | ItemEnum::Constant { .. } | ItemEnum::Static(_) => {
                self.member(path, it.own_name(), it, &scope);
            }
            other => {
                self.listing.add(path, format!("kind: {:?}", other.item_kind()).to_lowercase());
            }
        }
    }

    /// Notes what kind of item it is, and returns the scope inside it.
    fn declare(
        &mut self,
        path: &str,
        keyword: &str,
        it: Definition<'a>,
        generics: &'a Generics,
    ) -> Scope<'a> {
        let scope = Scope::new(self.names, it.krate).with_generics(generics);
        let parameters = scope.parameter_list(generics);
        self.listing.add(path, format!("kind: {keyword}{parameters}{}", scope.where_clause()));
        scope
    }

    fn struct_(&mut self, path: &str, it: Definition<'a>, definition: &'a Struct) {
        let scope = self.declare(path, "struct", it, &definition.generics);
        let fields = match &definition.kind {
            StructKind::Unit => Fields::unit(),
            StructKind::Tuple(ids) => Fields::tuple(it, ids),
            StructKind::Plain { fields, has_stripped_fields } => {
                Fields::named(it, fields, *has_stripped_fields)
            }
        };
        self.fields(path, it, &fields, &scope);
    }

    fn enum_(&mut self, path: &str, it: Definition<'a>, definition: &'a Enum) {
        let scope = self.declare(path, "enum", it, &definition.generics);
        let variants = it.members(&definition.variants);
        if is_exhaustive(it) {
            self.listing.add(path, format!("exhaustive: {}", sorted_names(&variants)));
        }
        for member in variants {
            let ItemEnum::Variant(variant) = &member.item.inner else { continue };
            let fields = match &variant.kind {
                VariantKind::Plain => Fields::unit(),
                VariantKind::Tuple(ids) => Fields::tuple(member, ids),
                VariantKind::Struct { fields, has_stripped_fields } => {
                    Fields::named(member, fields, *has_stripped_fields)
                }
            };
            let path = format!("{path}::{}", member.own_name());
            self.listing.add(&path, "kind: variant");
            self.fields(&path, member, &fields, &scope);
        }
    }

    fn fields(
        &mut self,
        path: &str,
        owner: Definition<'a>,
        fields: &Fields<'a>,
        scope: &Scope<'a>,
    ) {
        for field in &fields.public {
            self.member(path, field.own_name(), *field, scope);
        }
        if fields.are_all_public && is_exhaustive(owner) {
            let (open, close) = fields.brackets;
            self.listing
                .add(path, format!("exhaustive: {open}{}{close}", sorted_names(&fields.public)));
        }
    }

    fn trait_(&mut self, path: &str, it: Definition<'a>, definition: &'a Trait) {
        let keyword = if definition.is_unsafe { "unsafe trait" } else { "trait" };
        let scope = self.declare(path, keyword, it, &definition.generics);
        self.listing.add(path, format!("supertraits: [{}]", scope.bounds(&definition.bounds)));
        if definition.is_dyn_compatible {
            self.listing.add(path, "dyn-compatible");
        }
        for member in it.members(&definition.items) {
            self.member(path, member.own_name(), member, &scope);
            let is_required = match &member.item.inner {
                ItemEnum::Function(function) => !function.has_body,
                ItemEnum::AssocConst { value, .. } => value.is_none(),
                ItemEnum::AssocType { type_, .. } => type_.is_none(),
                _ => false,
            };
            if is_required {
                self.listing.demand(path, member.own_name());
            }
        }
    }

    fn impl_block(&mut self, it: Definition<'a>, block: &'a Impl) {
        if block.is_negative || block.blanket_impl.is_some() {
            return;
        }
        let scope = Scope::new(self.names, it.krate).with_generics(&block.generics);
        let own_type = scope.type_(&block.for_);
        let subject = match &block.for_ {
            Type::ResolvedPath(path) if self.names.resolve(it.krate, path.id).is_some() => {
                own_type.split('<').next().unwrap_or_default()
            }
            _ => OTHER_TYPES,
        };
        let target = if own_type == subject { String::new() } else { format!(" for {own_type}") };
        let scope = scope.with_self(&block.for_);
        let members = it.members(&block.items);

        let Some(implemented) = block.trait_.as_ref().map(|path| scope.path(path)) else {
            for member in members {
                self.member(subject, &format!("{}{target}", member.own_name()), member, &scope);
            }
            return;
        };
        if UNSTABLE_TRAITS.contains(&implemented.as_str()) {
            return;
        }
        self.listing.add(subject, format!("impl {implemented}{target}{}", scope.where_clause()));
        for member in members {
            if matches!(member.item.inner, ItemEnum::AssocType { .. }) {
                let label = format!("{} of {implemented}{target}", member.own_name());
                self.member(subject, &label, member, &scope);
            }
        }
    }

    /// Notes the type of a field, a function, a constant or an associated type.
    fn member(&mut self, subject: &str, label: &str, it: Definition<'a>, scope: &Scope<'a>) {
        let fact = match &it.item.inner {
            ItemEnum::StructField(type_) => format!("field {label}: {}", scope.type_(type_)),
            ItemEnum::Function(function) => {
                // A fact of its own, since a function may become `const`.
                if function.header.is_const {
                    self.listing.add(subject, format!("{label} is const"));
                }
                format!("{label}: {}", scope.function(function))
            }
            ItemEnum::Constant { type_, .. } | ItemEnum::AssocConst { type_, .. } => {
                format!("const {label}: {}", scope.type_(type_))
            }
            ItemEnum::Static(value) => format!("static {label}: {}", scope.type_(&value.type_)),
            ItemEnum::AssocType { type_: Some(type_), .. } => {
                format!("type {label}: {}", scope.type_(type_))
            }
            ItemEnum::AssocType { bounds, .. } => {
                format!("type {label}: [{}]", scope.bounds(bounds))
            }
            _ => label.into(),
        };
        self.listing.add(subject, fact);
    }
}

fn is_exhaustive(it: Definition<'_>) -> bool {
    !it.item.attrs.contains(&Attribute::NonExhaustive)
}

fn sorted_names(members: &[Definition<'_>]) -> String {
    let mut names: Vec<_> = members.iter().map(|member| member.own_name()).collect();
    names.sort_unstable();
    names.join(", ")
}
