//! Completing a config from the prompt bank and the model catalog.

use runtally_llm::ModelCatalog;

use crate::bank::Bank;
use crate::config::CatalogStatus;
use crate::{Config, Error, Parser, ProtocolType, Result};

const DEFAULT_EMBEDDING_MAX_CHARS: usize = 8000;

impl Config {
    /// Fills in every prompt's text and digest, the contract, the defaults and what `catalog` knows,
    /// so that the result says everything by itself.
    pub fn resolve(mut self, catalog: &ModelCatalog) -> Result<Self> {
        let (bank, sampling) = (Bank::built_in()?, &mut self.sampling);
        for model in &mut sampling.models {
            let is_known = catalog.find(&model.model).is_some();
            model.catalog_status =
                Some(if is_known { CatalogStatus::Known } else { CatalogStatus::UnknownToCatalog });
        }
        if self.protocol.kind == ProtocolType::DebateV1 {
            self.protocol.prompts.get_or_insert_with(Bank::debate_prompts);
        }
        let debate = self.protocol.prompts.iter_mut().flat_map(|all| {
            [&mut all.proposer_system, &mut all.critic_system, &mut all.proposer_final_system]
        });
        let prompts = (sampling
            .personas
            .iter_mut()
            .map(|it| (&it.id, &mut it.text, &mut it.sha256)))
        .chain(sampling.protocols.iter_mut().map(|it| (&it.id, &mut it.text, &mut it.sha256)))
        .chain(
            sampling
                .instruments
                .iter_mut()
                .flatten()
                .map(|it| (&it.id, &mut it.text, &mut it.sha256)),
        )
        .chain(debate.map(|it| (&it.id, &mut it.text, &mut it.sha256)));
        for (id, text, sha256) in prompts {
            bank.resolve_prompt(id, text, sha256)?;
        }
        if let Some(contract) = &mut self.protocol.decision_contract {
            bank.resolve_contract(contract)?;
        }
        if self.protocol.structured_output == Some(true)
            && self.protocol.decision_contract.is_none()
        {
            return Err(Error::config("structured output needs a `protocol.decision_contract`"));
        }
        self.execution.stop_policy.get_or_insert_default();
        self.measurement.embedding_max_chars.get_or_insert(DEFAULT_EMBEDDING_MAX_CHARS);
        self.parser().map(|_| self)
    }

    pub(crate) fn parser(&self) -> Result<Parser> {
        Parser::new(self.protocol.kind, self.protocol.decision_contract.clone())
    }
}
