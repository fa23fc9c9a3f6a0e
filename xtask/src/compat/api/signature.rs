//! Types and signatures as text that is the same however the source spells them.
//!
//! Parameters have no names, generic ones are numbered, our type aliases are expanded, and all
//! bounds are sorted into one `where` clause.

use std::collections::{BTreeSet, HashMap};

use rustdoc_types::{
    AssocItemConstraint, AssocItemConstraintKind, Crate, DynTrait, Function, FunctionHeader,
    FunctionSignature, GenericArg, GenericArgs, GenericBound, GenericParamDef, GenericParamDefKind,
    Generics, ItemEnum, Path, PreciseCapturingArg, Term, TraitBoundModifier, Type, TypeAlias,
    WherePredicate,
};

use super::names::Names;

const ELIDED: &str = "'_";

/// A place in the source, with the generic parameters that are in force there.
#[derive(Clone)]
pub(super) struct Scope<'a> {
    names: &'a Names<'a>,
    krate: &'a Crate,
    /// What is written for each parameter.
    parameters: HashMap<&'a str, String>,
    predicates: BTreeSet<String>,
    /// The type that is written as `Self`.
    own_type: Option<String>,
}

impl<'a> Scope<'a> {
    pub(super) fn new(names: &'a Names<'a>, krate: &'a Crate) -> Self {
        let (parameters, predicates) = Default::default();
        Self { names, krate, parameters, predicates, own_type: None }
    }

    /// The scope inside an item that declares `generics`.
    pub(super) fn with_generics(&self, generics: &'a Generics) -> Self {
        let mut inner = self.clone();
        for parameter in declared(generics) {
            let is_lifetime = parameter.name.starts_with('\'');
            let earlier = inner.parameters.keys().filter(|it| it.starts_with('\'') == is_lifetime);
            let name = format!("{}{}", if is_lifetime { "'l" } else { "T" }, earlier.count());
            inner.parameters.insert(&parameter.name, name);
        }
        inner.predicates.extend(inner.predicates_of(generics));
        inner
    }

    /// The scope inside an `impl` for `own_type`.
    pub(super) fn with_self(self, own_type: &'a Type) -> Self {
        Self { own_type: Some(self.type_(own_type)), ..self }
    }

    fn predicates_of(&self, generics: &'a Generics) -> Vec<String> {
        let mut bounded = Vec::new();
        for GenericParamDef { name, kind } in declared(generics) {
            let bounds = match kind {
                GenericParamDefKind::Lifetime { outlives } => self.lifetimes(outlives),
                GenericParamDefKind::Type { bounds, .. } => self.each_bound(bounds),
                GenericParamDefKind::Const { type_, .. } => vec![self.type_(type_)],
            };
            bounded.push((self.parameter(name), bounds));
        }
        for predicate in &generics.where_predicates {
            bounded.push(match predicate {
                WherePredicate::BoundPredicate { type_, bounds, .. } => {
                    (self.type_(type_), self.each_bound(bounds))
                }
                WherePredicate::LifetimePredicate { lifetime, outlives } => {
                    (self.parameter(lifetime), self.lifetimes(outlives))
                }
                WherePredicate::EqPredicate { lhs, rhs } => (self.type_(lhs), vec![self.term(rhs)]),
            });
        }
        let mut predicates = Vec::new();
        for (subject, bounds) in bounded {
            predicates.extend(bounds.iter().map(|bound| format!("{subject}: {bound}")));
        }
        predicates
    }

    pub(super) fn where_clause(&self) -> String {
        enclose(" where ", self.predicates.iter().cloned(), "")
    }

    /// The list in angle brackets after the name of the item that declares `generics`.
    pub(super) fn parameter_list(&self, generics: &'a Generics) -> String {
        let parameters = declared(generics).map(|parameter| match &parameter.kind {
            GenericParamDefKind::Type { default: Some(default), .. } => {
                format!("{} = {}", self.parameter(&parameter.name), self.type_(default))
            }
            _ => self.parameter(&parameter.name),
        });
        enclose("<", parameters, ">")
    }

