//! `adaptive`: learns the batch as it runs, and serves the job with the best Gittins index.
//!
//! ```text
//! a predicted job's odds of ending, by service over prediction:
//!     a first belief, corrected by all predicted jobs, then by those with the same prediction
//! an unpredicted job's odds, by service:
//!     the same belief, corrected by the predicted jobs' sizes, then by the unpredicted jobs'
//! run the job whose best turn has the least expected service per completion
//! ```
//!
//! Jobs that are still running count too, for the steps that they have outlasted. Without them
//! the first ends would make every job look short.

mod odds;

use std::collections::{BTreeMap, HashMap};

use self::odds::{Tally, best_turn};
use super::{Job, Policy, Priority, Queue};
use crate::error::Error;

struct Known {
    prediction_s: Option<f64>,
    /// As of the latest count.
    service_s: f64,
    present: bool,
    /// `service_s` is its whole size.
    complete: bool,
}

#[derive(Default)]
pub(crate) struct Adaptive {
    jobs: BTreeMap<usize, Known>,
    model: Option<Model>,
    /// Jobs that need a priority.
    unranked: Vec<usize>,
    /// Turns and jobs that have ended since the latest count, and before it.
    news: usize,
    old_news: usize,
}

impl Policy for Adaptive {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        // Nothing is a multiple of a prediction of 0, so such a job counts as unpredicted.
        let prediction_s = job.prediction_s.filter(|&it| it > 0.0);
        self.jobs.insert(
            job.id,
            Known {
                prediction_s,
                service_s: queue.service_s(job.id),
                present: true,
                complete: false,
            },
        );
        self.unranked.push(job.id);
    }

    fn review(&mut self, job: usize, _queue: &mut dyn Queue) {
        self.unranked.push(job);
        self.news += 1;
    }

    fn end(&mut self, job: usize, size_s: Option<f64>, _queue: &mut dyn Queue) {
        if let Some(known) = self.jobs.get_mut(&job) {
            *known = Known {
                service_s: size_s.unwrap_or(known.service_s),
                present: false,
                complete: size_s.is_some(),
                ..*known
            };
        }
        self.news += 1;
    }

    fn decide(&mut self, queue: &mut dyn Queue) -> Result<(), Error> {
        if self.is_worth_counting() {
            self.count(queue);
        }
        for job in std::mem::take(&mut self.unranked) {
            let service_s = queue.service_s(job);
            let priority = match &self.model {
                Some(model) => model.priority(self.jobs[&job].prediction_s, service_s),
                None => Priority::rising(service_s)
                    .because("nothing is known yet, and it is least served"),
            };
            queue.set(job, priority);
        }
        Ok(())
    }
}

impl Adaptive {
    /// A count ranks every job anew. A small batch can afford one after each event; a large one
    /// waits until the evidence has grown by a quarter, which makes O(log n) counts in all.
    fn is_worth_counting(&self) -> bool {
        let growth = (self.jobs.len() as f64 / 5000.0).min(0.25);
        match self.model {
            Some(_) => self.news as f64 > growth * self.old_news as f64,
            None => {
                self.news > 0
                    || self.unranked.iter().any(|job| self.jobs[job].prediction_s.is_some())
            }
        }
    }

    fn count(&mut self, queue: &dyn Queue) {
        self.old_news += std::mem::take(&mut self.news);
        self.unranked.clear();
        for (&job, known) in self.jobs.iter_mut().filter(|(_, known)| known.present) {
            known.service_s = queue.service_s(job);
            self.unranked.push(job);
        }
        let unit_s = self.model.as_ref().map(|model| model.unit_s).or_else(|| self.typical_s());
        self.model = unit_s.map(|unit_s| Model::new(unit_s, self.jobs.values()));
    }

    /// The geometric mean of the predictions, or else a size that has been seen.
    fn typical_s(&self) -> Option<f64> {
        let predictions = || self.jobs.values().filter_map(|job| job.prediction_s);
        let Some(first_s) = predictions().next() else {
            return self
                .jobs
                .values()
                .filter(|job| job.complete)
                .map(|job| job.service_s)
                .find(|&it| it > 0.0);
        };
        // Relative to one of them, so that not even the rounding depends on the unit.
        let mean_log =
            predictions().map(|it| (it / first_s).ln()).sum::<f64>() / predictions().count() as f64;
        Some(first_s * mean_log.exp())
    }
}

#[derive(Default)]
struct Model {
    /// The anchor of the unpredicted jobs. It comes from the batch, so any unit of time works.
    unit_s: f64,
    /// In multiples of each job's prediction: all predicted jobs, and those of each prediction.
    predicted: Tally,
    peers: HashMap<u64, Tally>,
    /// In multiples of the unit.
    predicted_sizes: Tally,
    unpredicted: Tally,
}

impl Model {
    fn new<'a>(unit_s: f64, jobs: impl Iterator<Item = &'a Known>) -> Self {
        let mut model = Self { unit_s, ..Self::default() };
        for &Known { prediction_s, service_s, complete, .. } in
            jobs.filter(|job| job.service_s > 0.0)
        {
            let Some(prediction_s) = prediction_s else {
                model.unpredicted.add(service_s / unit_s, complete);
                continue;
            };
            model.predicted_sizes.add(service_s / unit_s, complete);
            model.predicted.add(service_s / prediction_s, complete);
            model
                .peers
                .entry(prediction_s.to_bits())
                .or_default()
                .add(service_s / prediction_s, complete);
        }
        model
    }

    fn priority(&self, prediction_s: Option<f64>, service_s: f64) -> Priority {
        let (anchor_s, tallies) = match prediction_s {
            Some(prediction_s) => {
                (prediction_s, [Some(&self.predicted), self.peers.get(&prediction_s.to_bits())])
            }
            None => (self.unit_s, [Some(&self.predicted_sizes), Some(&self.unpredicted)]),
        };
        let turn = best_turn(service_s / anchor_s, tallies.into_iter().flatten());
        Priority::fixed_for(turn.cost * anchor_s, turn.length * anchor_s)
            .because("least expected CPU time per completion")
    }
}
