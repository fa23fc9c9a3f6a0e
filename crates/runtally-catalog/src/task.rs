//! A signature made ready to run: its schemas compiled, and its template parsed.

use std::collections::BTreeSet;

use jsonschema::error::ValidationErrorKind;
use jsonschema::{ValidationError, Validator};
use minijinja::{Environment, UndefinedBehavior};
use runtally_canon::Value;

use crate::{Error, Result, Signature};

const TEMPLATE: &str = "prompt";

/// A signature that is ready to check inputs and outputs, and to render its prompt.
#[derive(Debug)]
pub struct Task {
    input: Validator,
    output: Validator,
    output_schema: serde_json::Value,
    templates: Environment<'static>,
    variables: BTreeSet<String>,
}

fn json(value: &Value) -> serde_json::Value {
    serde_json::to_value(value).unwrap_or_default()
}

impl Task {
    /// Fails if a schema or the template of `signature` is not valid.
    pub fn new(signature: &Signature) -> Result<Self> {
        let compile = |name, schema| {
            jsonschema::validator_for(schema).map_err(|error| {
                Error::invalid(format!("{name} is not a valid JSON Schema: {error}"))
            })
        };
        let bad_template = |error| Error::invalid(format!("prompt_template is not valid: {error}"));
        let (input_schema, output_schema, mut templates) =
            (json(&signature.input_schema), json(&signature.output_schema), Environment::new());
        templates.set_undefined_behavior(UndefinedBehavior::SemiStrict);
        templates
            .add_template_owned(TEMPLATE, signature.prompt_template.clone())
            .map_err(bad_template)?;
        let template = templates.get_template(TEMPLATE).map_err(bad_template)?;
        let variables = template.undeclared_variables(false).into_iter().collect();
        let (input, output) =
            (compile("input_schema", &input_schema)?, compile("output_schema", &output_schema)?);
        Ok(Self { input, output, output_schema, templates, variables })
    }

    /// The schema of its output.
    pub fn output_schema(&self) -> &serde_json::Value {
        &self.output_schema
    }

    /// Fails unless `input` fits its schema. The error names the place and the rule, and not the value.
    pub fn check_input(&self, input: &Value) -> Result<()> {
        objection(&self.input, &json(input)).map_or(Ok(()), |why| {
            Err(Error::invalid(format!("the input does not fit its schema: {why}")))
        })
    }

    /// Checks an example's label. It may be a part of an output, or a longer reference text. One with a value that is not
    /// among the choices, or of another type, is a slip.
    pub fn check_label(&self, label: &Value) -> Result<()> {
        let label = json(label);
        let is_about_a_value = |error: &ValidationError<'_>| match error.kind() {
            ValidationErrorKind::Enum { .. } | ValidationErrorKind::Constant { .. } => true,
            ValidationErrorKind::Type { .. } => !error.instance_path().as_str().is_empty(),
            _ => false,
        };
        self.output.iter_errors(&label).find(is_about_a_value).map_or(Ok(()), |error| {
            Err(Error::invalid(format!("the output does not fit its schema: {}", describe(&error))))
        })
    }

    /// What is wrong with an output, if anything is.
    pub fn object_to(&self, output: &serde_json::Value) -> Option<String> {
        objection(&self.output, output)
    }

    /// The prompt for `input`. The input is data to the template, and is never itself read as one. A template that names
    /// no field is followed by the whole input.
    pub fn render(&self, input: &Value) -> Result<String> {
        let mut fields = input.as_map().cloned().unwrap_or_default();
        fields.entry("input".into()).or_insert_with(|| input.clone());
        let rendered =
            self.templates.get_template(TEMPLATE).and_then(|template| template.render(&fields));
        let rendered = rendered.map_err(|error| {
            let lacking = self.variables.iter().filter(|name| !fields.contains_key(*name));
            let lacking: String = lacking.flat_map(|name| ["; it has no ", name]).collect();
            Error::invalid(format!(
                "the prompt cannot be rendered from this input: {error}{lacking}"
            ))
        })?;
        Ok(if self.variables.is_empty() {
            format!("{rendered}\n\n{}", json(input))
        } else {
            rendered
        })
    }
}

fn objection(validator: &Validator, value: &serde_json::Value) -> Option<String> {
    validator.iter_errors(value).next().as_ref().map(describe)
}

/// Names the place and the rule, but not the value, which may be a secret.
fn describe(error: &ValidationError<'_>) -> String {
    format!("at \"{}\", {:.300}", error.instance_path(), error.masked().to_string())
}
