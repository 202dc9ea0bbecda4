//! Sums of completion times in one pass over sorted sizes, for jobs that all start at 0. The tests
//! check these against the fluid simulator, which takes a hundred times as long.

/// The unpredicted jobs, which always share the CPU and so end in the order of their sizes.
struct Sharing<'a> {
    /// The sizes of the unfinished jobs, shortest first.
    sizes: &'a [f64],
    level: f64,
    now: f64,
    sum: f64,
}

impl<'a> Sharing<'a> {
    fn new(sorted_sizes: &'a [f64]) -> Self {
        Self { sizes: sorted_sizes, level: 0.0, now: 0.0, sum: 0.0 }
    }

    /// Shares the CPU among these jobs and `extra_jobs` others, until each has had `level`.
    fn rise_to(&mut self, level: f64, extra_jobs: usize) {
        while let Some((&size, longer)) =
            self.sizes.split_first().filter(|(size, _)| **size <= level)
        {
            self.share_until(size, extra_jobs);
            self.sizes = longer;
            self.end_one();
        }
        self.share_until(level, extra_jobs);
    }

    fn share_until(&mut self, level: f64, extra_jobs: usize) {
        self.now += (level - self.level) * (self.sizes.len() + extra_jobs) as f64;
        self.level = level;
    }

    fn end_one(&mut self) {
        self.sum += self.now;
    }

    fn finish(mut self) -> f64 {
        if let Some(&longest) = self.sizes.last() {
            self.rise_to(longest, 0);
        }
        self.sum
    }
}

/// `predicted` gives each breakpoint with its job's size, by rising breakpoint.
pub(super) fn switch(predicted: impl Iterator<Item = (f64, f64)>, sorted_others: &[f64]) -> f64 {
    let mut others = Sharing::new(sorted_others);
    for (breakpoint, size) in predicted {
        others.rise_to(breakpoint, 0);
        others.now += size;
        others.end_one();
    }
    others.finish()
}

/// The sum under `crrr` when the ranks are in the true order of sizes.
pub(super) fn crrr(sorted_ranked: impl Iterator<Item = f64>, sorted_others: &[f64]) -> f64 {
    let mut others = Sharing::new(sorted_others);
    for size in sorted_ranked {
        others.now += others.level;
        others.rise_to(size, 1);
        others.end_one();
    }
    others.finish()
}
