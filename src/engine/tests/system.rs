//! `--load`, `--memfree` and `--memsuspend`.

use super::*;
use crate::settings::SystemLimits;

fn world_with(system: SystemLimits) -> World {
    World::new(4, MachineLimits { system, ..MachineLimits::NONE })
}

#[test]
fn jobs_start_only_while_the_load_is_below_its_limit() {
    for policy in ["rr", "kernel"] {
        let mut world = world_with(SystemLimits { max_load: Some(3.0), ..SystemLimits::NONE });
        world.machine.other_load = 3;
        let batch = world.add(policy, &times("cpu 0.2", 4));
        world.run_until(1.0);
        assert_eq!(world.machine.peak_processes, 0);
        assert!(world.engine.idle_reason().unwrap().contains("--load"));
        world.machine.other_load = 1;
        assert_eq!(statuses(&world.finish(batch)), [Succeeded; 4]);
        assert_eq!(world.machine.peak_processes, 2);
    }
}

#[test]
fn without_free_memory_no_job_starts_and_the_youngest_starts_again_later() {
    let mut world =
        world_with(SystemLimits { free_bytes: Some(400_000_000), ..SystemLimits::NONE });
    let jobs = "grow 500; cpu 2, {command: grow 400; cpu 0.5, release: 1, retries: 9}, {command: cpu 0.1, release: 1.25}";
    let batch = world.add("rr", jobs);
    let record = world.finish(batch);
    assert_eq!(statuses(&record), [Succeeded; 3]);
    let [oldest, youngest, last] = &record.outcomes[..] else { panic!() };
    assert_eq!((oldest.attempts, youngest.exits[0].reason), (1, Some(Failed)));
    assert!(last.first_run_s > Some(1.3), "{:?}", last.first_run_s);
}

#[test]
fn short_of_memory_one_job_runs_and_the_others_go_on_after_it() {
    for policy in ["rr", "kernel"] {
        let mut world =
            world_with(SystemLimits { suspend_bytes: Some(300_000_000), ..SystemLimits::NONE });
        let batch = world.add(policy, &times("cpu 0.01; grow 200; cpu 0.3; grow 200", 3));
        world.run_until(0.7);
        assert_eq!(
            world.machine.processes.values().filter(|it| !it.stopped).count(),
            1,
            "{policy}"
        );
        assert_eq!(statuses(&world.finish(batch)), [Succeeded; 3]);
        assert!(world.machine.peak_megabytes < 1000.0, "{policy}");
    }
}
