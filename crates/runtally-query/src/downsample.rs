use std::ops::Range;

/// How a long series is thinned out.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Downsampling {
    /// Keeps the first, last, least and greatest point of equally wide buckets, and a NaN if there
    /// is one. No spike is lost.
    #[default]
    M4,
    /// Largest triangle, three buckets. It looks smoother, but can lose one of two adjacent spikes.
    Lttb,
}

impl Downsampling {
    /// The ascending indices of at most `max_points` points to keep, given ascending `x`. A series
    /// within the limit is kept whole.
    pub fn select(self, x: &[f64], y: &[f64], max_points: usize) -> Vec<usize> {
        let len = x.len().min(y.len());
        self.select_by(|index| x[index], &y[..len], max_points)
    }

    pub(crate) fn select_by(
        self,
        x: impl Fn(usize) -> f64,
        y: &[f64],
        max_points: usize,
    ) -> Vec<usize> {
        match self {
            _ if y.len() <= max_points => (0..y.len()).collect(),
            Self::Lttb if max_points > 2 => {
                lttb(&(0..y.len()).map(x).collect::<Vec<_>>(), y, max_points)
            }
            _ => pulp::Arch::new().dispatch(
                #[inline(always)]
                || m4(x, y, max_points),
            ),
        }
    }
}

#[expect(clippy::inline_always, reason = "only inlined code gets the caller's instruction set")]
#[inline(always)]
fn m4(x: impl Fn(usize) -> f64, y: &[f64], max_points: usize) -> Vec<usize> {
    let is_finite = y.iter().fold(true, |all, value| all & value.is_finite());
    let buckets = (max_points / if is_finite { 4 } else { 5 }).max(1);
    let (low, high) = (x(0), x(y.len() - 1));
    let (mut kept, mut start) = (Vec::with_capacity(max_points), 0);
    for bucket in 1..=buckets {
        let edge = low + (high - low) * bucket as f64 / buckets as f64;
        let end = if bucket == buckets {
            y.len()
        } else {
            first_where(start..y.len(), |at| x(at) >= edge)
        };
        if start < end {
            let marks =
                if is_finite { finite_landmarks(y, start..end) } else { landmarks(y, start..end) };
            let before = kept.len();
            kept.extend(marks.into_iter().flatten().take(max_points));
            kept[before..].sort_unstable();
        }
        start = end;
    }
    kept.dedup();
    kept
}

/// The first index from which `holds` is true, or the end. It gallops, since that is seldom far.
fn first_where(Range { mut start, mut end }: Range<usize>, holds: impl Fn(usize) -> bool) -> usize {
    let mut stride = 64;
    while start + stride < end && !holds(start + stride) {
        (start, stride) = (start + stride, stride * 2);
    }
    end = end.min(start + stride);
    while start < end {
        let middle = start.midpoint(end);
        (start, end) = if holds(middle) { (start, middle) } else { (middle + 1, end) };
    }
    start
}

/// [`landmarks`] without a branch on each value, which noise would make unpredictable.
#[expect(clippy::inline_always, reason = "only inlined code gets the caller's instruction set")]
#[inline(always)]
fn finite_landmarks(y: &[f64], bucket: Range<usize>) -> [Option<usize>; 5] {
    let values = &y[bucket.clone()];
    let (lanes, rest) = values.as_chunks::<8>();
    let (greater, lesser) = (|a, b| if b > a { b } else { a }, |a, b| if b < a { b } else { a });
    let (mut highs, mut lows) = ([values[0]; 8], [values[0]; 8]);
    for next in lanes {
        highs = std::array::from_fn(|lane| greater(highs[lane], next[lane]));
        lows = std::array::from_fn(|lane| lesser(lows[lane], next[lane]));
    }
    let place = |best: f64| {
        let skipped = 8 * lanes.iter().take_while(|lane| !lane.contains(&best)).count();
        let within = values[skipped..].iter().position(|value| *value == best)?;
        Some(bucket.start + skipped + within)
    };
    let greatest = place(highs.iter().chain(rest).copied().fold(values[0], greater));
    let least = place(lows.iter().chain(rest).copied().fold(values[0], lesser));
    [greatest, least, None, Some(bucket.end - 1), Some(bucket.start)]
}

/// The points that stand for a bucket, the most telling first.
fn landmarks(y: &[f64], bucket: Range<usize>) -> [Option<usize>; 5] {
    let (mut min, mut max) = (f64::INFINITY, f64::NEG_INFINITY);
    let (mut least, mut greatest, mut not_finite) = (None, None, None);
    for (index, &value) in bucket.clone().zip(&y[bucket.clone()]) {
        if !value.is_finite() {
            not_finite.get_or_insert(index);
            continue;
        }
        if value < min {
            (min, least) = (value, Some(index));
        }
        if value > max {
            (max, greatest) = (value, Some(index));
        }
    }
    [greatest, least, not_finite, Some(bucket.end - 1), Some(bucket.start)]
}

fn lttb(x: &[f64], y: &[f64], max_points: usize) -> Vec<usize> {
    let last = x.len() - 1;
    let edge = |bucket: usize| (1 + bucket * (last - 1) / (max_points - 2)).min(x.len());
    let mut kept = vec![0];
    for bucket in 0..max_points - 2 {
        let next = edge(bucket + 1)..edge(bucket + 2);
        let mean = |of: &[f64]| of[next.clone()].iter().sum::<f64>() / next.len() as f64;
        let (from, to_x, to_y) = (kept[bucket], mean(x), mean(y));
        let area = |at: usize| {
            ((x[from] - to_x) * (y[at] - y[from]) - (x[from] - x[at]) * (to_y - y[from])).abs()
        };
        kept.extend((edge(bucket)..edge(bucket + 1)).max_by(|a, b| area(*a).total_cmp(&area(*b))));
    }
    kept.push(last);
    kept
}
