use std::collections::BTreeSet;

use runtally_store::{Range, record};

use super::{ARTIFACTS, AUDITS, Catalog, POINTERS, SIGNATURES};
use crate::{Result, SignatureId};

impl Catalog {
    /// Checks every record and every audit chain, and says what is damaged.
    pub async fn verify(&self) -> Result<Vec<String>> {
        let (mut damage, mut ids) = (Vec::new(), BTreeSet::new());
        for table in [SIGNATURES, ARTIFACTS] {
            for (key, bytes) in
                self.db.scan(Range::prefix(self.tenant.table(table))).entries().await?
            {
                let id = key.parts().and_then(|mut parts| parts.text()).unwrap_or_default();
                damage
                    .extend(record::body(&key, &bytes).err().map(|error| format!("{id}: {error}")));
            }
        }
        for table in [POINTERS, AUDITS] {
            ids.extend(self.db.first_parts(&self.tenant.table(table)).await?);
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
