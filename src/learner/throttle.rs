//! Limits how often a model is refitted.

/// The number of events of one type since the latest refit, and before it.
#[derive(Default)]
pub(super) struct Count {
    pub new: usize,
    old: usize,
}

/// A refit reads every job concerned. With few jobs that is affordable after each event. With many,
/// it waits until new events outnumber old ones by some factor, which makes O(log n) refits in all.
#[derive(Default)]
pub(super) struct Throttle {
    pub arrivals: Count,
    /// Inputs that have been measured.
    pub measurements: Count,
    /// Ends, used-up turns and progress readings.
    pub results: Count,
    is_forced: bool,
}

impl Throttle {
    pub fn force(&mut self) {
        self.is_forced = true;
    }

    /// Whether to refit a model of this many `jobs` now. If true, the caller must do so.
    pub fn is_due(&mut self, jobs: usize) -> bool {
        let growth = (jobs as f64 / 1500.0).min(7.0);
        let counts = [&mut self.arrivals, &mut self.measurements, &mut self.results];
        let has_grown = counts.iter().any(|count| count.new as f64 > growth * count.old as f64);
        if !(std::mem::take(&mut self.is_forced) || has_grown) {
            return false;
        }
        for count in counts {
            count.old += std::mem::take(&mut count.new);
        }
        true
    }
}
