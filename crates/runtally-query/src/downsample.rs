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
        let (x, y) = (&x[..len], &y[..len]);
        match self {
            _ if len <= max_points => (0..len).collect(),
            Self::Lttb if max_points > 2 => lttb(x, y, max_points),
            _ => m4(x, y, max_points),
        }
    }
}

fn m4(x: &[f64], y: &[f64], max_points: usize) -> Vec<usize> {
    let a_bucket = if y.iter().all(|value| value.is_finite()) { 4 } else { 5 };
    let buckets = (max_points / a_bucket).max(1);
    let (low, high) = (x[0], x[x.len() - 1]);
    let (mut kept, mut start) = (Vec::with_capacity(max_points), 0);
    for bucket in 1..=buckets {
        let edge = low + (high - low) * bucket as f64 / buckets as f64;
        let end = if bucket == buckets {
            x.len()
        } else {
            start + x[start..].partition_point(|x| *x < edge)
        };
        if start < end {
            kept.extend(landmarks(y, start..end).take(max_points));
        }
        start = end;
    }
    kept.sort_unstable();
    kept.dedup();
    kept
}

/// The points that stand for a bucket, the most telling first.
fn landmarks(y: &[f64], bucket: Range<usize>) -> impl Iterator<Item = usize> {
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
    [greatest, least, not_finite, Some(bucket.end - 1), Some(bucket.start)].into_iter().flatten()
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
