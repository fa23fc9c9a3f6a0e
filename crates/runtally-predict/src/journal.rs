use runtally_canon::{Tag, Value, term};
use runtally_ledger::{Amount, Call};
use runtally_redact::Redactor;
use runtally_store::{BlobSpace, Blobs, Db, Log, LogEntry, Tenant, Txn, boxed};
use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::{Error, Receipt, Result, Trace, receipt_id};

const EVENT_CHAIN: Tag = Tag::new("run_events_v1");

/// Something that a run did.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// It predicted, or tried to.
    Prediction(Box<Receipt>),
    /// It called a tool, or tried to.
    #[non_exhaustive]
    Tool {
        /// The call.
        call: Call,
        /// The policy's reason code.
        reason_code: runtally_ledger::Reason,
        /// `ok`, `replayed`, or the error's code.
        outcome: String,
        /// What it cost this time.
        cost: Amount,
    },
}

/// One tenant's event logs, a hash chain for each run, and their traces. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Journal {
    pub(crate) db: Db,
    pub(crate) tenant: Tenant,
    pub(crate) redactor: Redactor,
    traces: BlobSpace,
}

impl Journal {
    /// The journal of `tenant` in `db`, with large traces in `blobs`.
    pub fn new(db: Db, blobs: Blobs, tenant: Tenant) -> Self {
        let traces = BlobSpace::new(db.clone(), blobs, tenant.clone(), "traces");
        Self { db, tenant, redactor: Redactor::new(), traces }
    }

    /// The same, which sanitizes with `redactor` instead of one that judges by shapes and names alone.
    #[must_use]
    pub fn with_redactor(self, redactor: Redactor) -> Self {
        Self { redactor, ..self }
    }

    /// Where its large traces are, for whoever collects the uploads of predictions that crashed.
    pub fn traces(&self) -> &BlobSpace {
        &self.traces
    }

    /// The runs that have events.
    #[boxed]
    pub async fn runs(&self) -> Result<Vec<String>> {
        Ok(self.db.first_parts(&Table::Event.of(&self.tenant)).await?)
    }

    /// A run's events in order, with their chain checked.
    #[boxed]
    pub async fn events(&self, run_id: &str) -> Result<Vec<LogEntry<Event>>> {
        Ok(self.log(run_id).entries(&self.db).await?)
    }

    /// The receipts of one run or of all, each with its number in its run.
    #[boxed]
    pub async fn receipts(&self, run_id: Option<&str>) -> Result<Vec<(u64, Receipt)>> {
        let runs = match run_id {
            Some(run) => vec![run.into()],
            None => self.runs().await?,
        };
        let mut receipts = Vec::new();
        for run in runs {
            let events = self.events(&run).await?.into_iter();
            receipts.extend(events.filter_map(|entry| {
                if let Event::Prediction(receipt) = entry.item {
                    Some((entry.seq, *receipt))
                } else {
                    None
                }
            }));
        }
        Ok(receipts)
    }

    /// A trace's whole payload, wherever it is kept.
    #[boxed]
    pub async fn payload(&self, trace: &Trace) -> Result<Value> {
        let Some(digest) = trace.blob else { return Ok(trace.payload.clone()) };
        let mut bytes = Vec::new();
        self.traces.read(digest, &mut bytes).await?;
        serde_json::from_slice(&bytes).map_err(Error::invalid)
    }

    /// Checks every chain, receipt id, decision and trace, and says what is damaged.
    #[boxed]
    pub async fn verify(&self) -> Result<Vec<String>> {
        let mut damage = Vec::new();
        for run in self.runs().await? {
            match self.verify_run(&run).await {
                Err(error) if error.is_corrupt() => {
                    damage.push(format!("the receipts of {run}: {error}"));
                }
                other => other?,
            }
        }
        Ok(damage)
    }

    async fn verify_run(&self, run: &str) -> Result<()> {
        for (seq, receipt) in self.receipts(Some(run)).await? {
            let trace_hash = term::hash(&self.payload(&receipt.trace).await?)?;
            let recomputed = (receipt_id(&receipt.fields()?)?, receipt.replay()?, trace_hash);
            if recomputed
                != (receipt.receipt_id, receipt.decision.evaluation_hash, receipt.trace.trace_hash)
            {
                let why = format!("the hashes of receipt {seq} do not follow from its content");
                return Err(Error::corrupt(why));
            }
        }
        Ok(())
    }

    /// Appends `event`, in one commit with the reference to its trace's `blob`.
    pub(crate) async fn append(
        &self,
        run_id: &str,
        event: &Event,
        blob: Option<Vec<u8>>,
    ) -> Result<()> {
        let upload = &match blob {
            Some(bytes) => Some(Box::pin(self.traces.upload(&bytes[..])).await?),
            None => None,
        };
        let log = &self.log(run_id);
        let append = |txn: Txn| async move {
            if let Some(upload) = upload {
                upload.link(&txn).await?;
            }
            log.append(&txn, event).await
        };
        self.db.transact(log.key(), append).await?;
        if let Some(upload) = upload {
            upload.discard_if_unlinked().await;
        }
        Ok(())
    }

    fn log(&self, run_id: &str) -> Log<Event> {
        Log::new(EVENT_CHAIN, Table::Event.of(&self.tenant).with(run_id))
    }
}
