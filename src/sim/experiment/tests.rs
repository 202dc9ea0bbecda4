use proptest::prelude::*;

use super::*;
use crate::policy::Crrr;
use crate::testing::{assert_close, seeded};

fn measured(figure: Figure, panel: usize, trials: u64) -> Vec<Point> {
    let mut panel = figure.panels().remove(panel);
    panel.measure(trials, 1, &|_| {});
    panel.series.into_iter().flat_map(|series| series.points).collect()
}

#[test]
fn switch_on_exponential_sizes_has_its_known_ratio() {
    let points = measured(Figure::Perfect, 0, 2000);
    for point in points.iter().filter(|point| point.policy == "switch") {
        let expected = 1.0 + (1.0 - point.b as f64 / 20.0) * 19.0 / 23.0;
        assert_close(&[point.ratio], &[expected], 2.0 * point.ci95 + 1e-12);
        assert!(point.ci95 < 0.01);
    }
}

#[test]
fn smoothness_has_its_known_ratios() {
    let points =
        [measured(Figure::Smoothness, 0, 400), measured(Figure::Smoothness, 1, 400)].concat();
    for (b, rho, expected) in [
        (50, 0.0, [1.340, 1.488, 1.481]),
        (50, 0.1, [1.350, 1.355, 1.404]),
        (50, 0.5, [1.369, 1.370, 1.383]),
        (95, 0.0, [1.021, 1.049, 1.047]),
        (95, 0.5, [1.026, 1.026, 1.029]),
    ] {
        for (tau, expected) in [0.0, 0.01, 0.15].into_iter().zip(expected) {
            let is_wanted = |it: &&Point| (it.b, it.rho, it.tau) == (b, Some(rho), Some(tau));
            let point = points.iter().find(is_wanted).unwrap();
            assert_close(&[point.ratio], &[expected], 2.0 * point.ci95 + 0.001);
        }
    }
}

#[test]
fn the_number_of_cores_changes_no_digit() {
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| measured(Figure::Perfect, 2, 330))
    };
    assert_eq!(on(1), on(3));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_closed_forms_equal_the_simulator(
        seed: u64,
        distribution in prop::sample::select(&[Distribution::Exponential, Distribution::Pareto, Distribution::Phi, Distribution::TwoPoint]),
        (n, b) in (1..30_usize).prop_flat_map(|n| (Just(n), 0..=n)),
        rho in prop::sample::select(&[0.0, 0.5]),
        tau in prop::sample::select(&[0.0, 0.1, 5.0]),
    ) {
        let trial = Trial::draw(distribution, n, &mut Pcg64::seed_from_u64(seed));
        let switch = Point { policy: "switch", n, b, rho: Some(rho), tau: Some(tau), ..Point::default() };
        let crrr = Point { policy: "crrr", tau: None, ..switch };
        let simulated = [
            trial.simulate(&switch, Mix::pure(Box::new(Switch { xi: trial.xi(&switch) }))),
            trial.simulate(&crrr, Mix::pure(Box::new(Crrr::new(false)))),
            trial.simulate(&switch, Mix::pure(Box::new(crate::policy::RoundRobin::Weighted))),
        ];
        let closed = [switch, crrr, Point { lambda: Some(0.0), ..switch }].map(|point| trial.sum(&point));
        assert_close(&closed, &simulated, 1e-9 * trial.optimum);
    }
}
