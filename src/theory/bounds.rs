//! Worst-case ratios to the optimum on one CPU, from Benomar and Perchet (ICML 2024).

use std::f64::consts::{E, SQRT_2};

/// A batch of `n` jobs, `b` of them with a prediction.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bounds {
    n: f64,
    b: f64,
}

impl Bounds {
    pub fn new(n: usize, b: usize) -> Self {
        Self { n: n as f64, b: b as f64 }
    }

    fn w(self) -> f64 {
        self.b / self.n
    }

    /// w(1 − (B−1)/(n−1)): half the chance that just one job of a pair is predicted.
    fn mixed_pairs(self) -> f64 {
        self.w() * (self.n - self.b) / (self.n - 1.0).max(1.0)
    }

    pub fn round_robin(self) -> f64 {
        2.0 - 2.0 / (self.n + 1.0)
    }

    /// Switch with exact predictions and ξ = 1.
    pub fn switch_exact(self) -> f64 {
        let w = self.w();
        2.0 - w - 2.0 * (1.0 - w) / (self.n + 1.0)
    }

    /// CRRR with a true order does no worse than this.
    pub fn crrr(self) -> f64 {
        2.0 - self.w()
    }

    /// CRRR with a true order does this badly on some batch.
    pub fn crrr_lower(self) -> f64 {
        self.crrr() - 2.0 * (1.0 - self.w()) / ((self.n + 1.0) * (self.b + 1.0))
    }

    /// `switch-rtc` with exact predictions.
    pub fn switch_rtc(self) -> f64 {
        let w = self.w();
        2.0 - w - 2.0 * (1.0 - w) * (2.0 - w) / (self.n + 3.0 - 2.0 * w)
    }

    /// Switch with ρ > 0, where `error` is n·E\[η\]/OPT.
    pub fn switch(self, rho: f64, error: f64) -> f64 {
        let w = self.w();
        let consistency = 2.0 - w + rho * self.mixed_pairs();
        let smoothness = 4.0 * (1.0 - w) / rho + w;
        consistency + smoothness * error
    }

    /// The algorithm of Benomar and Perchet's earlier paper (2023), with exact predictions.
    pub fn earlier(self) -> f64 {
        if self.n > 1.0 { 2.0 - self.b * (self.b - 1.0) / (self.n * (self.n - 1.0)) } else { 1.0 }
    }

    /// A lower bound for every algorithm, proved with exponential sizes.
    pub fn floor(self) -> f64 {
        let k = 2.0 - self.w() - (4.0 / E - 1.0) * self.mixed_pairs();
        k - 4.0 * (k - 1.0) / (self.n + 3.0)
    }

    /// A lower bound for every algorithm as n grows, proved with sizes whose tail has this α.
    pub fn floor_by_tail(self, alpha: f64) -> f64 {
        let w = self.w();
        2.0 - 2.0 * (2.0 - alpha) * w + (3.0 - 2.0 * alpha) * w * w
    }

    /// [`Self::floor_by_tail`] for the heaviest tail, whose α is √2.
    pub fn floor_by_heavy_tails(self) -> f64 {
        self.floor_by_tail(SQRT_2)
    }
}

/// The ratio that round-robin's share of a mix guarantees, whatever the other policy does.
pub(crate) fn robustness(lambda: f64) -> f64 {
    2.0 / (1.0 - lambda)
}
