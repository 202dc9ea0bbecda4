//! Compares policies on one batch in virtual time.

use soonest::policy::PolicyKind::{Fifo, Preferential, Rr, Switch};
use soonest::{Error, Options, Workload};

fn main() -> Result<(), Error> {
    // Sizes in seconds, three of them with a prediction.
    let jobs = [(8.0, Some(7.0)), (1.0, None), (3.0, Some(4.0)), (0.5, None), (2.0, Some(2.0))];
    let workload = Workload::from_sizes(jobs)?;
    let mut options = Options::default();
    options.seed = Some(1);
    for policy in [Fifo, Rr, Preferential, Switch] {
        options.policy = Some(policy);
        let report = soonest::simulate(&workload, &options)?;
        println!("{policy:<12} {:.3} × the optimum", report.sum_completion_s / report.optimum_s);
    }
    Ok(())
}
