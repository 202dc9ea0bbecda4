//! `auto` on a small seeded sample of unlike batches. The benchmark `unlike` draws many more.

use serde_json::json;

use crate::unlike_batches::{Outcome, mean, mean_end, mean_under_way, simulate, worst_ratio};

fn sample(goal: &str, batches: u64) -> Vec<Outcome> {
    (0..batches).map(|seed| simulate(seed, json!({"goal": goal})).unwrap()).collect()
}

#[test]
fn no_batch_is_far_from_the_optimum() {
    let outcomes = sample("results", 100);
    let mean_ratio = mean(outcomes.iter().map(|outcome| outcome.ratio));
    let figures =
        [worst_ratio(&outcomes), mean_ratio, mean_end(&outcomes), mean_under_way(&outcomes)];
    let limits = [2.5, 1.18, 1.09, 0.4];
    assert!(figures.iter().zip(limits).all(|(figure, most)| *figure <= most), "{figures:?}");
}

#[test]
fn the_goal_end_comes_near_the_bound_with_few_jobs_under_way() {
    let outcomes = sample("end", 40);
    let figures = [mean_end(&outcomes), mean_under_way(&outcomes)];
    assert!(figures[0] <= 1.04 && figures[1] <= 0.4, "{figures:?}");
}
