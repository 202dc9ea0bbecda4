//! Runs real programs and reads what they printed.

use std::error::Error;
use std::fs;

use soonest::{Options, Runner, Workload};

const BATCH: &str = "
- {name: long, command: seq 1 2000000 | gzip | wc -c, prediction: 300ms}
- {name: short, command: seq 1 1000 | wc -l}
";

fn main() -> Result<(), Box<dyn Error>> {
    let runner = Runner::init();
    let report = runner.run(&Workload::parse(BATCH)?, &Options::default())?;
    println!("{report}");
    for job in &report.jobs {
        if let Some(path) = &job.stdout_path {
            print!("{} printed {}", job.name, fs::read_to_string(path)?);
        }
    }
    Ok(())
}
