//! Saying why a config does not fit its schema.

use jsonschema::ValidationError;
use jsonschema::error::ValidationErrorKind::{AnyOf, Constant, OneOfNotValid, Type};

/// The place and the cause. Where the schema has alternatives, that is the closest one's.
pub(super) fn describe(error: &ValidationError<'_>) -> String {
    let (AnyOf { context } | OneOfNotValid { context }) = error.kind() else {
        return at_place_of(error, &error.to_string());
    };
    let causes = context.iter().flatten();
    let choices: Vec<_> = causes
        .clone()
        .filter_map(|cause| match cause.kind() {
            Constant { expected_value } if cause.instance_path() == error.instance_path() => {
                Some(expected_value.to_string())
            }
            _ => None,
        })
        .collect();
    if !choices.is_empty() {
        return at_place_of(error, &format!("it must be {}", choices.join(" or ")));
    }
    let is_another_kind = |cause: &&ValidationError<'_>| {
        matches!(cause.kind(), Type { .. }) && cause.instance_path() == error.instance_path()
    };
    causes.min_by_key(is_another_kind).map_or_else(|| error.to_string(), describe)
}

fn at_place_of(error: &ValidationError<'_>, cause: &str) -> String {
    let place = error.instance_path().to_string().replace('/', ".");
    format!("{}: {cause:.200}", place.strip_prefix('.').unwrap_or("the config"))
}
