//! `--halt`, and the exit status that GNU parallel would have.

use crate::record::{Outcome, Status, Tally};
use crate::settings::{Counted, Halt};

/// More failures than 100 all give this status.
const MOST_FAILURES: usize = 101;
pub(super) const OTHER_ERROR: u8 = 255;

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

/// How the jobs have ended.
#[derive(Debug, Clone, Default)]
pub(super) struct Verdict {
    pub tally: Tally,
    pub reader_left: bool,
    /// With the number of all the jobs, if the rule needs it.
    rule: Option<(HaltRule, usize)>,
    /// The exit status, once the rule has been met.
    pub halted: Option<u8>,
}

impl Verdict {
    pub fn new(rule: Option<HaltRule>, jobs: usize) -> Self {
        Self { rule: rule.map(|rule| (rule, jobs)), ..Self::default() }
    }

    /// In the order of the ends, as the engine counts.
    pub fn count(&mut self, outcome: &Outcome) {
        self.tally.count(outcome.status);
        if let (Some((rule, jobs)), None) = (self.rule, self.halted)
            && rule.among(jobs).is_some_and(|halt| self.tally.meets(halt))
        {
            self.halted = Some(match (rule.of, rule.threshold) {
                (Counted::Successes, _) => 0,
                (_, Threshold::Jobs(1)) => own_status(outcome),
                _ => self.failures(),
            });
        }
    }

    pub fn exit_status(&self) -> u8 {
        match self.halted {
            Some(status) => status,
            None if self.tally.failed == 0 && self.tally.cancelled > 0 => OTHER_ERROR,
            None => self.failures(),
        }
    }

    fn failures(&self) -> u8 {
        let failures = match self.rule {
            Some((rule, jobs)) if rule.needs_all_jobs() && rule.of != Counted::Successes => {
                (100 * self.tally.failed).div_ceil(jobs.max(1))
            }
            _ => self.tally.failed,
        };
        failures.min(MOST_FAILURES) as u8
    }
}

fn own_status(outcome: &Outcome) -> u8 {
    match (outcome.status, outcome.exit().map(|exit| (exit.code, exit.signal))) {
        (Status::Succeeded, _) => 0,
        (Status::Failed, Some((Some(code @ 1..), _))) => code as u8,
        (Status::Failed, Some((_, Some(signal)))) => 128 + signal as u8,
        _ => OTHER_ERROR,
    }
}
