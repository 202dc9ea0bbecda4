//! The makespan, which a report shows first under the goal `end`.

use super::Report;
use super::baselines::Baseline;
use crate::record::Record;
use crate::settings::{Goal, PolicyKind};
use crate::sim;

/// When the same jobs would have ended in file order. `None` for any other goal.
pub(super) fn fifo_makespan_s(record: &Record) -> Option<f64> {
    if record.head.plan.goal != Some(Goal::End) {
        return None;
    }
    let end_s = |part: &Record| Some(sim::schedule_under(PolicyKind::Fifo, part)?.makespan_s());
    match record.head.shards.len() {
        0 => end_s(record),
        shards => (0..shards).filter_map(|shard| end_s(&record.of_shard(shard))).reduce(f64::max),
    }
}

impl Report {
    pub(super) fn shows_makespan_first(&self) -> bool {
        self.goal == Some(Goal::End) && self.record.has_ended()
    }

    /// This run first, and the bound last.
    pub(super) fn makespan_baselines(&self) -> Vec<Baseline> {
        let ends_s = [
            ("End of the batch", Some(self.makespan_s)),
            ("In a plain queue", self.model_fifo_makespan_s.filter(|_| self.has_models())),
            ("Earliest possible (bound)", Some(self.makespan_bound_s)),
        ];
        let known = ends_s.into_iter().filter_map(|(label, end_s)| Some((label, end_s?)));
        known
            .map(|(label, end_s)| Baseline::new(label, end_s, end_s, self.makespan_bound_s))
            .collect()
    }
}
