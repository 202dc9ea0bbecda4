//! What each of the paper's four figures shows. docs/experiments.md says which of these
//! parameters the paper leaves open.

use super::{Panel, Point, Series};
use crate::theory::bounds::Bounds;
use crate::theory::tails::Tail;
use crate::workload::random::Distribution::{self, Exponential, Pareto, Phi, TwoPoint};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Figure {
    Bounds,
    Perfect,
    Preferential,
    Smoothness,
}

impl Figure {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bounds => "bounds",
            Self::Perfect => "perfect",
            Self::Preferential => "preferential",
            Self::Smoothness => "smoothness",
        }
    }

    pub fn panels(self) -> Vec<Panel> {
        match self {
            Self::Bounds => vec![bounds()],
            Self::Perfect => {
                let cases = [(Exponential, 20), (Exponential, 1000), (Phi, 20), (Phi, 1000)];
                cases.map(|(distribution, n)| perfect(distribution, n)).into()
            }
            Self::Preferential => preferential().into(),
            Self::Smoothness => [50, 95].map(smoothness).into(),
        }
    }
}

fn along_b(point: Point, steps: usize) -> impl Iterator<Item = Point> {
    (0..=steps).map(move |step| Point { b: point.n * step / steps, ..point })
}

fn proved(label: &str, point: Point, ratio: impl Fn(Bounds) -> f64) -> Series {
    let points = along_b(point, 20)
        .map(|point| Point { ratio: ratio(Bounds::new(point.n, point.b)), ..point });
    Series { label: label.to_owned(), proved: true, points: points.collect() }
}

fn floor(distribution: Distribution, n: usize) -> Point {
    Point { policy: "lower-bound", distribution: Some(distribution), n, ..Point::default() }
}

fn bounds() -> Panel {
    let n = 1000;
    let alpha = Tail::Exponential.alpha();
    let of = |policy| Point { policy, n, ..Point::default() };
    let series = vec![
        proved("the earlier algorithm (2023)", of("earlier-2023"), Bounds::earlier),
        proved("crrr", of("crrr"), Bounds::crrr),
        proved("switch", of("switch"), Bounds::switch_exact),
        proved("lower bound, heavy tails", floor(Phi, n), Bounds::floor_by_heavy_tails),
        proved("lower bound, exponential", floor(Exponential, n), |bounds| {
            bounds.floor_by_tail(alpha)
        }),
    ];
    Panel { title: format!("Worst cases with exact predictions, n = {n}"), by_tau: false, series }
}

fn perfect(distribution: Distribution, n: usize) -> Panel {
    let measured = |policy: &'static str, rho| {
        let point = Point {
            policy,
            distribution: Some(distribution),
            n,
            rho,
            tau: Some(0.0),
            ..Point::default()
        };
        Series { label: policy.to_owned(), proved: false, points: along_b(point, 10).collect() }
    };
    let (name, floor) = match distribution {
        Phi => (
            "Φ(0.51, 10⁴)",
            proved("lower bound as n grows", floor(Phi, n), Bounds::floor_by_heavy_tails),
        ),
        _ => ("Exponential", proved("lower bound", floor(Exponential, n), Bounds::floor)),
    };
    let series = vec![measured("switch", Some(0.0)), measured("crrr", None), floor];
    Panel { title: format!("{name} sizes, n = {n}"), by_tau: false, series }
}

fn along_tau(label: String, point: Point, taus: &[f64]) -> Series {
    let points = taus.iter().map(|&tau| Point { tau: Some(tau), ..point }).collect();
    Series { label, proved: false, points }
}

fn tau_panel(title: &str, series: impl Into<Vec<Series>>) -> Panel {
    Panel { title: title.to_owned(), by_tau: true, series: series.into() }
}

fn preferential() -> [Panel; 2] {
    let mix = |label: String, b, lambda, rho| {
        let point = Point {
            policy: "preferential",
            distribution: Some(Pareto),
            n: 50,
            b,
            lambda: Some(lambda),
            rho: Some(rho),
            ..Point::default()
        };
        let taus = [0.0, 2.0, 5.0, 10.0, 20.0, 40.0, 70.0, 100.0, 150.0, 200.0, 300.0, 400.0];
        along_tau(label, point, &taus)
    };
    let by_rate =
        [(0.0, 0.5), (0.5, 0.0), (0.5, 0.5), (1.0, 0.5)].map(|(lambda, rho)| match lambda {
            0.0 => mix("λ = 0 (rr)".to_owned(), 25, lambda, rho),
            _ => mix(format!("λ = {lambda}, ρ = {rho}"), 25, lambda, rho),
        });
    let by_count = [10, 20, 30, 40, 50].map(|b| mix(format!("B = {b}"), b, 1.0, 0.5));
    [
        tau_panel("Pareto sizes, n = 50, B = 25", by_rate),
        tau_panel("Pareto sizes, n = 50, λ = 1, ρ = 0.5", by_count),
    ]
}

fn smoothness(b: usize) -> Panel {
    let taus: Vec<f64> = (0..=15).map(|step| f64::from(step) / 100.0).collect();
    let series = [0.0, 0.1, 0.5].map(|rho| {
        let point = Point {
            policy: "switch",
            distribution: Some(TwoPoint),
            n: 100,
            b,
            rho: Some(rho),
            ..Point::default()
        };
        along_tau(format!("ρ = {rho}"), point, &taus)
    });
    tau_panel(&format!("switch on sizes 1 or 2, n = 100, B = {b}"), series)
}
