use runtally_canon::{Digest, Value, term};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, SignatureId};

const MAX_NAME_BYTES: usize = 100;

/// A task for a model: what goes in, what comes out, and how it is asked.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Signature {
    /// The group that it belongs to.
    pub namespace: String,
    /// Its name.
    pub name: String,
    /// Its version, from 1. Other content needs another.
    pub version: u32,
    /// The JSON Schema of its input.
    pub input_schema: Value,
    /// The JSON Schema of its output.
    pub output_schema: Value,
    /// The prompt, in which `{{ field }}` stands for a field of the input.
    pub prompt_template: String,
    /// The id of its strategy.
    #[serde(default = "direct")]
    pub program_template: String,
}

fn direct() -> String {
    "direct.v1".into()
}

impl Signature {
    /// A signature with the strategy `direct.v1`.
    pub fn new(
        namespace: &str,
        name: &str,
        version: u32,
        input_schema: Value,
        output_schema: Value,
        prompt_template: &str,
    ) -> Self {
        let [namespace, name, prompt_template] =
            [namespace, name, prompt_template].map(String::from);
        Self {
            namespace,
            name,
            version,
            input_schema,
            output_schema,
            prompt_template,
            program_template: direct(),
        }
    }

    /// Such as `shop/Triage.v1`.
    pub fn id(&self) -> SignatureId {
        format!("{}/{}.v{}", self.namespace, self.name, self.version).into()
    }

    /// Its three hashes.
    pub fn hashes(&self) -> Result<Hashes> {
        Hashes::of(
            &self.input_schema,
            &self.output_schema,
            &self.prompt_template.as_str().into(),
            &self.program_template.as_str().into(),
        )
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let is_word = |text: &str| {
            (1..=MAX_NAME_BYTES).contains(&text.len())
                && !text.contains(|c: char| c.is_whitespace() || c.is_control())
        };
        if is_word(&self.namespace)
            && is_word(&self.name)
            && !self.name.contains('/')
            && self.version > 0
        {
            return Ok(());
        }
        Err(Error::invalid("a namespace and a name are one word each, and a version is at least 1"))
    }
}

/// The term hashes that tie an artifact to a signature's content.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hashes {
    /// Of both schemas.
    pub schema_hash: Digest,
    /// Of the prompt template.
    pub prompt_hash: Digest,
    /// Of the program template.
    pub program_hash: Digest,
}

impl Hashes {
    /// The hashes of any values at all.
    pub fn of(
        input_schema: &Value,
        output_schema: &Value,
        prompt_template: &Value,
        program_template: &Value,
    ) -> Result<Self> {
        let schemas = Value::from([
            ("input_schema", input_schema.clone()),
            ("output_schema", output_schema.clone()),
        ]);
        Ok(Self {
            schema_hash: term::hash(&schemas)?,
            prompt_hash: term::hash(prompt_template)?,
            program_hash: term::hash(program_template)?,
        })
    }
}
