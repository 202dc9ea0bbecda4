//! When it is worth learning anew.

/// Learning looks at every job concerned. A few jobs can afford that after each event. Many wait
/// until the new outweighs the old, which makes O(log n) rounds in all.
#[derive(Default)]
pub(super) struct Pace {
    /// Jobs that have come, and things that jobs have shown, since the latest round and before it.
    pub arrivals: usize,
    pub news: usize,
    old_arrivals: usize,
    old_news: usize,
    hurried: bool,
}

impl Pace {
    pub fn hurry(&mut self) {
        self.hurried = true;
    }

    /// Whether to learn about so many `jobs` now. If so, that is taken to be done.
    pub fn is_due(&mut self, jobs: usize) -> bool {
        let growth = (jobs as f64 / 1500.0).min(7.0);
        let has_grown = |new: usize, old: usize| new as f64 > growth * old as f64;
        if !(self.hurried
            || has_grown(self.arrivals, self.old_arrivals)
            || has_grown(self.news, self.old_news))
        {
            return false;
        }
        let (old_arrivals, old_news) =
            (self.old_arrivals + self.arrivals, self.old_news + self.news);
        *self = Self { old_arrivals, old_news, ..Self::default() };
        true
    }
}
