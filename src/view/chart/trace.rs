//! Thins a series of any length to what a chart can show.

pub(super) type Point = (f64, f64);

/// Between half of this and all of it are in use, which is about one for each pixel.
const BUCKETS: usize = 1_200;

/// The lowest and the highest point of each stretch of a series, so that no spike is lost.
/// It takes constant memory.
#[derive(Debug, Clone, Default)]
pub(crate) struct Trace {
    buckets: Vec<[Point; 2]>,
    /// A bucket holds 2 to this power points.
    doublings: u32,
    count: u64,
}

impl Trace {
    /// Adds the next point, unless it is not finite.
    pub(crate) fn push(&mut self, point: Point) {
        if !(point.0.is_finite() && point.1.is_finite()) {
            return;
        }
        if (self.count >> self.doublings) as usize == BUCKETS {
            self.buckets = self
                .buckets
                .chunks_exact(2)
                .map(|pair| join(pair[0], pair[1]))
                .collect();
            self.doublings += 1;
        }
        match self
            .buckets
            .get_mut((self.count >> self.doublings) as usize)
        {
            Some(bucket) => *bucket = join(*bucket, [point; 2]),
            None => self.buckets.push([point; 2]),
        }
        self.count += 1;
    }

    /// The points kept, in order.
    pub(crate) fn points(&self) -> Vec<Point> {
        let in_order = |&[low, high]: &[Point; 2]| {
            if low.0 <= high.0 {
                [low, high]
            } else {
                [high, low]
            }
        };
        let mut points: Vec<_> = self.buckets.iter().flat_map(in_order).collect();
        points.dedup();
        points
    }
}

fn join([low, high]: [Point; 2], [other_low, other_high]: [Point; 2]) -> [Point; 2] {
    [
        if other_low.1 < low.1 { other_low } else { low },
        if other_high.1 >= high.1 {
            other_high
        } else {
            high
        },
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_the_spikes_and_the_order() {
        let mut trace = Trace::default();
        for n in 0..100_000 {
            trace.push((n.into(), if n == 777 { -9.0 } else { f64::from(n % 7) }));
        }
        let points = trace.points();
        assert!(points.len() <= 2 * BUCKETS && points.contains(&(777.0, -9.0)));
        assert!(points.is_sorted_by(|a, b| a.0 < b.0));
    }
}
