use crate::Receipt;

runtally_store::layer_error! {
    /// Why a prediction, a tool call or a compile job failed.
    pub struct Error { receipt: Option<Receipt> }

    kinds {
        /// The input, the signature or an example is not valid.
        InvalidInput = "invalid_input", Input, fn invalid, from runtally_canon::Error;
        /// The shares of a split do not add up to 100, or leave nothing to select by.
        InvalidSplit = "invalid_split", Input;
        /// The policy denies the prediction.
        Denied = "policy_denied", Refused;
        /// The model's answer does not fit the output schema, even after a repair.
        InvalidOutput = "invalid_output", Refused;
        /// The model repeats itself, or reaches a limit without an answer.
        NoProgress = "no_progress", Refused;
        /// The provider failed.
        ProviderFailed = "provider_failed", System;
        /// The tool refused, and nothing was paid.
        ToolRejected = "tool_rejected", Refused;
        /// Nobody knows whether the tool did its work. Its hold waits to be reconciled.
        ToolOutcomeUnknown = "tool_outcome_unknown", System;
        /// Another caller is running this tool call.
        InFlight = "in_flight", Refused;
    }

    wraps {
        /// A signature or an artifact is missing or does not fit.
        Catalog(runtally_catalog);
        /// The budget refused a tool call, or could not be read.
        Ledger(runtally_ledger);
        /// A model could not be called.
        Llm(runtally_llm);
        /// The store failed, or holds damaged data.
        Store(runtally_store), fn corrupt = Corrupt;
    }
}

impl Error {
    /// The receipt of the prediction that failed with this.
    pub fn receipt(&self) -> Option<&Receipt> {
        self.receipt.as_deref()
    }

    pub(crate) fn with_receipt(self, receipt: Receipt) -> Self {
        Self { receipt: Some(Box::new(receipt)), ..self }
    }

    pub(crate) fn reworded(self, reword: impl FnOnce(&str) -> String) -> Self {
        Self { message: reword(&self.message).into(), ..self }
    }

    /// An error for a [`Strategy`](crate::Strategy) or a [`Metric`](crate::Metric) of your own to
    /// return.
    pub fn custom(kind: ErrorKind, message: impl std::fmt::Display) -> Self {
        Self::new(kind, message)
    }
}
