use runtally_canon::{Digest, Value};
use serde::{Deserialize, Serialize};

use crate::{CompiledId, Error, ErrorKind, Result, Signature, SignatureId};

/// A worked example that goes into the prompt. It is stored exactly as given, never sanitized.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Demonstration {
    /// The input.
    pub input: Value,
    /// The right output.
    pub output: Value,
}

impl Demonstration {
    /// An input with its right output.
    pub fn new(input: Value, output: Value) -> Self {
        Self { input, output }
    }
}

/// One way of running a signature.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Artifact {
    /// Its id.
    pub compiled_id: CompiledId,
    /// The signature that it is for.
    pub signature_id: SignatureId,
    /// The id of its strategy.
    pub strategy_id: String,
    /// The model that it was compiled for.
    pub model: Option<String>,
    /// What goes before the signature's prompt.
    pub instructions: String,
    /// Its worked examples.
    pub demonstrations: Vec<Demonstration>,
    /// The temperature.
    pub temperature: Option<f64>,
    /// The nucleus' probability mass.
    pub top_p: Option<f64>,
    /// The most tokens in a reply.
    pub max_tokens: Option<u64>,
    /// The signature's schema hash. If any of the three hashes is set, all must match.
    pub schema_hash: Option<Digest>,
    /// The signature's prompt hash.
    pub prompt_hash: Option<Digest>,
    /// The signature's program hash.
    pub program_hash: Option<Digest>,
}

impl Artifact {
    /// The signature with nothing added, which is what runs while there is no pointer.
    pub fn new(signature: &Signature) -> Result<Self> {
        let hashes = signature.hashes()?;
        Ok(Self {
            compiled_id: format!("catalog:{}:{}", signature.id(), signature.program_template)
                .into(),
            signature_id: signature.id(),
            strategy_id: signature.program_template.clone(),
            schema_hash: Some(hashes.schema_hash),
            prompt_hash: Some(hashes.prompt_hash),
            program_hash: Some(hashes.program_hash),
            ..Self::default()
        })
    }

    /// Sets the instructions.
    #[must_use]
    pub fn with_instructions(self, instructions: impl Into<String>) -> Self {
        Self { instructions: instructions.into(), ..self }
    }

    /// Gives it the id that follows from its content.
    pub fn with_content_id(mut self) -> Result<Self> {
        self.compiled_id = CompiledId::default();
        self.compiled_id = format!("art_{}", Digest::of(&self)?.prefix(16)).into();
        Ok(self)
    }

    /// Fails unless it was compiled for `signature` as that is.
    pub fn check_against(&self, signature: &Signature) -> Result<()> {
        let (own, theirs) =
            ([self.schema_hash, self.prompt_hash, self.program_hash], signature.hashes()?);
        let fits = own == [None; 3]
            || own == [theirs.schema_hash, theirs.prompt_hash, theirs.program_hash].map(Some);
        if fits && self.signature_id == signature.id() {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::ArtifactIncompatible,
            format!("{} was not compiled for {} as it is", self.compiled_id, signature.id()),
        ))
    }
}
