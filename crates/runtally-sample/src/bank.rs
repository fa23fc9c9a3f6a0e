//! The prompts and contracts that a config can name by their ids.

use std::collections::BTreeMap;

use runtally_canon::Digest;
use serde::{Deserialize, Serialize};

use crate::config::{DebatePrompts, EmbedSource, Prompt};
use crate::{DecisionContract, Error, Result, json};

#[derive(Serialize, Deserialize)]
pub(crate) struct Bank {
    pub(crate) version: String,
    prompts: BTreeMap<String, String>,
    contracts: Vec<DecisionContract>,
}

impl Bank {
    pub(crate) fn built_in() -> Result<Self> {
        serde_json::from_str(include_str!("bank.json")).map_err(Error::config)
    }

    pub(crate) fn debate_prompts() -> DebatePrompts {
        let named = |role| Prompt {
            id: format!("protocol_debate_v1_{role}_system"),
            sha256: None,
            text: None,
        };
        DebatePrompts {
            proposer_system: named("proposer"),
            critic_system: named("critic"),
            proposer_final_system: named("proposer_final"),
        }
    }

    pub(crate) fn resolve_prompt(
        &self,
        id: &str,
        text: &mut Option<String>,
        sha256: &mut Option<String>,
    ) -> Result<()> {
        let found = text.take().or_else(|| self.prompts.get(id).cloned()).ok_or_else(|| {
            let known: Vec<_> = self.prompts.keys().map(String::as_str).collect();
            Error::config(format!(
                "no prompt is called {id:?}; give it a `text`, or use one of {}",
                known.join(", ")
            ))
        })?;
        let digest = Digest::of_bytes(text.insert(found).as_bytes()).to_string();
        if *sha256.get_or_insert_with(|| digest.clone()) != digest {
            return Err(Error::config(format!(
                "the text of {id} does not have the `sha256` given; remove that to accept the text"
            )));
        }
        Ok(())
    }

    pub(crate) fn resolve_contract(&self, contract: &mut DecisionContract) -> Result<()> {
        if contract.schema.is_none() {
            let known =
                self.contracts.iter().find(|known| known.id == contract.id).ok_or_else(|| {
                    Error::config(format!(
                        "no contract is called {:?}; give it a `schema`, or use binary_decision_v1",
                        contract.id
                    ))
                })?;
            contract.schema.clone_from(&known.schema);
            contract.embed_text_source = contract.embed_text_source.or(known.embed_text_source);
            contract.rationale_max_chars =
                contract.rationale_max_chars.or(known.rationale_max_chars);
        }
        contract.embed_text_source.get_or_insert(EmbedSource::Decision);
        contract.sha256 = None;
        contract.sha256 = Some(json::digest(contract)?.to_string());
        Ok(())
    }
}
