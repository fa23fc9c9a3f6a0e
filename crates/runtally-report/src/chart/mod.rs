//! Line charts, for a terminal and as SVG.

mod scale;
pub(crate) mod svg;
pub(crate) mod terminal;

use runtally_query::Downsampling;

pub(crate) use self::scale::Scale;

/// Shared among a chart's lines, this keeps a page small and quick.
const POINTS_A_CHART: usize = 40_000;
const BAND_POINTS: usize = 400;

/// Lines over a common axis.
#[derive(Debug, Clone)]
#[must_use]
pub struct Chart {
    pub(crate) title: String,
    pub(crate) x_label: String,
    /// Whether positions are seconds since 1970.
    pub(crate) x_is_time: bool,
    pub(crate) log_y: bool,
    pub(crate) lines: Vec<Line>,
}

/// One line of a [`Chart`].
#[derive(Debug, Clone)]
#[must_use]
pub struct Line {
    pub(crate) label: String,
    pub(crate) points: Vec<(f64, f64)>,
    /// Positions, each with the least and the greatest value there.
    pub(crate) band: Vec<(f64, f64, f64)>,
}

impl Line {
    /// The line through the points that ascending `x` and `y` pair up to, thinned out to what a
    /// chart can show. Every spike stays.
    pub fn new(label: &str, x: &[f64], y: &[f64]) -> Self {
        Self::one_of(1, label, x, y)
    }

    /// One of `lines` lines, thinned out to its share of the points.
    pub(crate) fn one_of(lines: usize, label: &str, x: &[f64], y: &[f64]) -> Self {
        let len = x.len().min(y.len());
        let (x, y) = (&x[..len], &y[..len]);
        let kept = Downsampling::M4.select(x, y, (POINTS_A_CHART / lines.max(1)).clamp(200, 3000));
        Self {
            label: label.into(),
            points: kept.into_iter().map(|index| (x[index], y[index])).collect(),
            band: Vec::new(),
        }
    }

    /// Shades the area between the least and the greatest value, given as `(x, least, greatest)`.
    pub fn with_band(self, band: &[(f64, f64, f64)]) -> Self {
        let widest = |piece: &[(f64, f64, f64)]| {
            let (low, high) = piece
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), at| (low.min(at.1), high.max(at.2)));
            [(piece[0].0, low, high), (piece[piece.len() - 1].0, low, high)]
        };
        Self {
            band: band.chunks(band.len().div_ceil(BAND_POINTS).max(1)).flat_map(widest).collect(),
            ..self
        }
    }
}

impl Chart {
    /// A chart of `lines`, whose positions are what `x_label` says.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, lines: Vec<Line>) -> Self {
        Self { title: title.into(), x_label: x_label.into(), x_is_time: false, log_y: false, lines }
    }

    /// Whether positions are seconds since 1970, to be shown as dates and times.
    pub fn time_x(self, x_is_time: bool) -> Self {
        Self { x_is_time, ..self }
    }

    /// Whether values are on a logarithmic scale.
    pub fn log_y(self, log_y: bool) -> Self {
        Self { log_y, ..self }
    }

    pub(crate) fn scales(&self) -> (Scale, Scale) {
        let points = self.lines.iter().flat_map(|line| line.points.iter().copied());
        let bands =
            self.lines.iter().flat_map(|line| &line.band).flat_map(|(_, low, high)| [*low, *high]);
        let x = Scale::new(points.clone().map(|(x, _)| x), false);
        (x, Scale::new(points.map(|(_, y)| y).chain(bands), self.log_y).padded())
    }

    fn x_ticks(&self, scale: &Scale, count: usize) -> Vec<(f64, String)> {
        if self.x_is_time { scale.time_ticks(count / 2) } else { scale.ticks(count) }
    }

    /// What a reader must know about the points that cannot be drawn.
    pub(crate) fn caveat(&self) -> Option<&'static str> {
        let mut values =
            self.lines.iter().flat_map(|line| &line.points).map(|(_, y)| *y).peekable();
        let is_hidden = |y: f64| !y.is_finite() || (self.log_y && y <= 0.0);
        match (values.peek().is_none(), values.any(is_hidden), self.log_y) {
            (true, ..) => Some("no points"),
            (_, false, _) => None,
            (_, true, false) => Some("× marks NaN or infinity"),
            (_, true, true) => Some("× marks NaN, infinity, or a value not above 0"),
        }
    }
}
