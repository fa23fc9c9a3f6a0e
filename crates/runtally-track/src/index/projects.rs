//! The projects that runs name.

use std::collections::BTreeMap;

use runtally_store::{Range, Timestamp, boxed};

use super::Facet;
use super::key::read_entry;
use crate::{Result, RunId, Tracker};

/// A project that at least one run belongs to, deleted or not.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Project {
    /// Its name.
    pub name: String,
    /// When one of its runs was created.
    pub seen_at: Timestamp,
}

impl Tracker {
    /// The tenant's projects, by name.
    #[boxed]
    pub async fn projects(&self) -> Result<Vec<Project>> {
        let listing = match self.index().await? {
            Some(_) => self.listing_of(&self.a_run_of_each_project().await?).await?,
            None => self.runs().await?,
        };
        let named = listing.all().filter_map(|run| Some((run.project()?, run.created_at())));
        let project = |(name, seen_at): (&str, _)| Project { name: name.into(), seen_at };
        Ok(named.collect::<BTreeMap<_, _>>().into_iter().map(project).collect())
    }

    async fn a_run_of_each_project(&self) -> Result<Vec<RunId>> {
        let (section, mut runs) = (self.section_key(Facet::Project.section()), Vec::new());
        let mut unread = Range::prefix(section.clone());
        while let Some(page) = self.db.scan(unread.clone().with_max_rows(1)).next_page().await?
            && let Some((key, _)) = page.first()
        {
            let (value, run) = read_entry(key.parts_after(&section))?;
            if value.is_exact() {
                runs.push(run);
            } else {
                // Long names that start alike have one key.
                runs.extend(self.runs_with(&Facet::Project, &value).await?);
            }
            unread =
                Range::between(section.clone().with(&value).prefix_end(), section.prefix_end());
        }
        Ok(runs)
    }
}
