//! Probes: the few jobs of a kind that are run until the size of one of them is known.
//!
//! Each probe gets a fraction of the service of the one before it. So one of them ends soon, little
//! time is lost on the others, and a very long job in front does little harm.

use super::SLICE_S;
use super::job::JobStats;
use crate::ids::JobId;

/// The quantiles at which probes are picked, with the jobs sorted by work and then in file order.
const QUANTILES: [f64; 6] = [0.0, 0.4, 0.99, 0.2, 0.7, 0.1];
/// How many jobs from a quantile on are searched for values that no probe has yet.
const NEIGHBOURS: usize = 32;

#[derive(Default)]
pub(super) struct Probes {
    /// One job for each CPU, all with the least work, and then the jobs at the other `QUANTILES`.
    pub jobs: Vec<JobId>,
    cpus: usize,
}

/// How the probes of one kind share their service.
#[derive(Clone, Copy)]
pub(super) struct Shares {
    /// How many of the first probes run side by side.
    pub cpus: usize,
    /// Each later probe gets the service of the one before it, divided by this.
    pub ratio: f64,
    /// Every probe gets its first slice soon, to find any jobs that mostly wait.
    pub starts_early: bool,
}

impl Probes {
    /// Chooses among the `candidates`, and keeps the probes that have started.
    pub fn choose(candidates: &[JobId], jobs: &[JobStats], cpus: usize) -> Self {
        let (mut started, mut fresh): (Vec<JobId>, Vec<JobId>) =
            candidates.iter().partition(|&&job| jobs[job].service_s > 0.0);
        started.sort_by(|&a, &b| jobs[b].service_s.total_cmp(&jobs[a].service_s));
        let work = |job: JobId| jobs[job].features.work.unwrap_or(f64::INFINITY);
        fresh.sort_by(|&a, &b| work(a).total_cmp(&work(b)).then(a.cmp(&b)));

        let places = std::iter::repeat_n(0.0, cpus - 1).chain(QUANTILES);
        started.truncate(cpus - 1 + QUANTILES.len());
        for place in places.skip(started.len()) {
            let from = (place * fresh.len() as f64) as usize;
            let near = (from..from + NEIGHBOURS.min(fresh.len())).map(|it| it % fresh.len());
            let shared = |&it: &usize| -> usize {
                started.iter().map(|&probe| shared_values(&jobs[probe], &jobs[fresh[it]])).sum()
            };
            let Some(best) = near.min_by_key(shared) else { break };
            started.push(fresh.remove(best));
        }
        Self { jobs: started, cpus }
    }

    /// How far `job` is ahead of the probe that is furthest behind its share, as a factor of 1 or
    /// more. `None` if `job` has no share.
    pub fn lead(&self, job: JobId, jobs: &[JobStats], shares: Shares) -> Option<f64> {
        let place = self.jobs.iter().position(|&probe| probe == job)?;
        let weighted_s = |place: usize, factor: f64| {
            let probe = &jobs[self.jobs[place]];
            probe.is_present().then_some((probe.service_s + SLICE_S) * factor)
        };
        let factor = |place: usize| {
            let rank = (place + 1).saturating_sub(self.cpus);
            if shares.starts_early && jobs[self.jobs[place]].service_s == 0.0 {
                (rank + 1) as f64
            } else {
                shares.ratio.powi(rank as i32)
            }
        };
        if (shares.cpus..self.cpus).contains(&place) {
            return None;
        }
        let own_s = weighted_s(place, factor(place))?;
        let first = (0..shares.cpus.min(self.jobs.len())).filter_map(|it| weighted_s(it, 1.0));
        let later = (self.cpus..self.jobs.len()).filter_map(|it| weighted_s(it, factor(it)));
        Some(own_s / first.chain(later).fold(own_s, f64::min))
    }
}

fn shared_values(a: &JobStats, b: &JobStats) -> usize {
    let pairs = a.features.values.iter().zip(&b.features.values);
    pairs.filter(|(one, other)| one.id == other.id).count()
}
