//! The few jobs that are tried while no size of their like is known.
//!
//! Each gets a sixth of the service of the one before it, or half if that is of another kind. So
//! one ends soon, little is lost on the others, and a giant in front does little harm.

use super::SLICE_S;
use super::job::Job;
use crate::ids::JobId;

/// Where the probes stand among the jobs by rising work, or else in file order.
const PLACES: [f64; 6] = [0.0, 0.4, 0.99, 0.2, 0.7, 0.1];
/// How far to look for a job whose kind or values no probe has yet.
const NEIGHBOURS: usize = 32;

#[derive(Default)]
pub(super) struct Probes {
    pub jobs: Vec<JobId>,
    /// So many at the front are served alike, one on each CPU.
    cpus: usize,
}

impl Probes {
    /// Chooses anew, but keeps the probes that have started.
    pub fn choose(&mut self, candidates: impl Iterator<Item = JobId>, jobs: &[Job], cpus: usize) {
        let (mut started, mut fresh): (Vec<_>, Vec<_>) = candidates
            .filter(|&job| jobs[job].is_unpredicted())
            .partition(|&job| jobs[job].service_s > 0.0);
        started.sort_by(|&a, &b| jobs[b].service_s.total_cmp(&jobs[a].service_s));
        let work = |job: JobId| jobs[job].features.work.unwrap_or(f64::INFINITY);
        fresh.sort_by(|&a, &b| work(a).total_cmp(&work(b)).then(a.cmp(&b)));

        let places = std::iter::repeat_n(0.0, cpus - 1).chain(PLACES);
        started.truncate(cpus - 1 + PLACES.len());
        for place in places.skip(started.len()) {
            let from = (place * fresh.len() as f64) as usize;
            let near = (from..from + NEIGHBOURS.min(fresh.len())).map(|it| it % fresh.len());
            let shared = |&it: &usize| -> usize {
                started.iter().map(|&probe| likeness(&jobs[probe], &jobs[fresh[it]])).sum()
            };
            let Some(best) = near.min_by_key(shared) else { break };
            started.push(fresh.remove(best));
        }
        *self = Self { jobs: started, cpus };
    }

    /// How many times the service of the probe that is furthest behind its share `job` has had.
    /// `None` if it is no probe.
    pub fn lead(&self, job: JobId, jobs: &[Job]) -> Option<f64> {
        let weighted_s = |place: usize| {
            let pairs = self.jobs[..=place].windows(2).skip(self.cpus - 1);
            let factors =
                pairs.map(|it| if jobs[it[0]].kind == jobs[it[1]].kind { 6.0 } else { 2.0 });
            (jobs[self.jobs[place]].service_s + SLICE_S) * factors.product::<f64>()
        };
        let own_s = weighted_s(self.jobs.iter().position(|&probe| probe == job)?);
        let present = (0..self.jobs.len()).filter(|&place| jobs[self.jobs[place]].is_present());
        Some(own_s / present.map(weighted_s).fold(own_s, f64::min))
    }
}

/// Their kind counts as one, and so does each value that they share within it.
fn likeness(a: &Job, b: &Job) -> usize {
    let pairs = a.features.values.iter().zip(&b.features.values);
    if a.kind == b.kind { 1 + pairs.filter(|(one, other)| one.id == other.id).count() } else { 0 }
}