    pub(super) fn function(&self, function: &'a Function) -> String {
        let inner = self.with_generics(&function.generics);
        let keywords = keywords(&function.header);
        let parameters = inner.parameter_list(&function.generics);
        format!("{keywords}{parameters}{}{}", inner.call(&function.sig), inner.where_clause())
    }

    fn call(&self, signature: &'a FunctionSignature) -> String {
        let inputs = signature.inputs.iter().map(|(name, input)| match name.as_str() {
            // Only a receiver makes `value.method()` possible.
            "self" => format!("self: {}", self.type_(input)),
            _ => self.type_(input),
        });
        format!("({}){}", join(inputs), self.output(signature.output.as_ref()))
    }

    fn output(&self, output: Option<&'a Type>) -> String {
        let output = output.map(|output| self.type_(output)).filter(|output| output != "()");
        enclose(" -> ", output, "")
    }

    pub(super) fn type_(&self, type_: &'a Type) -> String {
        let text = match type_ {
            Type::ResolvedPath(path) => self.path(path),
            Type::DynTrait(object) => self.trait_object(object),
            Type::Generic(name) => self.parameter(name),
            Type::Primitive(name) => name.clone(),
            Type::FunctionPointer(pointer) => keywords(&pointer.header) + &self.call(&pointer.sig),
            Type::Tuple(parts) if parts.len() == 1 => format!("({},)", self.types(parts)),
            Type::Tuple(parts) => format!("({})", self.types(parts)),
            Type::Slice(element) => format!("[{}]", self.type_(element)),
            Type::Array { type_, len } => {
                format!("[{}; {}]", self.type_(type_), self.parameter(len))
            }
            Type::Pat { type_, .. } => self.type_(type_),
            Type::ImplTrait(bounds) => format!("impl {}", self.bounds(bounds)),
            Type::Infer => "_".into(),
            Type::RawPointer { is_mutable, type_ } => {
                format!("*{} {}", if *is_mutable { "mut" } else { "const" }, self.type_(type_))
            }
            Type::BorrowedRef { lifetime, is_mutable, type_ } => {
                let lifetime = enclose("", self.lifetimes(lifetime), " ");
                format!("&{lifetime}{}{}", if *is_mutable { "mut " } else { "" }, self.type_(type_))
            }
            Type::QualifiedPath { name, args, self_type, .. } => {
                format!("{}::{name}{}", self.type_(self_type), self.arguments(args.as_deref()))
            }
        };
        if self.own_type.as_ref() == Some(&text) { "Self".into() } else { text }
    }

    fn types(&self, types: &'a [Type]) -> String {
        join(types.iter().map(|type_| self.type_(type_)))
    }

    pub(super) fn path(&self, path: &'a Path) -> String {
        if let Some(definition) = self.names.resolve(self.krate, path.id)
            && let ItemEnum::TypeAlias(alias) = &definition.item.inner
        {
            return self.expand(definition.krate, alias, path.args.as_deref());
        }
        self.names.of(self.krate, path.id) + &self.arguments(path.args.as_deref())
    }

    fn expand(
        &self,
        home: &'a Crate,
        alias: &'a TypeAlias,
        with: Option<&'a GenericArgs>,
    ) -> String {
        let arguments = match with {
            Some(GenericArgs::AngleBracketed { args, .. }) => &args[..],
            _ => &[],
        };
        let mut arguments = arguments.iter().map(|argument| self.argument(argument)).peekable();
        let mut inner = Self { own_type: self.own_type.clone(), ..Self::new(self.names, home) };
        for GenericParamDef { name, kind } in &alias.generics.params {
            let value = match kind {
                GenericParamDefKind::Lifetime { .. } => {
                    arguments.next_if(|it| it.starts_with('\''))
                }
                GenericParamDefKind::Type { default: Some(default), .. } => {
                    arguments.next().or_else(|| Some(inner.type_(default)))
                }
                _ => arguments.next(),
            };
            inner.parameters.insert(name, value.unwrap_or_else(|| ELIDED.into()));
        }
        inner.type_(&alias.type_)
    }

