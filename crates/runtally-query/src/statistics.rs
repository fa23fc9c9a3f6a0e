/// Few enough rows that a block's sums stay in the cache while several curves are added.
pub(crate) const BLOCK_ROWS: usize = 2048;

/// Statistics across curves, at each position of a grid, over the cells that are finite.
#[derive(Debug, Clone)]
pub struct Statistics {
    pub(crate) blocks: Vec<Moments>,
    len: usize,
}

/// The statistics at one position.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct StatisticsRow {
    /// How many cells are finite.
    pub count: u64,
    /// Their mean.
    pub mean: f64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
    /// The sample standard deviation, which needs two cells.
    pub std_dev: Option<f64>,
}

impl Statistics {
    pub(crate) fn new(len: usize) -> Self {
        let sizes = (0..len).step_by(BLOCK_ROWS).map(|start| BLOCK_ROWS.min(len - start));
        Self { blocks: sizes.map(Moments::new).collect(), len }
    }

    /// The row at `index`, unless no cell there is finite.
    pub fn row(&self, index: usize) -> Option<StatisticsRow> {
        let (block, at) = (self.blocks.get(index / BLOCK_ROWS)?, index % BLOCK_ROWS);
        let count = *block.count.get(at).filter(|count| **count > 0)?;
        let std_dev = (count > 1).then(|| (block.squares[at] / f64::from(count - 1)).sqrt());
        Some(StatisticsRow {
            count: count.into(),
            mean: block.mean[at],
            min: block.min[at],
            max: block.max[at],
            std_dev,
        })
    }

    /// The row at each position.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Option<StatisticsRow>> + Clone {
        (0..self.len).map(|index| self.row(index))
    }
}

/// Welford's running mean and sum of squared deviations, as columns so that the loop vectorises.
#[derive(Debug, Clone)]
pub(crate) struct Moments {
    count: Vec<u32>,
    mean: Vec<f64>,
    squares: Vec<f64>,
    min: Vec<f64>,
    max: Vec<f64>,
}

impl Moments {
    fn new(len: usize) -> Self {
        let [mean, squares, min, max] =
            [0.0, 0.0, f64::INFINITY, f64::NEG_INFINITY].map(|start| vec![start; len]);
        Self { count: vec![0; len], mean, squares, min, max }
    }

    /// With the widest vectors that the processor has. The result is the same with any.
    pub(crate) fn add(&mut self, cells: &[f64]) {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || self.add_inline(cells),
        );
    }

    #[expect(clippy::inline_always, reason = "only inlined code gets the caller's instruction set")]
    #[inline(always)]
    fn add_inline(&mut self, cells: &[f64]) {
        let sums = self.count.iter_mut().zip(&mut self.mean).zip(&mut self.squares);
        for (((count, mean), squares), &cell) in sums.zip(cells) {
            // A cell that does not count is replaced by the mean, which changes nothing.
            let value = if cell.is_finite() { cell } else { *mean };
            *count += u32::from(cell.is_finite());
            let (before, weight) = (*mean, 1.0 / f64::from((*count).max(1)));
            // Scaling first keeps the difference of two huge values finite.
            *mean += value * weight - before * weight;
            *squares += (value - before) * (value - *mean);
        }
        for ((min, max), &cell) in self.min.iter_mut().zip(&mut self.max).zip(cells) {
            // A comparison would become a masked store, which some processors do very slowly.
            // `min` passes over NaN, and may pick either zero, so there is only the one.
            let value = if cell.is_finite() { cell + 0.0 } else { f64::NAN };
            (*min, *max) = (min.min(value), max.max(value));
        }
    }
}
