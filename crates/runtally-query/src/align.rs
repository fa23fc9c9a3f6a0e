use std::borrow::Cow;
use std::str::FromStr;

use crate::statistics::BLOCK_ROWS;
use crate::{Curve, Curves, Error, Grid, Result, Statistics, parallel};

/// How many curves are in memory at once while statistics are gathered.
const CURVES_AT_ONCE: usize = 8;

/// What a curve gives at a position where it has no point.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fill {
    /// Nothing: the cell is missing.
    #[default]
    None,
    /// Its value before that position, within its own range.
    Previous,
    /// The straight line between its neighbours; NaN if one of them is not finite.
    Linear,
    /// Its value before that position, also past its end.
    Hold,
}

impl FromStr for Fill {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "none" => Ok(Self::None),
            "previous" => Ok(Self::Previous),
            "linear" => Ok(Self::Linear),
            "hold" => Ok(Self::Hold),
            _ => Err(Error::invalid("a fill is none, previous, linear or hold")),
        }
    }
}

impl Fill {
    /// The cells of `curve` at the ascending positions `grid`.
    fn cells<'a>(
        self,
        curve: &'a Curve,
        grid: &'a [f64],
    ) -> impl Iterator<Item = Option<f64>> + 'a {
        let (x, y) = (curve.x(), curve.y());
        // How many points lie at or before the current position.
        let mut passed = grid.first().map_or(0, |first| x.partition_point(|x| x <= first));
        grid.iter().map(move |&position| {
            while x.get(passed).is_some_and(|next| *next <= position) {
                passed += 1;
            }
            let before = passed.checked_sub(1)?;
            match self {
                Self::Hold => Some(y[before]),
                _ if x[before] == position => Some(y[before]),
                Self::None => None,
                Self::Previous => (passed < x.len()).then(|| y[before]),
                Self::Linear => {
                    let share = (position - x[before]) / (x.get(passed)? - x[before]);
                    let (from, to) = (y[before], y[passed]);
                    Some(if from.is_finite() && to.is_finite() {
                        from + (to - from) * share
                    } else {
                        f64::NAN
                    })
                }
            }
        })
    }
}

/// Curves on one grid. Only the grid is held; cells are computed when they are asked for.
///
/// A missing cell is `None`, which is not the same as NaN. The methods compute on all cores, so
/// async code calls them from a blocking task.
#[derive(Debug)]
pub struct Alignment<'a, C: ?Sized> {
    curves: &'a C,
    x: Vec<f64>,
    fill: Fill,
}

/// Some consecutive rows of an [`Alignment`]'s table.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Block {
    /// Which rows of the grid these are.
    pub rows: std::ops::Range<usize>,
    /// Each curve's cells.
    pub columns: Vec<Vec<Option<f64>>>,
}

impl<'a, C: Curves + ?Sized> Alignment<'a, C> {
    /// Lays `grid` over `curves`.
    pub fn new(curves: &'a C, grid: Grid, fill: Fill) -> Result<Self> {
        Ok(Self { curves, x: grid.positions(curves)?, fill })
    }

    /// The grid's positions.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// One curve's cells.
    pub fn column(&self, index: usize) -> Result<Vec<Option<f64>>> {
        Ok(self.fill.cells(self.curves.curve(index)?.as_ref(), &self.x).collect())
    }

    /// The whole table, some rows at a time. This holds all the curves, but not all the cells.
    pub fn blocks(&self) -> Result<impl Iterator<Item = Block>> {
        let curves = self.load(&(0..self.curves.count()).collect::<Vec<_>>())?;
        let blocks = self.x.chunks(BLOCK_ROWS).zip((0..).step_by(BLOCK_ROWS));
        Ok(blocks.map(move |(x, start)| Block {
            rows: start..start + x.len(),
            columns: curves.iter().map(|curve| self.fill.cells(curve, x).collect()).collect(),
        }))
    }

    /// Statistics across all curves, at each position.
    pub fn statistics(&self) -> Result<Statistics> {
        self.statistics_of(&(0..self.curves.count()).collect::<Vec<_>>())
    }

    /// Statistics across some curves, such as those of one group of runs. The result does not
    /// depend on the number of cores.
    pub fn statistics_of(&self, members: &[usize]) -> Result<Statistics> {
        let mut statistics = Statistics::new(self.x.len());
        for members in members.chunks(CURVES_AT_ONCE) {
            let curves = self.load(members)?;
            parallel::map(
                statistics.blocks.iter_mut().zip(self.x.chunks(BLOCK_ROWS)),
                |(block, x)| {
                    let mut cells = Vec::with_capacity(x.len());
                    for curve in &curves {
                        cells.clear();
                        cells
                            .extend(self.fill.cells(curve, x).map(|cell| cell.unwrap_or(f64::NAN)));
                        block.add(&cells);
                    }
                },
            );
        }
        Ok(statistics)
    }

    fn load(&self, members: &[usize]) -> Result<Vec<Cow<'a, Curve>>> {
        parallel::map(members, |&index| self.curves.curve(index)).into_iter().collect()
    }
}
