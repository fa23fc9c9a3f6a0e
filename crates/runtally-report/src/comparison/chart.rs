use runtally_query::{Axis, Curves, Fill, Grid};

use super::{Comparison, Group};
use crate::text::count;
use crate::{Chart, Line, Result};

impl Comparison {
    /// A line for each run, or for each group its mean inside the band of its range.
    pub fn chart(&self) -> Result<Chart> {
        let x_label = match self.axis() {
            Axis::Relative => "seconds since the start",
            Axis::Wall => "time (UTC)",
            other => other.as_str(),
        };
        let remark = if self.unsmoothed.is_some() { " (smoothed)" } else { "" };
        let lines = if self.groups.is_empty() { self.run_lines()? } else { self.group_lines()? };
        Ok(Chart::new(format!("{}{remark}", self.metric()), x_label, lines)
            .time_x(*self.axis() == Axis::Wall)
            .log_y(self.log_y))
    }

    fn run_lines(&self) -> Result<Vec<Line>> {
        // Lines through a run's own points look the same, without the cost of the grid.
        let is_own_shape =
            self.grid == Grid::Union && matches!(self.fill, Fill::None | Fill::Linear);
        let aligned = (!is_own_shape).then(|| self.align()).transpose()?;
        let line = |(index, label): (usize, &String)| {
            let Some(aligned) = &aligned else {
                let curve = self.curves.curve(index)?;
                return Ok(Line::one_of(self.labels.len(), label, curve.x(), curve.y()));
            };
            let cells = aligned.x().iter().zip(aligned.column(index)?);
            let (x, y): (Vec<f64>, Vec<f64>) =
                cells.filter_map(|(x, cell)| Some((*x, cell?))).unzip();
            Ok(Line::one_of(self.labels.len(), label, &x, &y))
        };
        self.labels.iter().enumerate().map(line).collect()
    }

    fn group_lines(&self) -> Result<Vec<Line>> {
        let aligned = self.align()?;
        let line = |Group { label, members }: &Group| {
            let statistics = aligned.statistics_of(members)?;
            let rows =
                aligned.x().iter().zip(statistics.rows()).filter_map(|(x, row)| Some((*x, row?)));
            let (x, mean): (Vec<_>, Vec<_>) = rows.clone().map(|(x, row)| (x, row.mean)).unzip();
            let band: Vec<_> = rows.map(|(x, row)| (x, row.min, row.max)).collect();
            let label = format!("{label} ({})", count(members.len(), "run"));
            Ok(Line::one_of(self.groups.len(), &label, &x, &mean).with_band(&band))
        };
        self.groups.iter().map(line).collect()
    }
}
