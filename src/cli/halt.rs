//! `--halt`.

use crate::settings::{Counted, Halt};

/// For the commands that have only the forms that count failures.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Jobs")]
pub(super) struct Halting {
    /// After N failures end all jobs (now,fail=N) or start no more (soon,fail=N)
    #[arg(long, alias = "halt-on-error", value_name = "WHEN", value_parser = on_failures)]
    pub halt: Option<HaltRule>,
}

impl Halting {
    pub fn halt(&self) -> Option<Halt> {
        self.halt?.among(0)
    }
}

fn on_failures(text: &str) -> Result<HaltRule, String> {
    match HaltRule::parse(text) {
        Ok(rule) if rule.of == Counted::Failures && !rule.needs_all_jobs() => Ok(rule),
        _ => Err("only now,fail=N, soon,fail=N and never are supported; `soonest parallel` has the other forms".to_owned()),
    }
}

/// `--halt` as it was given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct HaltRule {
    pub at_once: bool,
    pub of: Counted,
    pub threshold: Threshold,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Threshold {
    Never,
    Jobs(usize),
    /// Of all the jobs.
    Percent(f64),
}

impl HaltRule {
    pub fn parse(text: &str) -> Result<Self, String> {
        let forms = || {
            "write never, or now or soon and then fail=N, success=N or done=N, as in now,fail=1; N may be a percentage".to_owned()
        };
        let spelt_out = match text {
            "never" | "0" => {
                return Ok(Self {
                    at_once: false,
                    of: Counted::Failures,
                    threshold: Threshold::Never,
                });
            }
            "1" => "soon,fail=1".to_owned(),
            "2" => "now,fail=1".to_owned(),
            "-1" => "soon,success=1".to_owned(),
            "-2" => "now,success=1".to_owned(),
            _ if !text.contains(',') => {
                format!("soon,fail={}%", text.strip_suffix('%').ok_or_else(forms)?)
            }
            _ => text.to_owned(),
        };
        let (first, second) = spelt_out.split_once(',').ok_or_else(forms)?;
        let (when, why) = if first.contains('=') { (second, first) } else { (first, second) };
        let (what, amount) = why.split_once('=').ok_or_else(forms)?;
        let of = match what {
            "fail" => Counted::Failures,
            "success" => Counted::Successes,
            "done" => Counted::Both,
            _ => return Err(forms()),
        };
        let threshold = match (amount.parse(), amount.strip_suffix('%').map(str::parse)) {
            (Ok(jobs @ 1..), _) => Threshold::Jobs(jobs),
            (_, Some(Ok(percent @ f64::MIN_POSITIVE..=100.0))) => Threshold::Percent(percent),
            _ => return Err(forms()),
        };
        match when {
            "now" | "soon" => Ok(Self { at_once: when == "now", of, threshold }),
            _ => Err(forms()),
        }
    }

    pub fn needs_all_jobs(self) -> bool {
        matches!(self.threshold, Threshold::Percent(_))
    }

    pub fn among(self, jobs: usize) -> Option<Halt> {
        let count = match self.threshold {
            Threshold::Never => return None,
            Threshold::Jobs(count) => count,
            Threshold::Percent(percent) => (percent * jobs as f64 / 100.0).ceil() as usize,
        };
        Some(Halt { count, of: self.of, at_once: self.at_once })
    }
}
