use std::str::FromStr;

use crate::{Curves, Error, Result, parallel};

/// The runs of a sweep log at a few sets of steps, or else each at its own.
const SHAPES_COMPARED: usize = 16;

/// The positions at which curves are compared.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Grid {
    /// Every position of any curve.
    #[default]
    Union,
    /// The positions that all curves have.
    Intersection,
    /// This many, evenly spaced from the least position to the greatest.
    Even(usize),
}

impl Grid {
    /// The most points of an [`Even`](Self::Even) grid.
    pub const MAX_POINTS: usize = 10_000_000;

    pub(crate) fn positions(self, curves: &(impl Curves + ?Sized)) -> Result<Vec<f64>> {
        let combine = match self.checked()? {
            Self::Union => union,
            Self::Intersection => intersection,
            Self::Even(_) => span,
        };
        let mut distinct = Vec::new();
        for index in 0..curves.count() {
            if !distinct
                .iter()
                .take(SHAPES_COMPARED)
                .any(|known| curves.share_positions(*known, index))
            {
                distinct.push(index);
            }
        }
        // One share a thread, since each share builds a union of its own.
        let shares = distinct.chunks(distinct.len().div_ceil(parallel::threads()).max(1));
        let both = |a: Result<_>, b: Result<_>| Ok(combine(a?, b?));
        let of_a_share =
            |share: &[usize]| share.iter().map(|&it| curves.positions(it)).reduce(both);
        let all = parallel::map(shares, of_a_share).into_iter().flatten().reduce(both);
        let all = all.transpose()?.unwrap_or_default();
        let (Self::Even(points), Some(low), Some(high)) = (self, all.first(), all.last()) else {
            return Ok(all);
        };
        let inner =
            (0..points - 1).map(|index| low + (high - low) * index as f64 / (points - 1) as f64);
        Ok(inner.chain([*high]).collect())
    }

    fn checked(self) -> Result<Self> {
        match self {
            Self::Even(points) if !(1..=Self::MAX_POINTS).contains(&points) => Err(invalid()),
            valid => Ok(valid),
        }
    }
}

/// Reads `union`, `intersection`, or a number of points.
impl FromStr for Grid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "union" => Ok(Self::Union),
            "intersection" => Ok(Self::Intersection),
            points => Self::Even(points.parse().map_err(|_| invalid())?).checked(),
        }
    }
}

fn invalid() -> Error {
    Error::invalid(format!("a grid is union, intersection, or 1 to {} points", Grid::MAX_POINTS))
}

fn union(a: Vec<f64>, b: Vec<f64>) -> Vec<f64> {
    let (long, short) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    // Runs mostly share their steps, so first see whether there is anything to add.
    let (mut at, mut new) = (0, Vec::new());
    for position in short {
        while long.get(at).is_some_and(|known| *known < position) {
            at += 1;
        }
        if long.get(at) == Some(&position) {
            at += 1;
        } else {
            new.push(position);
        }
    }
    if new.is_empty() {
        return long;
    }
    // The sort finds the two ascending runs, and only merges them.
    let mut all = [long, new].concat();
    all.sort_by(f64::total_cmp);
    all
}

fn intersection(mut a: Vec<f64>, b: Vec<f64>) -> Vec<f64> {
    let mut others = b.into_iter().peekable();
    a.retain(|position| {
        while others.next_if(|other| other < position).is_some() {}
        others.peek() == Some(position)
    });
    a
}

fn span(a: Vec<f64>, b: Vec<f64>) -> Vec<f64> {
    let ends =
        |all: Vec<f64>| all.first().into_iter().chain(all.last()).copied().collect::<Vec<_>>();
    let mut all = [ends(a), ends(b)].concat();
    all.sort_by(f64::total_cmp);
    ends(all)
}
