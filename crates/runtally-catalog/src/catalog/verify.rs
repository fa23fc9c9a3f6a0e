use std::collections::BTreeSet;

use runtally_store::{Range, boxed, record};

use super::Catalog;
use crate::table::Table;
use crate::{Result, SignatureId};

impl Catalog {
    /// Checks every record and every audit chain, and says what is damaged.
    #[boxed]
    pub async fn verify(&self) -> Result<Vec<String>> {
        let (mut damage, mut ids) = (Vec::new(), BTreeSet::new());
        for table in [Table::Signature, Table::Artifact] {
            for (key, bytes) in
                self.db.scan(Range::prefix(table.of(&self.tenant))).entries().await?
            {
                let id = key.parts().and_then(|mut parts| parts.text()).unwrap_or_default();
                damage
                    .extend(record::body(&key, &bytes).err().map(|error| format!("{id}: {error}")));
            }
        }
        for table in [Table::Pointer, Table::Audit] {
            ids.extend(self.db.first_parts(&table.of(&self.tenant)).await?);
        }
        for id in ids.into_iter().map(SignatureId::from) {
            match self.audits(&id).await {
                Err(error) if error.is_corrupt() => damage.push(format!("{id}: {error}")),
                other => drop(other?),
            }
        }
        Ok(damage)
    }
}
