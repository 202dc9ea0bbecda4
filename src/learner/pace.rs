//! When it is worth learning anew.

/// How often something has happened, since the latest round and before it.
#[derive(Default)]
pub(super) struct Count {
    pub new: usize,
    old: usize,
}

/// Learning looks at every job concerned. A few jobs can afford that after each event. Many wait
/// until the new outweighs the old, which makes O(log n) rounds in all.
#[derive(Default)]
pub(super) struct Pace {
    pub arrivals: Count,
    /// Inputs that have been measured.
    pub surveys: Count,
    /// What jobs have shown by running.
    pub news: Count,
    hurried: bool,
}

impl Pace {
    pub fn hurry(&mut self) {
        self.hurried = true;
    }

    /// Whether to learn about so many `jobs` now. If so, that is taken to be done.
    pub fn is_due(&mut self, jobs: usize) -> bool {
        let growth = (jobs as f64 / 1500.0).min(7.0);
        let counts = [&mut self.arrivals, &mut self.surveys, &mut self.news];
        let has_grown = counts.iter().any(|count| count.new as f64 > growth * count.old as f64);
        if !(std::mem::take(&mut self.hurried) || has_grown) {
            return false;
        }
        for count in counts {
            count.old += std::mem::take(&mut count.new);
        }
        true
    }
}
