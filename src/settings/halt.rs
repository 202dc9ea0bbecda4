//! `--halt`.

use serde::{Deserialize, Serialize};

/// Halts a batch once `count` jobs have ended with the result that `of` names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Halt {
    #[serde(rename = "failures")]
    pub count: usize,
    #[serde(default)]
    pub of: Counted,
    /// Whether the started jobs are ended too.
    pub at_once: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Counted {
    #[default]
    Failures,
    Successes,
    Both,
}

/// `--halt` as it was given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct HaltRule {
    pub at_once: bool,
    pub of: Counted,
    pub threshold: Threshold,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Threshold {
    Never,
    Jobs(usize),
    /// A percentage of all the jobs.
    Percent(f64),
}

impl HaltRule {
    pub fn parse(text: &str) -> Result<Self, String> {
        let forms = || {
            "write never, or now or soon and then fail=N, success=N or done=N, as in now,fail=1; N may be a percentage".to_owned()
        };
        if matches!(text, "never" | "0") {
            return Ok(Self { at_once: false, of: Counted::Failures, threshold: Threshold::Never });
        }
        let spelt_out = match text {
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
