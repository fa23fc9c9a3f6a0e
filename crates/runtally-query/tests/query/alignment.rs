use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use runtally_query::{Alignment, Curve, Fill, Grid};

type Model = BTreeMap<u16, f64>;

fn naive_grid(series: &[Model], grid: Grid) -> Vec<f64> {
    let all: BTreeSet<_> = series.iter().flat_map(Model::keys).copied().collect();
    let (low, high) = (f64::from(*all.first().unwrap()), f64::from(*all.last().unwrap()));
    match grid {
        Grid::Even(n) => (0..n)
            .map(|i| if i == n - 1 { high } else { low + (high - low) * i as f64 / (n - 1) as f64 })
            .collect(),
        _ => all
            .into_iter()
            .filter(|x| grid == Grid::Union || series.iter().all(|s| s.contains_key(x)))
            .map(f64::from)
            .collect(),
    }
}

fn naive_cell(series: &Model, x: f64, fill: Fill) -> Option<f64> {
    let points = || series.iter().map(|(x, y)| (f64::from(*x), *y));
    let ((x0, y0), after) =
        (points().rfind(|point| point.0 <= x)?, points().find(|point| point.0 > x));
    match fill {
        _ if x0 == x => Some(y0),
        Fill::Hold => Some(y0),
        Fill::Previous => after.map(|_| y0),
        Fill::Linear => after.map(|(x1, y1)| {
            if (y0 + y1).is_finite() {
                (y0 * (x1 - x) + y1 * (x - x0)) / (x1 - x0)
            } else {
                f64::NAN
            }
        }),
        _ => None,
    }
}

fn is_close(a: Option<f64>, b: Option<f64>) -> bool {
    a == b || a.zip(b).is_some_and(|(a, b)| (a - b).abs() < 1e-9 || (a.is_nan() && b.is_nan()))
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn alignment_agrees_with_a_naive_version(
        written in prop::collection::vec(
            prop::collection::vec((0..20_u16, prop_oneof![8 => -9.0..9.0, 1 => Just(f64::NAN), 1 => Just(f64::INFINITY)]), 1..30),
            1..12,
        ),
        grid in prop_oneof![4 => Just(Grid::Union), 4 => Just(Grid::Intersection), 4 => (1..40_usize).prop_map(Grid::Even), 1 => Just(Grid::Even(2500))],
        fill in prop::sample::select(&[Fill::None, Fill::Previous, Fill::Linear, Fill::Hold][..]),
    ) {
        let series: Vec<Model> = written.iter().map(|points| points.iter().copied().collect()).collect();
        let columns = written.iter().map(|points| points.iter().map(|(x, y)| (f64::from(*x), *y)).unzip::<_, _, Vec<_>, Vec<_>>());
        let curves: Vec<_> = columns.map(|(x, y)| Curve::new(&x, &y)).collect();
        let aligned = Alignment::new(&curves[..], grid, fill).unwrap();
        prop_assert_eq!(aligned.x(), naive_grid(&series, grid));

        let statistics = aligned.statistics().unwrap();
        for block in aligned.blocks().unwrap() {
            for (offset, row) in block.rows.enumerate() {
                let cells: Vec<_> = series.iter().map(|series| naive_cell(series, aligned.x()[row], fill)).collect();
                prop_assert!(block.columns.iter().zip(&cells).all(|(column, cell)| is_close(column[offset], *cell)));

                let finite: Vec<_> = cells.into_iter().flatten().filter(|cell| cell.is_finite()).collect();
                let (got, count) = (statistics.row(row), finite.len() as f64);
                let mean = finite.iter().sum::<f64>() / count;
                let deviation = (finite.iter().map(|cell| (cell - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt();
                prop_assert_eq!(got.map_or(0, |got| got.count), finite.len() as u64);
                prop_assert!(is_close(got.map(|got| got.mean), (count > 0.0).then_some(mean)));
                prop_assert!(is_close(got.and_then(|got| got.std_dev), (count > 1.0).then_some(deviation)));
                prop_assert!(is_close(got.map(|got| got.min), finite.iter().copied().reduce(f64::min)));
                prop_assert!(is_close(got.map(|got| got.max), finite.iter().copied().reduce(f64::max)));
            }
        }
    }
}
