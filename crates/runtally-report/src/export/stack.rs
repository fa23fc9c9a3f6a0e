//! The aligned table of any number of metrics, a block of rows at a time.

use crate::comparison::{Group, STATISTICS};
use crate::{Comparison, Result};

type Column = Vec<Option<f64>>;

/// The columns of all the comparisons' tables, which are stacked under one header.
pub(super) struct Stack<'a> {
    comparisons: &'a [Comparison],
    pub(super) names: Vec<String>,
    /// For each comparison, where its own columns are among `names`.
    places: Vec<Vec<usize>>,
}

impl<'a> Stack<'a> {
    pub(super) fn new(comparisons: &'a [Comparison]) -> Self {
        let (mut names, mut places) = (Vec::new(), Vec::new());
        for comparison in comparisons {
            let statistics = ["count"].into_iter().chain(STATISTICS.map(|(name, _)| name));
            let of_groups = comparison.groups.iter().flat_map(|Group { label: group, .. }| {
                statistics.clone().map(move |name| format!("{group} {name}"))
            });
            let mut own = Vec::new();
            for name in [comparison.axis().as_str().into()]
                .into_iter()
                .chain(comparison.labels.clone())
                .chain(of_groups)
            {
                let known =
                    (0..names.len()).find(|place| names[*place] == name && !own.contains(place));
                own.push(known.unwrap_or(names.len()));
                names.extend(known.is_none().then_some(name));
            }
            places.push(own);
        }
        Self { comparisons, names, places }
    }

    /// Several metrics need a first column that says which one a row is about.
    pub(super) fn names_metrics(&self) -> bool {
        self.comparisons.len() > 1
    }

    pub(super) fn for_each_block(
        &self,
        mut write: impl FnMut(&str, Vec<Column>) -> Result<()>,
    ) -> Result<()> {
        for (comparison, places) in self.comparisons.iter().zip(&self.places) {
            let aligned = comparison.align()?;
            let groups =
                comparison.groups.iter().map(|group| aligned.statistics_of(&group.members));
            let groups = groups.collect::<Result<Vec<_>, _>>()?;
            for block in aligned.blocks()? {
                let mut own =
                    vec![aligned.x()[block.rows.clone()].iter().copied().map(Some).collect()];
                own.extend(block.columns);
                for group in &groups {
                    let rows = block.rows.clone().map(|row| group.row(row));
                    own.push(
                        rows.clone()
                            .map(|row| Some(row.map_or(0.0, |row| row.count as f64)))
                            .collect(),
                    );
                    own.extend(
                        STATISTICS
                            .map(|(_, pick)| rows.clone().map(|row| row.and_then(pick)).collect()),
                    );
                }
                let mut columns = vec![vec![None; block.rows.len()]; self.names.len()];
                for (place, column) in places.iter().zip(own) {
                    columns[*place] = column;
                }
                write(comparison.metric(), columns)?;
            }
        }
        Ok(())
    }
}
