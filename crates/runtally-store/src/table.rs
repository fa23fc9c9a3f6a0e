//! What a layer says about each of its tables. Verifying, copying and purging follow from it.

use crate::{Db, Entry, Error, Key, Range, Result, Tenant, boxed, compute, record};

/// One table, as [`tables!`](crate::tables) declares it.
#[derive(Debug, Clone, Copy)]
pub struct Declaration {
    /// The first part of each key.
    pub name: &'static str,
    /// Who can see a row.
    pub scope: Scope,
    /// What a row is deleted with.
    pub owner: Owner,
    /// What a row holds.
    pub kind: Kind,
}

/// Who can see a table's rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Each tenant has its own rows.
    Tenant,
    /// The rows belong to the whole store. Their keys have an empty tenant.
    Store,
}

/// What a table's rows are deleted with.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Owner {
    /// Nothing: they stay when a run is purged.
    Nobody,
    /// The run whose id is the first part of the key.
    Run,
    /// The run whose id this function finds in the row.
    RunNamedBy(fn(&Key, &[u8]) -> Option<String>),
    /// The segment of a run whose slot is the first part of the key.
    Segment,
    /// The row that they are derived from. The layer changes both in one commit.
    Source,
}

/// What a table's rows hold, and so how they are checked.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Kind {
    /// [Records](record), each with its checksum.
    Records,
    /// The heads and entries of [logs](crate::Log), which a backup must never lose.
    Logs,
    /// Nothing. The keys say it all.
    Keys,
    /// Bytes in the layer's own format. The function says whether a row is intact.
    Bytes(fn(&Key, &[u8]) -> bool),
    /// Bytes that a digest in another table vouches for.
    Content,
}

/// Declares a layer's tables: the enum `Table`, and the list `TABLES` for the crate to export.
///
/// ```
/// runtally_store::tables! {
///     /// By run id, then number.
///     Note { name: "note", scope: Tenant, owner: Run, kind: Records },
/// }
///
/// let key = Table::Note.of(&runtally_store::Tenant::default()).with("run-1");
/// assert_eq!(key.table(), TABLES[0].name);
/// ```
#[macro_export]
macro_rules! tables {
    ($(
        $(#[$doc:meta])+
        $table:ident {
            name: $name:literal,
            scope: $scope:ident,
            owner: $owner:ident $(($finds:expr))?,
            kind: $kind:ident $(($checks:expr))? $(,)?
        },
    )+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[allow(dead_code, reason = "a table may be of an earlier format, or of a feature that is off")]
        pub(crate) enum Table { $($(#[$doc])+ $table,)+ }

        /// This layer's tables.
        pub const TABLES: &[$crate::Declaration] = &[$($crate::Declaration {
            name: $name,
            scope: $crate::Scope::$scope,
            owner: $crate::Owner::$owner $(($finds))?,
            kind: $crate::Kind::$kind $(($checks))?,
        },)+];

        #[allow(dead_code, reason = "a layer need not use both")]
        impl Table {
            pub(crate) const fn name(self) -> &'static str {
                TABLES[self as usize].name
            }

            /// The key that all of the rows which `tenant` can see start with.
            pub(crate) fn of(self, tenant: &$crate::Tenant) -> $crate::Key {
                TABLES[self as usize].of(tenant)
            }
        }
    };
}

impl Declaration {
    /// The key that all of the rows which `tenant` can see start with.
    pub fn of(&self, tenant: &Tenant) -> Key {
        match self.scope {
            Scope::Tenant => Key::new(self.name, tenant.as_str()),
            Scope::Store => Key::new(self.name, ""),
        }
    }

    fn is_intact(&self, (key, bytes): &Entry) -> bool {
        match self.kind {
            Kind::Records | Kind::Logs => record::body(key, bytes).is_ok(),
            Kind::Keys => bytes.is_empty(),
            Kind::Bytes(is_intact) => is_intact(key, bytes),
            Kind::Content => true,
        }
    }
}

impl Db {
    /// Checks each row of `table` whose key starts with `prefix`. The first damaged one is a
    /// [`Corrupt`](crate::ErrorKind::Corrupt) error.
    #[boxed]
    pub async fn check_rows(&self, table: Declaration, prefix: Key) -> Result<()> {
        if matches!(table.kind, Kind::Content) {
            return Ok(());
        }
        let mut rows = self.scan(Range::prefix(prefix));
        while let Some(page) = rows.next_page().await? {
            let size = page.iter().map(|(_, bytes)| bytes.len() / 8).sum();
            let find = move || page.into_iter().find(|row| !table.is_intact(row));
            if let Some((key, _)) = compute(size, find).await? {
                return Err(Error::corrupt(&key, "it is not what was written"));
            }
        }
        Ok(())
    }

    /// The keys of the rows of `table` that are deleted with the run `id`, apart from its segments'.
    #[boxed]
    pub async fn keys_of_run(
        &self,
        table: Declaration,
        tenant: &Tenant,
        id: &str,
    ) -> Result<Vec<Key>> {
        let (prefix, named_by) = match table.owner {
            Owner::Run => (table.of(tenant).with(id), None),
            Owner::RunNamedBy(find) => (table.of(tenant), Some(find)),
            Owner::Nobody | Owner::Segment | Owner::Source => return Ok(Vec::new()),
        };
        let is_its = |(key, bytes): &Entry| {
            named_by.is_none_or(|find| find(key, bytes).is_some_and(|owner| owner == id))
        };
        let (mut rows, mut keys) = (self.scan(Range::prefix(prefix)), Vec::new());
        while let Some(page) = rows.next_page().await? {
            keys.extend(page.into_iter().filter(is_its).map(|(key, _)| key));
        }
        Ok(keys)
    }
}
