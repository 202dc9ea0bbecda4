//! The constant α of the paper's first theorem, for sizes with Pr(x > t) = 1/φ(t).
//!
//! α = ∫ inf G(x, T) · φ′(x)/φ(x)² dx / ∫ 1/φ² with G(x, T) = ∫₀^(T−x) 1/φ + x/φ(T−x). Both
//! integrals reach to infinity, and for a heavy tail converge too slowly to be cut off. So each
//! tail brings a substitution that turns the quotient into one integral over (0, 1).

#[derive(Debug, Clone, Copy)]
pub(crate) enum Tail {
    /// φ = eᵗ.
    Exponential,
    /// φ = (1+t)ʳ, for ½ < r ≤ 1.
    Power(f64),
}

impl Tail {
    pub fn alpha(self) -> f64 {
        const STEPS: u32 = 400_000;
        let midpoints = (0..STEPS).map(|step| (f64::from(step) + 0.5) / f64::from(STEPS));
        midpoints.map(|u| self.integrand(u)).sum::<f64>() / f64::from(STEPS)
    }

    fn integrand(self, u: f64) -> f64 {
        match self {
            // With u = e⁻ˣ. Here inf G = min(x, 1), and ∫ 1/φ² = ½.
            Self::Exponential => 2.0 * (-u.ln()).min(1.0),
            // With u = t^(2r−1) and t = 1/(1+x) the integrand is r · inf G · t^(1−r). Here
            // inf G is x up to 1/r, and (rx)^(1−r)/(r(1−r)) − 1/(1−r) beyond.
            Self::Power(r) => match u.powf(1.0 / (2.0 * r - 1.0)) {
                t if t >= r / (1.0 + r) => r * (1.0 - t) * t.powf(-r),
                t if r > 1.0 - 1e-9 => 1.0 + ((1.0 - t) / t).ln(),
                t => ((r * (1.0 - t)).powf(1.0 - r) - r * t.powf(1.0 - r)) / (1.0 - r),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{E, LN_2, SQRT_2};

    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn alpha_has_its_known_values() {
        assert_close(&[Tail::Exponential.alpha()], &[2.0 * (1.0 - 1.0 / E)], 1e-6);
        let found = [0.500_01, 0.51, 0.6, 0.75, 1.0].map(|r| Tail::Power(r).alpha());
        assert_close(&found, &[SQRT_2, 1.4135, 1.4077, 1.3989, 2.0 * LN_2], 6e-5);
    }
}