    fn arguments(&self, arguments: Option<&'a GenericArgs>) -> String {
        match arguments {
            None => String::new(),
            Some(GenericArgs::AngleBracketed { args, constraints }) => {
                let given = args.iter().map(|it| self.argument(it)).filter(|it| it != ELIDED);
                enclose("<", given.chain(constraints.iter().map(|it| self.constraint(it))), ">")
            }
            Some(GenericArgs::Parenthesized { inputs, output }) => {
                format!("({}){}", self.types(inputs), self.output(output.as_ref()))
            }
            Some(GenericArgs::ReturnTypeNotation) => "(..)".into(),
        }
    }

    fn argument(&self, argument: &'a GenericArg) -> String {
        match argument {
            GenericArg::Lifetime(name) => self.parameter(name),
            GenericArg::Type(type_) => self.type_(type_),
            GenericArg::Const(constant) => self.parameter(&constant.expr),
            GenericArg::Infer => "_".into(),
        }
    }

    fn constraint(
        &self,
        AssocItemConstraint { name, binding, .. }: &'a AssocItemConstraint,
    ) -> String {
        match binding {
            AssocItemConstraintKind::Equality(term) => format!("{name} = {}", self.term(term)),
            AssocItemConstraintKind::Constraint(bounds) => {
                format!("{name}: {}", self.bounds(bounds))
            }
        }
    }

    fn term(&self, term: &'a Term) -> String {
        match term {
            Term::Type(type_) => self.type_(type_),
            Term::Constant(constant) => self.parameter(&constant.expr),
        }
    }

    fn trait_object(&self, object: &'a DynTrait) -> String {
        let mut parts: Vec<_> = object.traits.iter().map(|it| self.path(&it.trait_)).collect();
        parts.sort();
        parts.extend(self.lifetimes(&object.lifetime));
        format!("dyn {}", parts.join(" + "))
    }

    pub(super) fn bounds(&self, bounds: &'a [GenericBound]) -> String {
        self.each_bound(bounds).join(" + ")
    }

    fn each_bound(&self, bounds: &'a [GenericBound]) -> Vec<String> {
        let mut texts: Vec<_> = bounds.iter().map(|bound| self.bound(bound)).collect();
        texts.sort();
        texts
    }

    fn bound(&self, bound: &'a GenericBound) -> String {
        match bound {
            GenericBound::TraitBound { trait_, modifier: TraitBoundModifier::Maybe, .. } => {
                format!("?{}", self.path(trait_))
            }
            GenericBound::TraitBound { trait_, .. } => self.path(trait_),
            GenericBound::Outlives(lifetime) => self.parameter(lifetime),
            GenericBound::Use(captured) => {
                let names = captured.iter().map(|captured| {
                    let (PreciseCapturingArg::Lifetime(name) | PreciseCapturingArg::Param(name)) =
                        captured;
                    self.parameter(name)
                });
                format!("use<{}>", join(names))
            }
        }
    }

    fn lifetimes(&self, names: impl IntoIterator<Item = &'a String>) -> Vec<String> {
        names.into_iter().map(|name| self.parameter(name)).filter(|it| it != ELIDED).collect()
    }

    fn parameter(&self, name: &str) -> String {
        self.parameters.get(name).map_or(name, String::as_str).into()
    }
}

/// The parameters without those that stand for an `impl Trait`.
fn declared(generics: &Generics) -> impl Iterator<Item = &GenericParamDef> {
    let parameters = generics.params.iter();
    parameters.filter(|it| !matches!(it.kind, GenericParamDefKind::Type { is_synthetic: true, .. }))
}

fn keywords(header: &FunctionHeader) -> String {
    let asynchrony = if header.is_async { "async " } else { "" };
    let safety = if header.is_unsafe { "unsafe " } else { "" };
    format!("{asynchrony}{safety}fn")
}

fn join(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().collect::<Vec<_>>().join(", ")
}

/// The parts between `open` and `close`, or nothing if there are none.
fn enclose(open: &str, parts: impl IntoIterator<Item = String>, close: &str) -> String {
    let inside = join(parts);
    if inside.is_empty() { inside } else { format!("{open}{inside}{close}") }
}
