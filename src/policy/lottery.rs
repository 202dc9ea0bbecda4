//! Every random choice of a batch, from its seed.
//!
//! A seed must give the same run in every release, so the generator is a fixed, portable one and
//! the order of the draws never changes: ξ, the coin of `switch-rtc`, then one lot per job.

use std::hash::{BuildHasher, RandomState};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

/// A random seed, small enough to type and to survive a JSON reader that knows only doubles.
pub(crate) fn fresh_seed() -> u64 {
    RandomState::new().hash_one(()) % 1_000_000
}

pub(crate) struct Lottery {
    exponential: f64,
    coin: f64,
    lots: Pcg64,
}

impl Lottery {
    pub fn new(seed: u64) -> Self {
        let mut generator = Pcg64::seed_from_u64(seed);
        let mut uniform = || (generator.next_u64() >> 11) as f64 / (1_u64 << 53) as f64;
        let exponential = -(1.0 - uniform()).ln();
        let coin = uniform();
        Self { exponential, coin, lots: generator }
    }

    /// ξ = 1 + Exp(mean ρ).
    pub fn xi(&self, rho: f64) -> f64 {
        1.0 + rho * self.exponential
    }

    pub fn happens(&self, probability: f64) -> bool {
        self.coin < probability
    }

    /// The lot of the next job in the workload.
    pub fn next_lot(&mut self) -> u64 {
        self.lots.next_u64()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_gives_the_same_draws_in_every_release() {
        let mut lottery = Lottery::new(7);
        let lot = lottery.next_lot();
        let draws = format!("{:.12} {:.12} {lot}", lottery.xi(0.5), lottery.coin);
        assert_eq!(draws, "1.000253544763 0.231329646970 16631418469999051220");
    }

    #[test]
    fn xi_has_mean_one_plus_rho() {
        let mean = (0..20_000).map(|seed| Lottery::new(seed).xi(0.5)).sum::<f64>() / 20_000.0;
        assert!((mean - 1.5).abs() < 0.01, "{mean}");
        assert_eq!(Lottery::new(1).xi(0.0), 1.0);
    }
}
