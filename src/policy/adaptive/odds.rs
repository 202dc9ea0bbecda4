//! A job's odds of ending in each doubling of its service, and the Gittins index that follows.
//!
//! Service is counted in multiples of some anchor, such as the job's prediction. Step k ends at
//! `level(k)`, and the first step begins at 0.

/// From a millionth of the anchor to a million times it.
const STEPS: usize = 41;
/// The step that ends at the anchor.
const ANCHOR_STEP: usize = STEPS / 2;
/// Before anything is seen: the chance of ending in that step or any later one. It halves with
/// each step before.
const FIRST_BELIEF: f64 = 0.6;
/// How many jobs it takes for what they did to count as much as what was believed before.
const BELIEF_WEIGHT: f64 = 4.0;

/// A hair above the power of two, so that a job which is just as predicted ends within a step.
fn level(step: usize) -> f64 {
    1.02 * 2_f64.powi(step as i32 - ANCHOR_STEP as i32)
}

/// The step in which a job with this service goes on. A turn may fall just short of its level.
fn step_at(service: f64) -> usize {
    ((service / level(0)).log2() + 1.001).clamp(0.0, STEPS as f64) as usize
}

/// How many jobs of some kind have been through each step, and how many of those ended in it.
pub(super) struct Tally([(u32, u32); STEPS]);

impl Default for Tally {
    fn default() -> Self {
        Self([(0, 0); STEPS])
    }
}

impl Tally {
    pub fn add(&mut self, service: f64, ended: bool) {
        let step = step_at(service);
        for (tried, _) in &mut self.0[..step] {
            *tried += 1;
        }
        if ended && let Some(counts) = self.0.get_mut(step) {
            *counts = (counts.0 + 1, counts.1 + 1);
        }
    }

    fn correct(&self, step: usize, belief: f64) -> f64 {
        let (tried, ended) = self.0[step];
        (f64::from(ended) + BELIEF_WEIGHT * belief) / (f64::from(tried) + BELIEF_WEIGHT)
    }
}

pub(super) struct Turn {
    pub length: f64,
    /// The service that the turn is expected to take, over its chance of ending the job: the
    /// reciprocal of the Gittins index.
    pub cost: f64,
}

/// The turn that costs least. The first belief is corrected by each tally in turn, so those that
/// say most of this job come last.
pub(super) fn best_turn<'a>(
    service: f64,
    tallies: impl Iterator<Item = &'a Tally> + Clone,
) -> Turn {
    let mut best: Option<Turn> = None;
    let (mut from, mut alive, mut spent) = (service, 1.0, 0.0);
    for step in step_at(service)..STEPS {
        let belief = FIRST_BELIEF * 0.5_f64.powi(ANCHOR_STEP.saturating_sub(step) as i32);
        let ends = tallies.clone().fold(belief, |belief, tally| tally.correct(step, belief));
        spent += alive * (level(step) - from) * (1.0 - ends / 2.0);
        (from, alive) = (level(step), alive * (1.0 - ends));
        let turn = Turn { length: from - service, cost: spent / (1.0 - alive) };
        match &best {
            // No longer turn can cost less than this one has spent.
            Some(best) if spent >= best.cost || alive < 1e-4 => break,
            Some(best) if turn.cost >= best.cost => {}
            _ => best = Some(turn),
        }
    }
    // Off the grid, expect as much again as it has had.
    best.unwrap_or(Turn { length: service, cost: service })
}
