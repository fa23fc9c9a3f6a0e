//! Predictors, and the receipts and examples that they leave.

use std::collections::HashMap;

use runtally_catalog::SignatureId;
use runtally_llm::Model;
use runtally_predict::{Dataset, Predictor, SplitOptions};
use runtally_store::boxed;

use crate::views::{DatasetView, ExampleView, ReceiptView};
use crate::{Connection, Error, Payer, Result, Runtally};

/// The name under which the mock answers predictions.
pub const MOCK_MODEL: &str = "mock";
/// The mock's calls are priced as this model's, so that a budget can be tried out.
const MOCK_PRICED_AS: &str = "openai/gpt-4o-mini";

impl Runtally {
    /// A predictor that asks through `connection`. A `job` that is begun again pays from the budget
    /// that it had; see [`budget_for`](Self::budget_for).
    #[boxed]
    pub async fn predictor(
        &self,
        mut connection: Connection,
        payer: &Payer,
        job: Option<&str>,
    ) -> Result<Predictor> {
        let mock = Model::new(MOCK_MODEL, connection.models.price(MOCK_PRICED_AS));
        connection.models = connection.models.with(mock);
        let budget = self.budget_for(payer, &connection, job).await?;
        Ok(Predictor::new(self.journal(), connection.meter(budget).await?))
    }

    /// The receipts of one run, or of all.
    #[boxed]
    pub async fn receipts(&self, run: Option<&str>) -> Result<Vec<ReceiptView>> {
        let all = self.journal().receipts(run).await?.into_iter();
        Ok(all.map(|(seq, receipt)| ReceiptView { seq, receipt, trace: None }).collect())
    }

    /// The receipt that has `text` as its id, or that stands at `RUN:SEQ`.
    #[boxed]
    pub async fn find_receipt(&self, text: &str) -> Result<ReceiptView> {
        let place =
            text.rsplit_once(':').and_then(|(run, seq)| Some((run, seq.parse::<u64>().ok()?)));
        let fits = |it: &ReceiptView| match place {
            Some((_, seq)) => it.seq == seq,
            None => it.receipt.receipt_id == text,
        };
        let found = self.receipts(place.map(|(run, _)| run)).await?.into_iter().find(fits);
        found.ok_or_else(|| Error::input(format!("there is no receipt {text:?}")))
    }

    /// The answered predictions of one signature or of all, as examples that are labelled by the
    /// model that answered them.
    #[boxed]
    pub async fn dataset(
        &self,
        signature: Option<&SignatureId>,
        options: &SplitOptions,
    ) -> Result<DatasetView> {
        if let Some(id) = signature {
            self.catalog().signature(id).await?;
        }
        let (examples, skipped) = self.journal().examples(signature).await?;
        let mut dataset = Dataset::new(examples.iter().map(|it| it.id.clone()).collect(), options)?;
        dataset.skipped = skipped;
        let splits = dataset.ids.named().into_iter();
        let splits: HashMap<_, _> =
            splits.flat_map(|(split, ids)| ids.iter().map(move |id| (id, split))).collect();
        let place = |example: runtally_predict::Example| {
            Some(ExampleView { split: *splits.get(&example.id)?, example })
        };
        let examples = examples.into_iter().filter_map(place).collect();
        Ok(DatasetView { dataset_hash: dataset.dataset_hash, counts: dataset.counts(), examples })
    }
}
