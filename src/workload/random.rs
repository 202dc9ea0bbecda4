//! The paper's distributions of sizes, and noise for their predictions.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Distribution {
    Exponential,
    Pareto,
    Phi,
    TwoPoint,
}

impl Distribution {
    pub fn sample(self, random: &mut impl Rng) -> f64 {
        // The chance of a larger size, in (0, 1].
        let tail = 1.0 - random.random::<f64>();
        match self {
            Self::Exponential => 0.0 - tail.ln(),
            Self::Pareto => tail.powf(-1.0 / 1.1),
            Self::Phi => {
                let r = 0.51;
                let cut = (1.0 + 1e4_f64).powf(-r);
                (tail * (1.0 - cut) + cut).powf(-1.0 / r) - 1.0
            }
            Self::TwoPoint if tail > 0.5 => 1.0,
            Self::TwoPoint => 2.0,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Noise {
    Normal,
    Uniform,
    LogNormal,
}

impl Noise {
    /// An error for τ = 1, so that one draw serves every τ.
    pub fn sample(self, random: &mut impl Rng) -> f64 {
        match self {
            Self::Normal | Self::LogNormal => random.sample(StandardNormal),
            Self::Uniform => 2.0 * random.random::<f64>() - 1.0,
        }
    }

    pub fn predict(self, size: f64, error: f64, tau: f64) -> f64 {
        match self {
            Self::Normal | Self::Uniform => (size + tau * error).max(0.0),
            Self::LogNormal => size * (tau * error).exp(),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_pcg::Pcg64;

    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn tails_follow_the_papers_formulas() {
        let share_above = |distribution: Distribution, t| {
            let mut random = Pcg64::seed_from_u64(1);
            (0..50_000).filter(|_| distribution.sample(&mut random) > t).count() as f64 / 50_000.0
        };
        let cut = 10_001_f64.powf(-0.51);
        let cases = [
            (Distribution::Exponential, 2.0, (-2.0_f64).exp()),
            (Distribution::Pareto, 5.0, 5_f64.powf(-1.1)),
            (Distribution::Phi, 99.0, (100_f64.powf(-0.51) - cut) / (1.0 - cut)),
            (Distribution::Phi, 1e4, 0.0),
            (Distribution::TwoPoint, 1.5, 0.5),
        ];
        let measured = cases.map(|(distribution, t, _)| share_above(distribution, t));
        assert_close(&measured, &cases.map(|(.., expected)| expected), 0.005);
    }
}
